"""A user's samples. Start with ``roles``; ``mixtures`` and ``recorded`` read the two kinds."""

from olfnet.data.measurements.samples.roles import Samples, read_samples

__all__ = ["Samples", "read_samples"]
