import logging

import pytest
import torch

from olfnet import InputError
from olfnet.circuit import AdaptiveORN
from olfnet.data import load_plume, load_recording


@pytest.fixture
def write(tmp_path):
    def write_rows(header, rows):
        path = tmp_path / "mine.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
        return path

    return write_rows


def test_prefers_the_users_file_and_then_the_measured_one(measured_data, write, caplog):
    caplog.set_level(logging.INFO, "olfnet")
    mine = load_plume(write("time_ms,pid", [(0, 0), (4, 2)]))
    assert (mine.concentration.tolist(), mine.source) == ([0, 1, 2], "the plume in mine.csv")
    measured = load_plume(duration=2)
    assert len(measured.concentration) == 1000
    assert "using the measured plume" in caplog.text
    assert load_plume(measured=False).source == "a generated plume"
    assert load_recording().dt == pytest.approx(0.003)


def test_generates_what_it_does_not_find(monkeypatch, tmp_path):
    monkeypatch.setenv("OLFNET_DATA", str(tmp_path))
    first, again, other = (load_plume(duration=5, seed=seed) for seed in (0, 0, 1))
    assert torch.equal(first.concentration, again.concentration)
    assert not torch.equal(first.concentration, other.concentration)
    monkeypatch.delenv("OLFNET_DATA")
    assert load_recording().source == "a generated recording"


def test_a_missing_file_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        load_plume(tmp_path / "absent.csv")


def test_uneven_stamps_give_the_response_of_even_ones(write, generator):
    even = 0.002 * torch.arange(500).double()
    uneven = even + torch.nn.functional.pad(0.0015 * torch.rand(498, generator=generator), (1, 1))
    orn, rates = AdaptiveORN(torch.tensor([[1e3]]), 0.0), []
    for time in (even, uneven):
        rows = torch.stack([time, 5 + 4 * (20 * time).sin()], -1).tolist()
        plume = load_plume(write("time_s,pid", rows))
        rates.append(orn.simulate(plume.concentration[:, None], plume.dt).activity)
    assert torch.allclose(*rates, atol=1e-4)


@pytest.mark.parametrize(
    ("times", "values", "cause"),
    [
        ([0, 2, 1, 3], [1, 1, 1, 1], "goes back"),
        ([0, 2, 2, 4], [1, 1, 1, 1], "repeats"),
        ([0, 2, 4, 90], [1, 1, 1, 1], "no value for 0.086 s"),
        ([0, 2, 4, 6], [1, -0.1, 1, 1], "below zero"),
    ],
)
def test_refuses_bad_stamps_gaps_and_baselines(times, values, cause, write):
    with pytest.raises(InputError, match=cause):
        load_plume(write("time_ms,pid", zip(times, values, strict=True)))
    with pytest.raises(InputError, match=cause):
        load_recording(write("time_ms,pid,rate", zip(times, values, values, strict=True)))


def test_mends_the_baseline_of_the_stimulus_alone(write):
    path = write("time_ms,lfp,pid", [(0, -5, -1), (2, -7, 1)])
    for names in ({"stimulus": "pid"}, {"response": "lfp"}, {"stimulus": "pid", "response": "lfp"}):
        recording = load_recording(path, negative="shift", **names)
        assert (recording.stimulus.tolist(), recording.response.tolist()) == ([0, 2], [-5, -7])
    assert load_plume(path, signals="pid", negative="clip").concentration.tolist() == [0, 1]


def test_asks_which_columns_to_use(write):
    path = write("time_ms,a,b,c", [(0, 1, 1, 1), (2, 1, 1, 1)])
    with pytest.raises(InputError, match="signals="):
        load_plume(path)
    with pytest.raises(InputError, match="stimulus= and response="):
        load_recording(path)
    with pytest.raises(InputError, match="both the column"):
        load_recording(path, stimulus="a", response="a")
