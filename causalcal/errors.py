"""The package's errors and warnings, and the helpers that word them."""

import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np


class InputError(ValueError):
    """The data or an argument cannot be used as given."""


class NoSolutionError(ValueError):
    """A fit has no solution at the penalty that was asked for."""


class OverlapWarning(UserWarning):
    """The arms overlap too poorly for an effect to be trusted."""


class AdjustmentWarning(UserWarning):
    """Closer adjustment for a covariate would move the estimate."""


class DataWarning(UserWarning):
    """The data gave a result, but something in them needs a look."""


_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextmanager
def warnings_given() -> Iterator[list[str]]:
    """Our messages meanwhile. They still reach the user as they come."""
    given: list[str] = []
    token = _listeners.set((*_listeners.get(), given))
    try:
        yield given
    finally:
        _listeners.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    for given in _listeners.get():
        given.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("causalcal."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """A value as the user would type it, cut short if it is long."""
    if isinstance(value, numbers.Number | np.bool_):
        return str(value)
    text = repr(str(value)) if isinstance(value, str) else repr(value)
    return text if len(text) <= 70 else text[:66] + " ..."


def listing(values: Iterable[Any], most: int = 5) -> str:
    """The first few values, and a count of the others."""
    values = list(values)
    shown = ", ".join(show(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def joined(names: list[str], word: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(number: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_option(name: str, value: Any, valid: Collection[Any]) -> None:
    """Refuse a value that is not one of the valid options."""
    if (
        not (value is None or isinstance(value, str | bool | np.bool_))
        or value not in valid
    ):
        raise InputError(
            f"{name}={show(value)} is not an option. "
            f"Use one of {listing(valid, most=len(valid))}."
        )


def check_count(name: str, value: Any, least: int) -> int:
    """Refuse anything but a whole number of at least `least`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {show(value)}."
        )
    return int(value)


class Warned(str):
    """A note that was given as a warning too."""


class Notes(list[str]):
    """What a summary prints beside its tables. Its warnings are `Warned`."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)

    def warn(self, message: str, category: type[Warning] = DataWarning) -> None:
        if message not in self:
            self.append(Warned(message))
            warn(message, category)

    def keep(self, given: Iterable[str]) -> None:
        """Add warnings that were given already, unless a note has the start of one."""
        for message in given:
            if not message.startswith(tuple(self)):
                self.append(Warned(message))


def reworded(note: str, text: str) -> str:
    """Other text, which is a warning if the note is."""
    return Warned(text) if isinstance(note, Warned) else text


def sentence(text: str) -> str:
    """With a capital, and the user's labels as they are."""
    return text[:1].upper() + text[1:]


class ClosedClientError(RuntimeError):
    """Rows are wanted from a client that is no longer running."""
