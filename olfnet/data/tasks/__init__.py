"""Labelled samples, and how they are split.

Start with ``task``, the record that every task gives, and ``synthetic``, the default one.
"""
