"""What a sweep adds to the fits: Hydra, a run folder with its checkpoint, and a report."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks._race import Contender, Race
from olfnet.core.files import read_json
from olfnet.runs.command import main
from olfnet.training import evaluate

N_JOBS = 8


def _sweep() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        words = ["train", "-m", f"seed=range({N_JOBS})", f"run_dir={folder}"]
        with (
            mock.patch("sys.argv", words),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            main()
        return [read_json(file)["fit_seconds"] for file in Path(folder).glob("*/metrics.json")]


def _loop() -> list[float]:
    return [evaluate(f"seed={seed}")["fit_seconds"] for seed in range(N_JOBS)]


def _overhead(jobs: Callable[[], list[float]]) -> float:
    start = time.perf_counter()
    fit_seconds = jobs()
    return (time.perf_counter() - start - sum(fit_seconds)) / len(fit_seconds)


def races() -> Iterator[Race]:
    """The default experiment over seeds; imports happen once in a sweep, and are left out."""
    evaluate()
    yield Race(
        f"Sweep: {N_JOBS} jobs of experiment=valence",
        "seconds a job, beyond its fit",
        Contender("olfnet.train -m", partial(_overhead, _sweep), float),
        [Contender("a loop over evaluate, which writes nothing", partial(_overhead, _loop), float)],
        flops=0,
        n_bytes=0,
    )
