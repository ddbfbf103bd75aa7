"""Training and testing circuits, and the folders that runs leave."""

from typing import TYPE_CHECKING

from olfnet.lazy import lazy_attributes

if TYPE_CHECKING:
    from olfnet.training.fits import FastFit, PaperFit, fit_readout
    from olfnet.training.run import evaluate
    from olfnet.training.summary import summarize

__all__ = ["FastFit", "PaperFit", "evaluate", "fit_readout", "summarize"]
__getattr__ = lazy_attributes(
    __name__,
    {
        "FastFit": ".fits",
        "PaperFit": ".fits",
        "evaluate": ".run",
        "fit_readout": ".fits",
        "summarize": ".summary",
    },
)
