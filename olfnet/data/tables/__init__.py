"""From the bytes of a file to named, typed columns.

Start with ``reader``: it takes the cells from ``sheet``, and the table's place from ``layout``.
"""
