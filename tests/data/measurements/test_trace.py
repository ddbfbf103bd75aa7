import numpy as np
import pytest

from olfnet import InputError
from olfnet.data import read_trace


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, **settings):
        (tmp_path / "trace.csv").write_text(text, "utf-8")
        return read_trace(tmp_path / "trace.csv", *arguments, **settings)

    return read


def lines(time, values, header="time,pid"):
    return header + "".join(f"\n{t},{value}" for t, value in zip(time, values, strict=True))


def test_uneven_stamps_are_interpolated(read):
    time = np.array([10, 10.1, 10.25, 10.3, 10.5])
    trace = read(lines(time, 2 * time), 0.05)
    np.testing.assert_allclose(trace.time, np.linspace(10, 10.5, 11))
    np.testing.assert_allclose(trace.values[:, 0], 2 * trace.time, rtol=1e-6)


def test_a_coarser_step_averages_instead_of_aliasing(read):
    time = np.arange(1001) / 1000
    trace = read(lines(time, 1 + np.cos(2 * np.pi * 100 * time)), 0.01)
    np.testing.assert_allclose(trace.values, np.ones((101, 1)), atol=1e-5)


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("Time (ms),pid", {}),
        ("t_ms,pid", {}),
        ("time,pid\nms,V", {}),
        ("Zeit [ms],pid", {"time": "zeit [ms]"}),
        ("time,pid", {"time_unit": "ms"}),
        ("time,pid\nms,-", {}),
        ("time,pid\nms,", {}),
    ],
)
def test_the_unit_of_time_is_heeded(read, header, settings):
    assert read(lines([0, 2, 4], [1, 2, 3], header), **settings).dt == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines([0, 2, 1], [1, 1, 1]), "line 4: time goes back"),
        (lines([0, 1, 1], [1, 1, 1]), "line 4: time repeats"),
        (lines([0, 1, 2, 30], [1] * 4), "28 s after line 4.*max_gap="),
        (lines(range(9), [1, *["NA"] * 7, 1]), "8 s after line 2"),
        (lines([0, 1], [-0.1, 1]), "negative=clip"),
        (lines([0, 1], ["1 V", "2 V"]), "'1 V' is not a number"),
        (lines([0], [1]), "one sample"),
        (lines([0, 1], [1, 1], "frame,pid"), "time="),
        (lines([0, 1], [1, 1], "time (frames),pid"), "time_unit="),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("policy", "expected"), [("clip", [0, 1, 3]), ("shift", [0, 2, 4]), ("keep", [-1, 1, 3])]
)
def test_a_negative_baseline_and_a_short_gap(read, caplog, policy, expected):
    trace = read(lines([0, 1, 2, 3], [-1, 1, "", 3]), negative=policy)
    assert trace.values[[0, 1, 3], 0].tolist() == expected
    assert trace.values[2, 0] == (expected[1] + expected[2]) / 2
    assert "lacks 1 value;" in caplog.text


def test_signals_are_chosen_by_name(read):
    trace = read("a,time,b,remarks\n1,0,2,start\n3,1,4,\n", signals=["B", "a"])
    assert (trace.names, trace.values.tolist()) == (("b", "a"), [[2, 1], [4, 3]])
