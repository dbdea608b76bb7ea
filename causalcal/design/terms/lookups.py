"""Find the caller's values, such as a set of patients' numbers, that could identify rows."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from causalcal.data.columns import Column, label_key, tidy
from causalcal.data.text import looks_like_identifier
from causalcal.design.terms.specification import Specification

# The calls that take a caller's values as amounts, such as knots, and match none with a row.
_MEASURING = {
    *("I", "C", "hinge", "bs", "cr", "cc", "te", "center", "standardize", "scale"),
    *("cut", "qcut", "digitize", "interp", "clip", "between", "minimum", "maximum"),
    *("abs", "log", "log1p", "exp", "sqrt", "power", "round", "fillna", "astype"),
    *("gt", "ge", "lt", "le"),
}


def parts_of(value: Any) -> Iterator[Any]:
    """A value, and all that its lists, tuples and dicts hold."""
    waiting, seen = [value], set()
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, dict | list | tuple) and id(part) not in seen:
            seen.add(id(part))
            waiting += part.values() if isinstance(part, dict) else part


def _members(value: Any) -> Iterator[Any]:
    for part in parts_of(value):
        if isinstance(part, pd.Series):
            yield from part.index
        if isinstance(part, np.ndarray):
            yield from part.flat
        elif isinstance(part, Collection) and not isinstance(part, str | bytes | range):
            yield from part
        else:
            yield part


def _lookups(code: str, outside: Collection[str]) -> Iterator[set[str]]:
    """The names in each part of some code that may match values, as `isin` and == do.

    There is no telling what `apply` or the caller's own function does, so any other call may.
    """
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Compare(ops=[ast.Eq() | ast.NotEq(), *_]) | ast.Subscript():
                matches = True
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
                matches = name not in _MEASURING or name in outside
            case _:
                matches = isinstance(node, ast.Call)
        if matches:
            yield {getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(node)}


def _identifiers(column: Column, cluster: Column | None) -> list[Any]:
    """A column's values, if they tell rows or clusters apart."""
    codes, levels = column.codes()
    if looks_like_identifier(len(levels), int((codes >= 0).sum())):
        return levels
    same = cluster is not None and np.array_equal(
        pd.factorize(codes)[0], pd.factorize(cluster.codes()[0])[0]
    )
    return levels if same else []


def _could_identify(value: Any, identifiers: list[Any]) -> bool:
    """Any text counts, since code may change an identifier's case or cut it short."""
    members = [tidy(member) for member in _members(value)]
    if any(isinstance(v, str) for v in identifiers) and any(
        isinstance(v, str) for v in members
    ):
        return True
    keys = set(map(label_key, identifiers))
    # A range may be too long to list.
    for part in members:
        if isinstance(part, range):
            whole = (int(key) for key in keys if re.fullmatch(r"-?[0-9]{1,40}", key))
            if any(number in part for number in whole):
                return True
    return not keys.isdisjoint(map(label_key, members))


def identifying(spec: Specification) -> list[str]:
    """The names of the caller's values that are matched with an identifier."""
    found, cluster = set(), spec.roles.get("cluster")
    for factor in spec.factors.values():
        for names in (
            _lookups(factor.code or "", factor.outside) if factor.outside else ()
        ):
            values = [name for name in factor.outside if name in names]
            identifiers = list(spec.table.index) if values and "index" in names else []
            for j, name in enumerate(factor.columns):
                if values and names & {f"_column{j}", f"_exact{j}"}:
                    identifiers += _identifiers(spec.table[name], cluster)
            found |= {
                n
                for n in values
                if identifiers and _could_identify(spec.outside[n], identifiers)
            }
    return sorted(found)
