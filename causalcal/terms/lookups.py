"""Find the caller's values, such as a set of patients' numbers, that could identify rows."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from causalcal.intake.columns import Column, label_key, tidy
from causalcal.intake.text import looks_like_identifier
from causalcal.terms.factors import Factor
from causalcal.terms.specification import Specification


def parts_of(value: Any) -> Iterator[Any]:
    """A value, and all that its lists, tuples and dicts hold."""
    waiting, seen = [value], set()
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, dict | list | tuple) and id(part) not in seen:
            seen.add(id(part))
            waiting += part.values() if isinstance(part, dict) else part


def _keys(value: Any, members: bool) -> Iterator[Any]:
    """What a value is looked up by. A sequence's `members` count only in a test for them."""
    for part in parts_of(value):
        if isinstance(part, dict | set | frozenset):
            yield from part
        elif isinstance(part, pd.Series):
            yield from part.index
            yield from part if members else ()
        elif members and isinstance(part, pd.Index | np.ndarray | pd.Categorical):
            yield from np.ravel(part)
        elif members:
            yield part


def _identifiers(factor: Factor, spec: Specification) -> Iterable[Any]:
    """The values of those of a factor's columns that tell rows or clusters apart."""
    cluster = spec.roles.get("cluster")
    for name in factor.columns:
        column: Column = spec.table[name]
        levels = column.codes()[1]
        many = looks_like_identifier(len(levels), int((~column.missing).sum()))
        if many or (cluster is not None and cluster.name == name):
            yield from levels
    if ".index" in str(factor.code):
        yield from spec.table.index


def identifying(spec: Specification, outside: Mapping[str, Any]) -> list[str]:
    """The names of the values that are looked up by, or compared with, an identifier."""
    found = set()
    for factor in spec.factors.values():
        members = any(test in str(factor.code) for test in ("isin(", "==", "!="))
        for name in factor.outside:
            keys = {label_key(tidy(key)) for key in _keys(outside[name], members)}
            if keys and not keys.isdisjoint(map(label_key, _identifiers(factor, spec))):
                found.add(name)
    return sorted(found)
