"""The terms that the arguments `keep` and `on` name."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from causalcal.data.table import Table
from causalcal.design.terms import algebra
from causalcal.design.terms.factors import Factor, Scope, operand, quoted
from causalcal.errors import InputError, listing, show
from causalcal.notes import warn


def kept_terms(
    keep: Any,
    scope: Scope,
    terms: algebra.Terms,
    every_column: Callable[[], list[int]],
    argument: str,
) -> algebra.Terms:
    """`terms` are the formula's. Its covariates are what `.` means here, if it has any."""
    used = sorted({factor for term in terms for factor in term})
    coded = {
        operand(factor.name): number
        for number in used
        if (factor := scope.factors[number]).code and factor.name.startswith("C(")
    }

    def add(factor: Factor) -> int:
        """A column that the formula has only inside C() is kept as the formula has it."""
        bare = not factor.code and not any(
            not scope.factors[f].code and scope.factors[f].columns == factor.columns
            for f in used
        )
        spelling = operand(quoted(factor.columns[0]))
        return coded[spelling] if bare and spelling in coded else scope.add(factor)

    def resolve(code: str) -> list[int]:
        return (used or every_column()) if code == "." else [add(scope.read(code))]

    def read(text: str) -> algebra.Terms:
        if text in scope.table:
            return algebra.collect([(add(Factor(quoted(text), [text])),)])
        return algebra.expand(algebra.parse(f"y ~ {text}").tree, resolve)

    kept: algebra.Terms = {}
    texts = _texts(keep, argument)
    if not isinstance(keep, str):
        _check_positions(texts, scope.table, argument)
    for text in texts:
        try:
            kept |= read(text) if text.strip() else {}
        except InputError as error:
            raise InputError(f"In {argument}: {error}") from None
    return kept


def _check_positions(texts: list[str], table: Table, argument: str) -> None:
    """A number that is no column's label was most likely meant for a position."""
    places = [int(t) for t in texts if re.fullmatch(r"-?\d+", t) and t not in table]
    if not places:
        return
    message = (
        f"{argument} takes names, not positions, and no column is called "
        f"{listing(places)}."
    )
    width = len(table.names)
    if all(-width <= place < width for place in places):
        names = [table.names[place] for place in places]
        message += (
            f" For the columns at those positions from 0, write {argument}={names!r}."
        )
    elif width:
        message += f" The columns are {listing(table.names, 8)}."
    if set(places) != {1}:
        raise InputError(message)
    kept = "The number 1 among the kept terms is the intercept, which is always kept."
    warn("keep_position", kept, message)


def _texts(keep: Any, argument: str) -> list[str]:
    if keep is None or isinstance(keep, str):
        return [keep or ""]
    listed = isinstance(keep, Iterable) and not isinstance(keep, Mapping)
    names = list(keep) if listed else [None]
    if any(
        isinstance(n, bool) or not isinstance(n, str | numbers.Integral) for n in names
    ):
        raise InputError(
            f"{argument} must be the right side of a formula, such as 'age + C(site)' or '.', "
            f"or a list of column names, not {show(keep)}."
        )
    # A set has no order of its own.
    return (
        sorted(map(str, names))
        if isinstance(keep, set | frozenset)
        else list(map(str, names))
    )
