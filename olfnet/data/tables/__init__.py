"""From the bytes of a file to named, typed columns, whatever they measure.

Start with ``reader``. It takes the cells from ``sheet``, the table's place from ``layout`` and
each column's type from ``columns``, and gives a ``table`` whose columns wait for their roles.
"""
