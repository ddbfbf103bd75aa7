"""What every floor needs, and that knows nothing of olfaction.

Errors and guards, random streams, atomic files, progress bars, compiled kernels and command lines.
Start with ``checks``.
"""
