"""Odors: their make-up, and their course in time."""
