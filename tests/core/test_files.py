import csv
import io

import pandas as pd
import pytest

from olfnet import InputError
from olfnet.core.files import atomic_write, csv_text, write_json


def test_a_write_that_fails_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "result"
    path.write_text("old")

    def fail_halfway():
        with atomic_write(path) as file:
            file.write(b"half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fail_halfway()
    with pytest.raises(ValueError, match="JSON"):
        write_json(path, {"accuracy": float("nan")})
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", " =x"])
def test_a_name_stays_text_and_a_negative_number_stays_a_number(name):
    text = csv_text(pd.DataFrame({name: [name], "value": [-1.5]}))
    assert list(csv.reader(io.StringIO(text))) == [[f"'{name}", "value"], [f"'{name}", "-1.5"]]
