"""Kadakia & Emonet 2019: adaptation preserves the odor code."""
