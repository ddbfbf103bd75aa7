"""The jobs of a sweep, their launch on SLURM, and their summary. Start with ``jobs``."""
