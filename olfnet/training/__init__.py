"""Fitting, evaluating and storing circuits."""
