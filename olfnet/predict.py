"""Label odors with a trained circuit.

    python -m olfnet.predict run=DIR input=odors.csv

Writes CSV to stdout: name, label, and a probability for each class. If the input has labels,
their score goes to stderr. The input has a row for each sample and a column for each odorant
that occurs, or the columns sample, odorant and concentration. For a circuit that was trained on
recorded rates, it has a column for each receptor.

    label=COLUMN              the column of labels, if it is not called label
    ignore=A,B                columns to leave out
    missing=refuse|zero|drop  what to do about an empty cell
    trust=true                rebuild stages that are not olfnet's own, which runs their code
    unit=percent|ppm|...      the unit of concentrations, if the file does not say

Every other setting that a message asks for is taken too. Recorded values get the gain, offset and
floor of the run. python -m olfnet.preview shows how a file is read.
"""

from olfnet.core.cli import run_command
from olfnet.runs.prediction import predict_file

if __name__ == "__main__":
    run_command(predict_file, __doc__)
