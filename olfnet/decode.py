"""Decode mixtures from a sensor array's responses, by elimination.

    python -m olfnet.decode sensitivity=S.csv responses=R.csv [d=1] [key=value ...]

S.csv gives each receptor's sensitivity to each odorant, and R.csv each sample's responses
R = S c / (1 + d S c). Either may be the other way round: receptors are matched by name.
Prints CSV: sample, odorant, concentration. An odorant that is not listed is absent, and NaN
marks one that the responses leave open.

    d=1                   saturation; 0 for linear sensors
    threshold=0           a receptor is silent within this distance of zero
    tolerance=0           share of an odorant's receptors that may be silent
    max_residual=0.1      a sample that fits worse than this is not solved
    min_concentration=0   do not list estimates below this
    presence=false        true lists the odorants that may be present, for any response curve
    empty_is_zero=false   true reads an empty sensitivity as no binding

A setting of the table reader, such as decimal=comma, applies to both files; responses.header=3
or sensitivity.ignore=MW applies to one.
"""

import sys
from pathlib import Path

from olfnet.core.cli import run_command, settings_of, typed_settings
from olfnet.core.files import csv_text
from olfnet.data.measurements.plain import read_table
from olfnet.decoding.elimination.sensor_array import (
    concentration_table,
    presence_table,
    read_sensor_array,
)

_FILES = ("sensitivity", "responses")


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
    reading = {key: hint for key, hint in settings_of(read_table).items() if key != "path"}
    known = {f"{file}.{key}": hint for file in _FILES for key, hint in reading.items()}
    typed = typed_settings(options, settings_of(main) | reading | known)
    settings: dict[str, dict[str, object]] = {file: {} for file in _FILES}
    for key in sorted(typed, key=lambda key: "." in key):
        file, _, name = key.rpartition(".")
        for chosen in (file,) if file else _FILES:
            settings[chosen][name] = typed[key]
    return settings


if __name__ == "__main__":
    run_command(main, __doc__)
