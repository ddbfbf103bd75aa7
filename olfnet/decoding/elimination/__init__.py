"""Decoding by the receptors that stay silent (Singh et al. 2021).

Start with ``presence``, then ``estimation``.
"""

from olfnet.decoding.elimination.presence import eliminate

__all__ = ["eliminate"]
