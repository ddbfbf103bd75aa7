import re
import sys
from types import SimpleNamespace

import pytest

from olfnet import progress
from olfnet.core.progress import Bar


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr("olfnet.core.progress.time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr("tqdm.std.time", lambda: now.seconds)
    return now


def test_a_short_loop_writes_nothing_to_a_log(capsys):
    assert [list(progress(range(2), "inner")) for _ in progress("ab", "outer")] == [[0, 1]] * 2
    assert capsys.readouterr() == ("", "")


def test_a_day_writes_about_a_hundred_plain_lines(clock, capsys):
    for _ in progress([0], "outer"):
        for _ in progress(range(8640), "fit"):
            clock.seconds += 10
    *lines, last, end = capsys.readouterr().err.split("\n")
    assert 50 < len(lines) < 120
    assert all(re.fullmatch(r"fit: \d+/8640 \[[\d:<]+, [\d.]+s/it\]", line) for line in lines)
    assert (last[:10], end) == ("outer: 1/1", "")


def test_a_bar_can_be_moved_by_hand(clock, capsys):
    with Bar(desc="fit", unit="epoch", initial=3, total=9) as bar:
        bar.set_postfix(loss=0.5)
        Bar.write("a notice", sys.stderr)
        clock.seconds = 16
        bar.update()
    line = "fit: 4/9 [00:16<01:20, 16.00s/epoch, loss=0.5]"
    assert capsys.readouterr().err == f"a notice\n{line}\n"


def test_a_terminal_gets_a_bar_that_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(progress(range(3), "fit"))
    assert re.fullmatch(r"\rfit: +0%\|.*\r +\r", capsys.readouterr().err)
