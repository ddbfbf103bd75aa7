"""Made-up files in the forms that labs publish; each is read right, or its advice leads there."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import olfnet
from olfnet import InputError
from olfnet.circuit import AdaptiveORN, DilutedORN
from olfnet.data import connectome_expansion, read_table, read_trace, table_repertoire
from olfnet.training import evaluate

FILES = Path(__file__).parent / "lab_files"
EXAMPLES = Path(__file__).parents[2] / "examples" / "own_data"


def rates_of(repertoire, dilution=0.01):
    settings = dict(repertoire.orn_settings)
    exponent = settings.pop("dilution_exponent", 1.0)
    orn = DilutedORN(AdaptiveORN(repertoire.k_active, repertoire.k_inactive, **settings), exponent)
    return orn(dilution * torch.eye(len(repertoire.odorants))).numpy()


def advised(read, *arguments, **settings):
    """What comes of doing the first thing that the refusal says."""
    with pytest.raises(InputError) as refusal:
        read(*arguments, **settings)
    key, value = re.search(r"(?:set|as in) (\w+)=(\S*[\w\]])", str(refusal.value)).groups()
    return read(*arguments, **settings, **{key: value})


@pytest.mark.parametrize(
    "file",
    [
        "dilution_fraction.csv",
        "dilution_percent.csv",
        "dilution_in_name.csv",
        "numbers_that_are_no_receptor.csv",
        "merged_names.xlsx",
        "text_id_column.csv",
    ],
)
def test_a_dilution_series_in_any_form(file):
    made = table_repertoire(FILES / file)
    assert (made.odorants, made.receptors) == (("pear ester", "mint oil"), ("Or1", "Or2"))
    assert made.orn_settings["dilution_exponent"] == pytest.approx(0.556, abs=0.005)
    assert made.k_active[0, 0] == pytest.approx(11_330, rel=0.03)


@pytest.mark.parametrize(
    ("file", "receptors", "expected", "notice"),
    [
        ("replicates.csv", "Or1 Or2", [[125.5, 10.5], [6.5, 87]], "took the means"),
        ("stimulus_subject_value.csv", "XxOr1 XxOr2", [[120, 12], [8, 90]], ""),
        ("mean_plus_minus.csv", "Or1 Or2", [[120, 4], [8, 90]], "spreads"),
        ("note_beside_table.xlsx", "Or1 Or2", [[120, 4], [8, 90], [30, 70]], "no heading"),
        (
            "unheaded_last_column.csv",
            "Or1 Or2 Or3",
            [[120, 4, 12], [8, 2, 90], [30, 70, 3], [60, 9, 21]],
            "no heading",
        ),
        (
            "two_headers.csv",
            "22a 33b 7a 47a",
            [[120, 4, 12, 30], [8, 2, 90, 11], [30, 9, 3, 70]],
            "line 2 gives the names",
        ),
    ],
)
def test_a_table_of_rates_is_given_back(caplog, file, receptors, expected, notice):
    made = table_repertoire(FILES / file)
    assert made.receptors == tuple(receptors.split())
    np.testing.assert_allclose(rates_of(made), expected, rtol=1e-4)
    assert notice in caplog.text
    assert len(caplog.records) <= 1


def test_luminescence_in_the_long_form_with_numbers_for_names():
    made = table_repertoire(FILES / "long_unknown_value.tsv")
    assert (made.odorants, made.receptors) == (("501", "502"), ("11", "12"))
    assert (rates_of(made, 1e-4) > 100).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize("first_tried", [{}, {"spontaneous": 0}])
def test_every_calcium_response_is_kept(first_tried):
    made = advised(table_repertoire, FILES / "dff_repertoire.csv", **first_tried)
    above = rates_of(made) - rates_of(made, 0)
    measured = read_table(FILES / "dff_repertoire.csv").to_numpy()
    np.testing.assert_allclose(above / above.max(), measured / measured.max(), atol=1e-4)


def test_blanks_and_gaps_in_the_spontaneous_rates():
    for settings in ({}, {"rates": "absolute"}):
        made = table_repertoire(FILES / "blank_at_zero.csv", **settings)
        np.testing.assert_allclose(rates_of(made, 0)[0], [2, 1], rtol=1e-4)
    file = FILES / "gap_in_spontaneous_row.csv"
    made = advised(table_repertoire, file, rates="absolute")
    expected = [[120, 0, 14], [6, 88, 41], [22, 5, 9]]
    np.testing.assert_allclose(rates_of(made), expected, atol=0.301)


def test_a_time_course_is_named_as_the_layout():
    with pytest.raises(InputError, match="a time course across the columns"):
        table_repertoire(FILES / "time_across_columns.csv")
    made = table_repertoire(FILES / "time_across_columns.csv", value="[0.0s,0.5s]")
    np.testing.assert_allclose(rates_of(made), [[115, 3.5], [5.5, 155]], rtol=1e-4)
    made = advised(table_repertoire, FILES / "time_across_columns.csv")
    np.testing.assert_allclose(rates_of(made), [[140, 4], [6, 190]], rtol=1e-4)


def test_plain_tables():
    assert read_table(FILES / "unheaded_last_column.csv").iloc[0].tolist() == [120, 4, 12]
    edges = read_table(FILES / "long_ids.csv")
    assert (edges["source"].nunique(), edges["target"].nunique()) == (3, 4)
    pairs = read_table(FILES / "r_row_names_empty_last.csv")["glomerulus"].to_dict()
    assert pairs == {"Or1": "DM2", "Or2": "DL5", "Or3": "VA6", "Or4": "DM4"}
    table = read_table(FILES / "word_in_id_column.csv")
    assert table["CID"].tolist() == ["SFR", "501", "502", "503"]
    assert table.loc["mint oil", "Or2"] == 90


def test_claws_join_by_glomerulus_or_through_a_table_of_pairs():
    expected = [[1, 1, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0], [1, 1, 0, 1]]
    pairs = FILES / "r_row_names_empty_last.csv"
    for names, glomeruli in (("DM2 DL5 VA6 DM4", None), ("Or1 Or2 Or3 Or4", pairs)):
        wiring = connectome_expansion(names.split(), FILES / "claw_lists.csv", glomeruli=glomeruli)
        assert (wiring.arguments["weight"] > 0).tolist() == expected
    receptors = table_repertoire(FILES / "two_headers.csv").receptors
    weight = connectome_expansion(receptors, FILES / "claw_lists.csv").arguments["weight"]
    assert weight.any(0).tolist() == [True, False, True, False]


def test_one_column_of_claws_is_not_taken_for_all():
    with pytest.raises(InputError, match=r"glomerulus=\[glom_1,glom_2,glom_3\]"):
        connectome_expansion(["DM2"], FILES / "claw_lists.csv", kc=1, glomerulus="glom_1")


def test_traces():
    trace = read_trace(FILES / "clock_time.csv")
    assert trace.dt == 1
    assert trace.values[:, 0].tolist() == pytest.approx([12.1, 12.6, 15.9, 19.4])
    trace = read_trace(FILES / "no_time_no_header.csv", dt=0.01)
    assert (trace.values.shape, trace.dt) == ((5, 3), 0.01)
    assert trace.values[2].tolist() == pytest.approx([0.75, 0.61, 0.83])


def test_noise_within_the_threshold_is_decoded(command):
    files = f"sensitivity={FILES}/sensitivity.csv", f"responses={FILES}/noisy_responses.csv", "d=0"
    assert (
        "set threshold= to the noise's size, at least 0.003" in command("olfnet.decode", *files).err
    )
    found = pd.read_csv(io.StringIO(command("olfnet.decode", *files, "threshold=0.01").out))
    assert found["odorant"].fillna("").tolist() == ["pear", "mint", "smoke", ""]
    assert found["concentration"].tolist() == pytest.approx([0.4, 0.3, 0.3, 0], abs=1e-3)


def test_an_unheaded_total_does_not_flip_a_prediction(command):
    words = ["experiment=table", f"data.path={EXAMPLES}/odors.csv", "data.n_folds=2"]
    words += ["repertoire=table", f"repertoire.path={EXAMPLES}/receptors.csv", "run_dir=run"]
    assert command("olfnet.train", *words, "expansion.n_kcs=300").code == 0
    done = command("olfnet.predict", "run=run", f"input={FILES}/unheaded_last_column_predict.csv")
    assert pd.read_csv(io.StringIO(done.out))["label"].tolist()[:2] == ["approach", "avoid"]


def test_calcium_trials_train_and_are_predicted_on_the_runs_own_scale(command):
    file = FILES / "dff_recorded.csv"
    words = ["experiment=table", f"data.path={file}", "data.recorded_at=pn", "data.label=odor"]
    words += ["data.group=fly", "data.n_folds=3", "expansion.n_kcs=100"]
    assert evaluate(*words)["test_accuracy"] == 1
    done = command("olfnet.train", *words, "data.gain=100", "data.offset=10", "run_dir=run")
    assert "6 samples of 2 classes, in 3 groups" in done.err
    found = pd.read_csv(io.StringIO(command("olfnet.predict", "run", file).out))
    rates = torch.tensor(100 * pd.read_csv(file).iloc[:, 2:].to_numpy() + 10).float()
    expected = olfnet.load("run").propagate(rates, after="normalization").softmax(-1)
    np.testing.assert_allclose(found.iloc[:, 2:], expected, atol=1e-5)


def test_a_run_names_the_advised_setting_with_its_group():
    words = ["experiment=hallem_identity", "repertoire=table", "expansion=none"]
    words += [f"repertoire.path={FILES}/dff_repertoire.csv"]
    with pytest.raises(InputError, match=r"set (repertoire\.kind=response)") as refusal:
        evaluate(*words)
    assert evaluate(*words, str(refusal.value).split("set ")[1].split()[0])["chance"] == 0.25
