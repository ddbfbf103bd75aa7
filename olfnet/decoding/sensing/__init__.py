"""Compressed sensing from ORN responses (Kadakia & Emonet 2019).

Start with ``decoder``, the interface, and ``pursuit``.
"""
