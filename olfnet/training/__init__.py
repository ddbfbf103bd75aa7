"""Training and testing circuits with Lightning, without Hydra.

Start with ``module``; ``fits`` has the ways to fit. ``evaluate`` and ``summarize`` live in
``olfnet.runs``, and are handed on from here.
"""

from typing import TYPE_CHECKING

from olfnet.core.lazy import lazy_attributes

if TYPE_CHECKING:
    from olfnet.runs.run import evaluate
    from olfnet.runs.summary import summarize
    from olfnet.training.fits import DopamineFit, FastFit, PaperFit, fit_readout

__all__ = ["DopamineFit", "FastFit", "PaperFit", "evaluate", "fit_readout", "summarize"]
__getattr__ = lazy_attributes(
    __name__,
    {
        "DopamineFit": ".fits",
        "FastFit": ".fits",
        "PaperFit": ".fits",
        "evaluate": "olfnet.runs.run",
        "fit_readout": ".fits",
        "summarize": "olfnet.runs.summary",
    },
)
