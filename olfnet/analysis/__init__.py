"""Measures of coding and of dynamics, for models and recordings alike."""
