"""Write the manual's page of results, with small figures, from a full run of every study.

python -m experiments.harness.manual [out=results] [docs=docs]
"""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from experiments.harness.parallel import start_order
from experiments.harness.runner import is_finished, studies
from experiments.harness.verdicts import COLUMNS, Record, cells, counts, headline, tally, verdict
from olfnet import InputError
from olfnet.core.cli import run_command
from olfnet.core.files import atomic_write, read_json, write_text

_WIDTH = 900
_INTRODUCTION = """\
# Results

{headline}

{counts}
A claim is *predicted* if nothing was tuned to it, *fitted* if a setting was chosen with the result
in view, and *constructed* if it follows from how the model or the stimulus is written. Only the
first kind tests a paper. A claim holds only if it does on every seed; "Ours" is the mean, with the
seeds in brackets. [Studies](studies.md#how-a-claim-is-judged) gives the rule for tolerances, and
[Departures](departures.md) the reasons behind the causes.

`make results` runs every study and writes this page. Times are CPU seconds for all seeds, on one
thread of the machine that [Benchmarks](benchmarks.md) names: {minutes:.0f} minutes in all. Shared
out as `make report` does, they come to {on_two_cores:.0f} minutes on two free cores. Measured data
in the figures belong to the authors who are credited beneath them.

| Study | Covers | Hold | CPU seconds |
|---|---|--:|--:|
"""


def main(*, out: Path = Path("results"), docs: Path = Path("docs")) -> None:
    """Write ``docs/results.md`` and ``docs/figures``."""
    overview, sections, records = [], [], []
    found = {name: _read(out / name) for name in studies()}
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    for name, description in studies().items():
        claims, note, seconds = found[name]
        records += claims
        overview.append(_row([f"[{name}](#{name})", description, tally(claims), f"{seconds:,.0f}"]))
        sections.append(
            f"\n## {name}\n\n![The figure of {name}](figures/{name}.png)\n\n"
            + (f"{note[0].upper()}{note[1:].rstrip('.')}.\n\n" if note else "")
            + _table([COLUMNS, *([*cells(claim), _verdict(claim)] for claim in claims)])
        )
        _shrink(out / name / "figure.png", docs / "figures" / f"{name}.png")
    times = [found[name][2] for name in start_order(found)]
    introduction = _INTRODUCTION.format(
        headline=headline(records),
        on_two_cores=_side_by_side(times, 2) / 60,
        counts=_table(counts(records)),
        minutes=sum(times) / 60,
    )
    write_text(docs / "results.md", "".join([introduction, *overview, *sections]))
    print(docs / "results.md")


def _side_by_side(times: Sequence[float], n_cores: int) -> float:
    """When the last study ends, if each in its turn goes to the first core that is free."""
    cores = [0.0] * n_cores
    for seconds in times:
        cores[cores.index(min(cores))] += seconds
    return max(cores)


def _read(folder: Path) -> tuple[list[Record], str, float]:
    if not (folder / "claims.json").exists():
        raise InputError(f"{folder} is not finished")
    study = read_json(folder / "study.json")
    if study["settings"] != {"quick": "False", "seed": "0"}:
        raise InputError(f"{folder} is not a full run with the default settings")
    is_finished(folder, study["settings"])  # refuses the folder of an earlier release
    return read_json(folder / "claims.json"), study["note"], study["cpu_seconds"]


def _verdict(claim: Record) -> str:
    return "holds" if claim["holds"] else f"**{verdict(claim)}**; {claim['cause']}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    return "".join([_row(rows[0]), "|---" * len(rows[0]) + "|\n", *map(_row, rows[1:])])


def _row(texts: Sequence[str]) -> str:
    return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |\n"


def _shrink(source: Path, target: Path) -> None:
    with Image.open(source) as image, atomic_write(target) as file:
        image.thumbnail((_WIDTH, 10 * _WIDTH), Image.Resampling.LANCZOS)
        few_colors = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        few_colors.save(file, "PNG", optimize=True)


if __name__ == "__main__":
    run_command(main, __doc__)
