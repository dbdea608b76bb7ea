"""The package's errors and warnings, and the helpers that word them."""

import numbers
from collections.abc import Collection, Iterable, Sequence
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


def joined(names: Sequence[str], word: str = "and") -> str:
    """As in "a, b and c"."""
    first = chained(names[:-1], ", ")
    return first + f" {word} " + names[-1] if first else names[-1]


def chained(texts: Iterable[str], separator: str) -> str:
    """As `separator.join`, but a `Text` keeps its facts."""
    whole = ""
    for place, text in enumerate(texts):
        whole = whole + separator + text if place else text
    return whole


def plural(number: int, noun: str) -> str:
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


def sentence(text: str) -> str:
    """With a capital, and the user's labels as they are."""
    return text[:1].upper() + text[1:]


class ClosedClientError(RuntimeError):
    """Rows are wanted from a client that is no longer running."""
