"""What the commands share: ``key=value`` arguments, and mistakes shown as one line."""

import difflib
import inspect
import io
import logging
import os
import re
import signal
import sys
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from olfnet.core.errors import InputError


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A hint to end a message with: the nearest choices, or all of them if none is near."""
    known = sorted(choices)
    if near := difflib.get_close_matches(word, known, n=3):
        return f"did you mean {' or '.join(near)}?"
    return f"choose from {', '.join(known)}"


def show_notices() -> None:
    """Send olfnet's notices to stderr."""
    notices = logging.getLogger("olfnet")
    if not notices.handlers:
        notices.addHandler(logging.StreamHandler())
        notices.setLevel(logging.INFO)
        notices.propagate = False


@contextmanager
def user_errors() -> Iterator[None]:
    """Show notices, and end on one line if the user made a mistake."""
    show_notices()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except BrokenPipeError:
        # The reader (say `head`) has left; Python's own flush at exit would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, OSError) as error:
        sys.exit(f"error: {' '.join(str(error).splitlines())}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def parse_arguments(function: Callable[..., object], words: Sequence[str]) -> dict[str, Any]:
    """Read ``key=value`` words as the function's arguments, typed by its annotations.

    A word without a key goes to the next parameter that is not keyword-only. Where the
    function takes ``**options``, unknown keys go there as text.
    """
    parameters = dict(inspect.signature(function).parameters)
    rest = [name for name, p in parameters.items() if p.kind is p.VAR_KEYWORD]
    parameters = {name: p for name, p in parameters.items() if name not in rest}
    positional = [name for name, p in parameters.items() if p.kind is not p.KEYWORD_ONLY]
    hints = typing.get_type_hints(function)
    arguments: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        free = [name for name in positional if name not in arguments]
        if free and not word.startswith("--") and not (equals and key.isidentifier()):
            key, text = free[0], word
        elif not equals:
            raise InputError(f"expected key=value, got {word!r}; see --help")
        if key not in parameters and not rest:
            raise InputError(f"unknown argument {key!r}; {did_you_mean(key, parameters)}")
        if key in arguments:
            raise InputError(f"{key} is given twice")
        arguments[key] = _convert(key, text, hints.get(key, str))
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"{name}=... is missing; see --help")
    return arguments


def settings_of(*functions: Callable[..., object]) -> dict[str, Any]:
    """The type of each parameter that these functions take by keyword."""
    return {
        name: typing.get_type_hints(function).get(name, str)
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    }


def typed_settings(options: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """Options from a command line in the types that :func:`settings_of` gave."""
    for key in options.keys() - known.keys():
        raise InputError(f"unknown argument {key!r}; {did_you_mean(key, known)}")
    return {k: _convert(k, v, known[k]) if isinstance(v, str) else v for k, v in options.items()}


def with_full_keys(message: str, keys: Mapping[str, str]) -> str:
    """A message whose advice, such as ``ignore=MW``, has each setting's key in full."""
    return re.sub(r"(?<![^\s(])[a-z_0-9]+(?==)", lambda key: keys.get(key[0], key[0]), message)


def _convert(key: str, text: str, hint: Any) -> object:
    if typing.get_origin(hint) is typing.Literal:
        if text not in typing.get_args(hint):
            raise InputError(f"unknown {key} {text!r}; {did_you_mean(text, typing.get_args(hint))}")
        return text
    if kinds := typing.get_args(hint):
        optional = type(None) in kinds and text.lower() in ("null", "none")
        if optional:
            return None
        try:
            return _convert(key, text, kinds[0])
        except InputError:
            if str in kinds:
                return text
            raise
    if hint is bool:
        if text.lower() not in ("true", "false"):
            raise InputError(f"{key} must be true or false, got {text!r}")
        return text.lower() == "true"
    if hint is Path:
        return Path(text).expanduser()
    try:
        return hint(text)
    except ValueError:
        kind = "a whole number" if hint is int else "a number"
        raise InputError(f"{key} must be {kind}, got {text!r}") from None


def run_command(main: Callable[..., None], usage: str | None) -> None:
    """Call ``main`` with the command line's arguments, or print ``usage`` for ``--help``."""
    with user_errors():
        if {"-h", "--help"} & set(sys.argv[1:]):
            print(inspect.cleandoc(usage or ""))
        else:
            main(**parse_arguments(main, sys.argv[1:]))
