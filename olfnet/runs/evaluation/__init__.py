"""Testing a stored run with changes. Start with ``command``."""
