"""Finding and running studies, and their report. Start with ``study``."""
