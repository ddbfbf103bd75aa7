"""olfnet against plain peers: ``make bench``, or ``python -m benchmarks NAME``."""
