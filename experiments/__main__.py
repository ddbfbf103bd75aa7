"""Run the studies that reproduce the papers.

python -m experiments                       lists them
python -m experiments NAME [KEY=VALUE ...]  runs one into OUT/NAME
python -m experiments all                   runs all, and writes OUT/index.html

out=results   where to write; a study that is finished there is skipped
quick=true    small grids, for a look or a test: its claims are not to be trusted
seed=0
"""

import inspect
import logging
import sys
from pathlib import Path
from typing import Any

from experiments.harness.report import write_report
from experiments.harness.runner import run_study, studies, study_function
from olfnet import InputError
from olfnet.core.cli import did_you_mean, parse_arguments, run_command
from olfnet.core.files import read_json

_notices = logging.getLogger("olfnet")


def main(
    name: str = "",
    *,
    out: Path = Path("results"),
    quick: bool = False,
    seed: int = 0,
    **options: str,
) -> None:
    """List the studies, or run one or all."""
    known, common = studies(), {"quick": quick, "seed": seed}
    if not name:
        for study, description in known.items():
            print(f"{study:<{max(map(len, known))}}  {description}")
    elif name == "all":
        for key in options:
            raise InputError(f"unknown argument {key!r}; all takes only out, quick and seed")
        _run_all(known, out, common)
    elif name in known:
        words = [f"{key}={value}" for key, value in options.items()]
        _run(name, out, {**common, **parse_arguments(study_function(name), words)})
    else:
        raise InputError(f"unknown study {name!r}; {did_you_mean(name, [*known, 'all'])}")


def _run(name: str, out: Path, arguments: dict[str, Any]) -> None:
    if not run_study(name, out / name, arguments):
        _notices.info("%s is finished already.", out / name)
    claims = read_json(out / name / "claims.json")
    print(f"{out / name}: {sum(claim['holds'] for claim in claims)} of {len(claims)} claims hold")
    for claim in claims:
        verdict = "holds" if claim["holds"] else "FAILS"
        print(f"  {verdict}  {claim['claim']} Measured: {claim['measured']}", flush=True)
    if note := read_json(out / name / "study.json")["note"]:
        _notices.info("%s", note)


def _run_all(known: dict[str, str], out: Path, arguments: dict[str, Any]) -> None:
    failures = {}
    for name in known:
        try:
            _run(name, out, arguments)
        except Exception as error:  # one study's fault must not cost the others
            failures[name] = f"{type(error).__name__}: {error}"
            _notices.error("%s failed: %s", name, error)
    write_report(out, known, failures)
    print(out / "index.html")
    if failures:
        raise InputError(f"these studies failed: {', '.join(failures)}")


def _usage() -> str:
    """The general help, or a study's own description and options."""
    named = [word for word in sys.argv[1:] if word in studies()]
    if not named or not {"-h", "--help"} & set(sys.argv):
        return __doc__
    run = study_function(named[0])
    options = " ".join(
        f"[{p.name}={p.default}]" for p in inspect.signature(run).parameters.values()
    )
    texts = [inspect.getdoc(inspect.getmodule(run)), inspect.getdoc(run)]
    return "\n\n".join([f"python -m experiments {named[0]} {options}", *filter(None, texts)])


if __name__ == "__main__":
    run_command(main, _usage())
