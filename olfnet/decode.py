"""Decode mixtures from a sensor array's responses, by elimination.

    python -m olfnet.decode sensitivity=S.csv responses=R.csv [d=1] [key=value ...]

S.csv gives each receptor's sensitivity to each odorant, and R.csv each sample's responses
R = S c / (1 + d S c). Either may be the other way round: receptors are matched by name.
Prints CSV: sample, odorant, concentration. An odorant that is not listed is absent, and NaN
marks one that the responses leave open.

    d=1                   saturation; 0 for linear sensors
    threshold=0           a receptor is silent at or below this response
    tolerance=0           share of an odorant's receptors that may be silent
    max_residual=0.1      a sample that fits worse than this is not solved
    min_concentration=0   do not list estimates below this
    presence=false        true lists the odorants that may be present, for any response curve
    empty_is_zero=false   true reads an empty sensitivity as no binding

If a message asks for header=, sheet=, separator=, decimal=, encoding= or row_names=, it applies
to both files; responses.header=3 or sensitivity.header=3 applies to one.
"""

import inspect
import sys
from pathlib import Path

from olfnet.core.cli import did_you_mean, parse_arguments, run_command
from olfnet.core.errors import InputError
from olfnet.core.files import csv_text
from olfnet.data.tables.reader import read_table
from olfnet.decoding.elimination.sensor_array import (
    concentration_table,
    presence_table,
    read_sensor_array,
)

_FILES = ("sensitivity", "responses")
_READING = ("header", "sheet", "separator", "decimal", "encoding", "row_names")


def main(
    *,
    sensitivity: Path,
    responses: Path,
    d: float = 1.0,
    threshold: float = 0.0,
    tolerance: float = 0.0,
    max_residual: float = 0.1,
    min_concentration: float = 0.0,
    presence: bool = False,
    empty_is_zero: bool = False,
    **options: str,
) -> None:
    """Print the mixtures."""
    array = read_sensor_array(sensitivity, responses, _reading(options), empty_is_zero)
    if presence:
        table = presence_table(array, threshold, tolerance)
    else:
        table = concentration_table(array, d, threshold, tolerance, max_residual, min_concentration)
    sys.stdout.buffer.write(csv_text(table).encode())  # UTF-8 whatever the locale


def _reading(options: dict[str, str]) -> dict[str, dict[str, object]]:
    """The settings of ``read_table`` for each file."""
    known = [prefix + key for prefix in ("", *(f"{file}." for file in _FILES)) for key in _READING]
    settings: dict[str, dict[str, object]] = {file: {} for file in _FILES}
    for key in sorted(options, key=lambda key: "." in key):
        if key not in known:
            own = [name for name in inspect.signature(main).parameters if name != "options"]
            raise InputError(f"unknown argument {key!r}; {did_you_mean(key, [*own, *known])}")
        file, _, name = key.rpartition(".")
        value = parse_arguments(read_table, ["path=", f"{name}={options[key]}"])[name]
        for chosen in (file,) if file else _FILES:
            settings[chosen][name] = value
    return settings


if __name__ == "__main__":
    run_command(main, __doc__)
