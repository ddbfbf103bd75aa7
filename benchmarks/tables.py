"""Reading a table of receptor responses, against pandas on a file that needs no care."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._race import Contender, Race
from olfnet.data import read_table
from olfnet.data.tables.reader import unreported

N_ODORANTS, N_RECEPTORS = 1000, 1000


def races() -> Iterator[Race]:
    """A clean file; one from a German spreadsheet, whose format pandas is told; a long one."""
    with tempfile.TemporaryDirectory() as folder:
        yield _race(Path(folder), "clean CSV", {})
        german = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
        yield _race(Path(folder), "UTF-16 with semicolons and decimal commas", german)
        yield _long_race(Path(folder))


def _write(
    folder: Path, n_rows: int, n_columns: int, style: dict[str, str]
) -> tuple[Path, np.ndarray]:
    hundredths = np.random.default_rng(0).integers(0, 30_000, (n_rows, n_columns))
    spelled = [f"{n / 100}".replace(".", style.get("decimal", ".")) for n in range(30_000)]
    cells, join = np.array(spelled, object)[hundredths], style.get("sep", ",").join
    rows = [join(["odorant", *(f"Or{column}" for column in range(n_columns))])]
    rows += [join([f"odorant {row}", *values]) for row, values in enumerate(cells)]
    path = folder / f"{n_rows}x{n_columns}.csv"
    path.write_text("\n".join(rows), style.get("encoding", "utf-8"))
    return path, hundredths / 100


def _race(folder: Path, description: str, style: dict[str, str]) -> Race:
    path, truth = _write(folder, N_ODORANTS, N_RECEPTORS, style)

    def score(table: pd.DataFrame) -> float:
        return float((table.to_numpy() == truth).mean())

    def larger(n_rows: int, n_columns: int) -> Callable[[], object]:
        return partial(read_table, _write(folder, n_rows, n_columns, style)[0])

    return Race(
        work=f"Read {N_ODORANTS:,} odorants by {N_RECEPTORS:,} receptors: {description}",
        measure="share of cells read exactly",
        ours=Contender("olfnet", partial(read_table, path), score),
        peers=[
            Contender(
                "pandas.read_csv",
                partial(pd.read_csv, path, index_col=0, **style),
                score,
                target=None if style else 0.5,
            )
        ],
        flops=0,
        n_bytes=path.stat().st_size + truth.nbytes,
        larger={
            "odorants": partial(larger, 10 * N_ODORANTS, N_RECEPTORS),
            "receptors": partial(larger, N_ODORANTS, 10 * N_RECEPTORS),
        },
    )


def _long_race(folder: Path) -> Race:
    odorant, receptor = np.divmod(np.arange(N_ODORANTS * N_RECEPTORS // 4), N_RECEPTORS // 4)
    truth = np.random.default_rng(0).integers(0, 30_000, len(odorant)) / 100
    rows = map("odorant {},Or{},1,{}".format, odorant, receptor, truth)
    (path := folder / "long.csv").write_text("\n".join(["odorant,receptor,trial,rate", *rows]))

    def score(table: pd.DataFrame) -> float:
        return float((table["rate"].to_numpy() == truth).mean())

    def ours() -> pd.DataFrame:
        with unreported():  # that the odorants repeat
            return read_table(path)

    return Race(
        work=f"Read {len(truth):,} lines of an odorant, a receptor, a trial and a rate",
        measure="share of rates read exactly",
        ours=Contender("olfnet", ours, score),
        peers=[
            Contender("pandas.read_csv", partial(pd.read_csv, path, index_col=0), score, target=0.5)
        ],
        flops=0,
        n_bytes=path.stat().st_size + 4 * truth.nbytes,
    )
