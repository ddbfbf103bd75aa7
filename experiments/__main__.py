"""python -m experiments [NAME|all] [out=results] [quick=false] [seed=0] [key=value ...]"""

from pathlib import Path

from experiments._runner import read_json, run_study, studies, study_function
from olfnet.cli import parse_arguments, run_command


def main(
    name: str = "",
    *,
    out: Path = Path("results"),
    quick: bool = False,
    seed: int = 0,
    **options: str,
) -> None:
    """Run a study."""
    if not name:
        print(studies())
        return
    arguments = parse_arguments(study_function(name), [f"{k}={v}" for k, v in options.items()])
    run_study(name, out / name, {"quick": quick, "seed": seed, **arguments})
    for claim in read_json(out / name / "claims.json"):
        print(claim)


if __name__ == "__main__":
    run_command(main, __doc__)
