"""Choose what to run on: the user's file, else a measured one, else a generated stand-in."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from olfnet.data.names import listing
from olfnet.data.published import SOURCES, published_path
from olfnet.data.table import FilePath
from olfnet.data.trace import read_trace
from olfnet.errors import InputError
from olfnet.seeding import random_stream
from olfnet.stimuli.plumes import intermittent_plume
from olfnet.stimuli.waveforms import count_steps

logger = logging.getLogger("olfnet")


class Plume(NamedTuple):
    """A concentration ``(time,)`` every ``dt`` seconds, and in words where it came from."""

    concentration: Tensor
    dt: float
    source: str


def load_plume(
    path: FilePath | None = None,
    dt: float = 0.002,
    *,
    duration: float | None = None,
    measured: bool = True,
    seed: int = 0,
    **options: Any,
) -> Plume:
    """The trace at ``path``; else the measured plume, if OLFNET_DATA holds it; else a new one.

    Which of them it was is logged, and kept in ``source``.

    Args:
        duration: Seconds to generate, or at most to keep of a file. By default a file is kept
            whole, and 65 s are generated, the length of the measured plume.
        measured: Whether the measured plume may stand in for a missing ``path``.
        options: Settings of :func:`read_trace`, such as ``signals`` and ``negative``.
    """
    file, source = _choose(path, "plume_ethyl_acetate.csv" if measured else None, "plume")
    if file is None:
        seconds = 65.0 if duration is None else duration
        return Plume(
            intermittent_plume(seconds, dt, generator=random_stream(seed, "plume")), dt, source
        )
    trace = read_trace(file, dt, **options)
    if len(trace.names) != 1:
        raise InputError(f"{file}: which of {listing(trace.names)} is the odor? Set signals=")
    n_steps = None if duration is None else count_steps(duration, dt)
    return Plume(trace.values[:n_steps, 0], dt, source)


def _choose(path: FilePath | None, published: str | None, kind: str) -> tuple[FilePath | None, str]:
    source = f"a generated {kind}"
    if path is not None:
        source = f"the {kind} in {Path(path).name}"
    elif published is not None:
        try:
            path = published_path(published)
            source = f"the measured {kind} ({SOURCES[published].study})"
        except InputError:
            pass  # it cannot be downloaded, so most users do not have it
    logger.info(f"using {source}")
    return path, source
