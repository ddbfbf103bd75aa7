import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from olfnet import InputError
from olfnet.decode import main

EXAMPLE = Path(__file__).parent.parent / "examples" / "sensor_array"
MIXTURES = (EXAMPLE / "mixtures.csv").read_text() + "clean air,,0\n"
S = "odorant,a,b,c\nx,1,1,0\ny,0,2,1\n"


@pytest.fixture
def decode(tmp_path, capsys):
    def run(sensitivity, responses, **options):
        (tmp_path / "S.csv").write_text(sensitivity, encoding="utf-8")
        (tmp_path / "R.csv").write_text(responses, encoding="utf-8")
        main(sensitivity=tmp_path / "S.csv", responses=tmp_path / "R.csv", **options)
        return capsys.readouterr().out

    return run


def example(name):
    return pd.read_csv(EXAMPLE / f"{name}.csv", index_col=0)


def test_the_command_recovers_the_example():
    files = [f"{name}={EXAMPLE / name}.csv" for name in ("sensitivity", "responses")]
    done = subprocess.run(
        [sys.executable, "-m", "olfnet.decode", *files, "d=1"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, MIXTURES, "")


@pytest.mark.parametrize("turn_matrix", [False, True])
@pytest.mark.parametrize("turn_responses", [False, True])
def test_receptors_are_matched_by_name(decode, turn_matrix, turn_responses):
    matrix, responses = example("sensitivity"), example("responses")
    responses = responses.iloc[:, [*range(5, 12), *range(5)]].rename(columns=str.lower)
    matrix = matrix.T if turn_matrix else matrix
    responses = responses.T if turn_responses else responses
    assert decode(matrix.to_csv(), responses.to_csv(sep=";", decimal=",")) == MIXTURES


def test_rounded_responses_add_no_odorant(decode):
    output = decode(example("sensitivity").to_csv(), example("responses").round(4).to_csv())
    found, true = (pd.read_csv(io.StringIO(text)) for text in (output, MIXTURES))
    pd.testing.assert_frame_equal(found, true, atol=1e-3)


def test_what_is_unknown_is_listed_as_nan(decode, caplog):
    output = decode(
        S + "twin,2,2,0\nghost,0,0,0\n", "sample,a,b,c\nfine,0,0.5,0.333333333\nopen,0.5,0.5,0\n"
    )
    assert output.split()[1:] == [
        "fine,y,0.5", "fine,ghost,NaN", "open,x,NaN", "open,twin,NaN", "open,ghost,NaN",
    ]  # fmt: skip
    assert "not solved: 'open'" in caplog.text
    assert "'ghost'" in caplog.text


def test_a_response_that_nothing_explains_is_not_clean_air(decode, caplog):
    assert decode(S, "sample,a,b,c\nodd,0.5,0,0\n").split()[1:] == ["odd,,NaN"]
    assert "no mixture fits" in caplog.text


def test_a_column_of_remarks_is_left_out(decode, caplog):
    assert decode(S, "sample,a,b,c,Remarks\none,0.5,0.5,0,checked\n").endswith("one,x,1\n")
    assert "'Remarks'" in caplog.text


def test_names_survive_an_ascii_locale(decode, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    decode(S, "sample,a,b,c\ncafé,0.5,0.5,0\n")
    assert sys.stdout.buffer.getvalue().decode().endswith("café,x,1\n")


def test_options(decode):
    noisy = "sample,a,b,c\n=one,30,30,1\n"
    assert decode(S, noisy, presence=True, threshold=2.0) == "sample,odorant\n'=one,x\n"
    assert decode(S, noisy, d=0.0, min_concentration=2.0).count("\n") == 2
    sparse = S.replace("0", "")
    assert decode(sparse, noisy, d=0.0, threshold=2.0, empty_is_zero=True).endswith("x,30\n")
    titled = "first,second,third,fourth\n" + noisy
    assert decode(S, titled, d=0.0, threshold=2.0, **{"responses.header": "2"}).endswith("x,30\n")
    with pytest.raises(InputError, match="did you mean threshold"):
        decode(S, noisy, treshold="2")


@pytest.mark.parametrize(
    ("sensitivity", "responses", "message"),
    [
        (S, "sample,c,a,b\nok,0,0,0\nhot,1,0,0\n", "sample 'hot', receptor 'c': .*1/d"),
        (S, "sample,a,b,c\nlow,0,-0.1,0\n", "sample 'low', receptor 'b': .*negative"),
        (S, "sample,a,b,c\ngap,0,,0\n", "sample 'gap', receptor 'b': .*NaN"),
        (S, "sample,a,b\none,0,0\n", "lacks the receptor 'c'"),
        (S, "sample,a,b,c,e\none,0,0,0,0\n", "unknown receptor 'e'"),
        (S, "sample,p,q\none,0,0\n", "no receptor is named in both"),
        ("a,b\n1,0\n0,1\n", "p,q\n0,0\n0,0\n", "no receptor is named in both"),
        ("name,a,b\na,1,0\nb,0,1\n", "sample,a,b\none,0,0\n", "both rows and columns"),
        (S + "X,1,0,0\n", "sample,a,b,c\none,0,0,0\n", "repeats the odorant"),
        (S + "z,1,,0\n", "sample,a,b,c\none,0,0,0\n", "'z', column 'b'.*empty_is_zero"),
    ],
)
def test_mistakes_are_named(decode, sensitivity, responses, message):
    with pytest.raises(InputError, match=message):
        decode(sensitivity, responses)
