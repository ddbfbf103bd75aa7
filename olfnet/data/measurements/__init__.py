"""What a table means: receptors, samples, wiring or a trace; and the published sets.

Start with ``receptors``, ``samples``, ``connectome`` or ``trace``.
"""
