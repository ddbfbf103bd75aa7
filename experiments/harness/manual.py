"""Write the manual's page of results, with small figures, from a full run of every study.

python -m experiments.harness.manual [out=results] [docs=docs]
"""

from pathlib import Path

from PIL import Image

from experiments.harness.report import COLUMNS
from experiments.harness.runner import studies
from olfnet import InputError
from olfnet.core.cli import run_command
from olfnet.core.files import atomic_write, read_json, write_text

_WIDTH = 900
_INTRODUCTION = """\
# Results

{n_hold} of {n_claims} claims hold. `make results` runs every study and writes this page; a claim
that fails stays listed, and [Departures](departures.md) gives the causes that are known. The
condition under which a claim holds is olfnet's reading of its source. [Studies](studies.md) says
how to run one. The times are for one thread of the machine that [Benchmarks](benchmarks.md) names.
Measured data in the figures belong to the authors who are credited beneath them.

| Study | Covers | Hold | Seconds |
|---|---|--:|--:|
"""


def main(*, out: Path = Path("results"), docs: Path = Path("docs")) -> None:
    """Write ``docs/results.md`` and ``docs/figures``."""
    overview, sections, verdicts = [], [], []
    found = {name: _read(out / name) for name in studies()}
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    for name, description in studies().items():
        claims, note, seconds = found[name]
        holds = [bool(claim["holds"]) for claim in claims]
        verdicts += holds
        tally = f"{sum(holds)} of {len(holds)}"
        overview.append(_row([f"[{name}](#{name})", description, tally, f"{seconds:,.0f}"]))
        rows = [
            _row([*(claim[key] for key in COLUMNS), "holds" if claim["holds"] else "**fails**"])
            for claim in claims
        ]
        sections.append(
            f"\n## {name}\n\n![The figure of {name}](figures/{name}.png)\n\n"
            + (f"{note[0].upper()}{note[1:].rstrip('.')}.\n\n" if note else "")
            + "".join([_row([*COLUMNS.values(), "Verdict"]), "|---" * 5 + "|\n", *rows])
        )
        _shrink(out / name / "figure.png", docs / "figures" / f"{name}.png")
    introduction = _INTRODUCTION.format(n_hold=sum(verdicts), n_claims=len(verdicts))
    write_text(docs / "results.md", "".join([introduction, *overview, *sections]))
    print(docs / "results.md")


def _read(folder: Path) -> tuple[list[dict[str, object]], str, float]:
    study = read_json(folder / "study.json")
    if study["settings"] != {"quick": "False", "seed": "0"}:
        raise InputError(f"{folder} is not a full run with the default settings")
    return read_json(folder / "claims.json"), study["note"], study["seconds"]


def _row(cells: list[object]) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |\n"


def _shrink(source: Path, target: Path) -> None:
    with Image.open(source) as image, atomic_write(target) as file:
        image.thumbnail((_WIDTH, 10 * _WIDTH), Image.Resampling.LANCZOS)
        few_colors = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        few_colors.save(file, "PNG", optimize=True)


if __name__ == "__main__":
    run_command(main, __doc__)
