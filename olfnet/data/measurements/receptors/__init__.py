"""From a table of receptor responses to a repertoire.

Start with ``repertoire``. ``axes``, ``values`` and ``lines`` give the columns their roles, ``gaps``
deals with what is missing, and ``rates`` brings the responses to Hz.
"""
