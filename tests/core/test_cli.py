import io
from pathlib import Path
from typing import Literal

import pytest

from olfnet import InputError
from olfnet.core.cli import parse_arguments, user_errors


def main(path: Path, *, count: int = 1, sure: bool = False, how: Literal["a", "b"] = "a"):
    pass


def test_words_become_typed_arguments():
    found = parse_arguments(main, ["sure=TRUE", "my runs/x=1", "count=3"])
    assert found == {"path": Path("my runs/x=1"), "count": 3, "sure": True}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "path=... is missing"),
        ("p cuont=1", "did you mean count"),
        ("p count=1.5", "whole number"),
        ("p count=1 count=2", "given twice"),
        ("p sure=yes", "true or false"),
        ("p how=c", "choose from a, b"),
        ("p q", "expected key=value"),
    ],
)
def test_a_wrong_word_is_named(words, cause):
    with pytest.raises(InputError, match=cause):
        parse_arguments(main, words.split())


def test_a_letter_that_the_console_lacks_is_no_error(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr("sys.stdout", console)
    with user_errors():
        print("β", end="", flush=True)
    assert console.buffer.getvalue() == rb"\u03b2"
