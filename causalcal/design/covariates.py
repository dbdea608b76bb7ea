"""The covariates one by one, as the check cuts them into bins and as growing bends them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.sparse import Support
from causalcal.design.encoding import Encoding
from causalcal.design.terms.evaluation import Value
from causalcal.design.terms.factors import Factor, operand, quoted
from causalcal.scale import are_counted, stored_at

_BINS = 10
_FEW_TO_SORT = 2**13


def _places(shares: Floats, size: int) -> Ints:
    return (shares * (size - 1) + 1e-9).astype(np.intp)


def _select(values: Floats, places: Ints) -> None:
    """Put at these places what a sort would. NumPy is fast only for one at a time."""
    if len(places):
        half = len(places) // 2
        values.partition(middle := places[half])
        _select(values[:middle], places[:half])
        _select(values[middle + 1 :], places[half + 1 :] - middle - 1)


@dataclass(frozen=True)
class Covariate:
    """Numbers, or codes into `levels`. Where it is `missing`, its values mean nothing.

    With a `support`, its values are compressed.
    """

    encoding: Encoding
    values: Any
    missing: Bools
    levels: list[Any] | None = None
    support: Support | None = None

    @property
    def name(self) -> str:
        return self.encoding.factor.name

    @property
    def code(self) -> str:
        """Its values, as a formula's code spells them."""
        factor = self.encoding.factor
        return operand(factor.name) if factor.code else quoted(factor.columns[0])

    def at(self, rows: Rows) -> "Covariate":
        """On some rows, and not compressed."""
        if self.support and isinstance(rows, slice):
            values, missing = map(self.support.spread, (self.values, self.missing))
            return Covariate(self.encoding, values[rows], missing[rows], self.levels)
        places = self.support.places(np.asarray(rows)) if self.support else rows
        return Covariate(
            self.encoding, self.values[places], self.missing[places], self.levels
        )

    def take(self, rows: Ints) -> "Covariate":
        support, places = self.support.take(rows) if self.support else (None, rows)
        return Covariate(
            self.encoding,
            self.values[places],
            self.missing[places],
            self.levels,
            support,
        )

    def fold(self, values: Any, total: Any) -> Any:
        """Values by row, which have this `total`, summed as its own are compressed."""
        return self.support.fold(values, total) if self.support else values

    def _sorted(self) -> Floats:
        seen = self.values[~self.missing]
        seen.sort()
        return seen

    def _quantiles(self, seen: Floats, shares: Floats) -> Floats:
        zeros = self.support.size - len(self.values) if self.support else 0
        places = _places(shares, len(seen) + zeros)
        return seen[places - np.clip(places - np.searchsorted(seen, 0), 0, zeros)]

    def quantiles(self, shares: Floats) -> Floats:
        """Values that it takes, so that they follow it into other units."""
        return self._quantiles(self._sorted(), shares)

    def knots(self, shares: Floats, counts: Any = 1.0) -> Floats:
        """Places to cut it, with some values above each: all, if it has few, or quantiles.

        `counts` are the rows that each stands for.
        """
        plain = (
            not (are_counted(counts) or self.support)
            and len(self.values) > _FEW_TO_SORT
        )
        if plain and (found := self._distinct_quantiles(shares)) is not None:
            return found
        seen = self._sorted()
        rises = seen[:-1] < seen[1:]
        if np.count_nonzero(rises) <= len(shares):
            return seen[:-1][rises]
        # A mass at the largest value is cut off from below.
        second = seen[np.searchsorted(seen, seen[-1]) - 1]
        if are_counted(counts):
            counted = self.fold(counts, counts.sum())[~self.missing]
            counted = counted[np.argsort(self.values[~self.missing])]
            found = seen[stored_at(counted, _places(shares, counted.sum()))]
        else:
            found = self._quantiles(seen, shares)
        return np.unique(np.minimum(found, second))

    def _distinct_quantiles(self, shares: Floats) -> Floats | None:
        """Without a whole sort, if no two are tied, nor one with an end."""
        seen = self.values[~self.missing] if self.missing.any() else self.values.copy()
        places = np.concatenate([[0], _places(shares, len(seen)), [len(seen) - 1]])
        glance = len(np.unique(seen[:_FEW_TO_SORT:16]))
        if glance < 4 * len(shares) or not np.diff(places).all():
            return None
        _select(seen, places[1:-1])
        found = seen[places]
        found[[0, -1]] = seen[: places[1]].min(), seen[places[-2] :].max()
        return found[1:-1] if np.diff(found).all() else None

    def n_bins(self, knots: Floats) -> int:
        return len(knots) + 2 if self.levels is None else len(self.levels) + 1

    def cut(self, knots: Floats) -> Any:
        """Each row's bin: its level, or the number of knots below it. Missing comes last."""
        if self.levels is not None:
            return np.where(self.missing, len(self.levels), self.values)
        # With so few knots, comparing with each is several times as fast as a search.
        bins = np.zeros(len(self.values), np.min_scalar_type(len(knots) + 1))
        if len(self.values) <= _FEW_TO_SORT:
            bins += (self.values > knots[:, None]).sum(axis=0, dtype=bins.dtype)
        else:
            for knot in knots:
                bins += (self.values > knot).view(np.uint8)
        if np.count_nonzero(self.missing):
            bins[self.missing] = len(knots) + 1
        return bins

    def deciles(self, counts: Any = 1.0) -> Floats:
        if self.levels is not None:
            return np.zeros(0)
        return self.knots(np.arange(1, _BINS) / _BINS, counts)


def covariates_of(
    encoding: Encoding,
    value: Value,
    support: Support | None,
    raw: Callable[[str], Column],
    weights: Floats,
) -> list[Covariate]:
    """A factor. A transform with several columns, or with gaps, gives way to what it reads."""
    factor = encoding.factor
    if value.numbers is None:
        return [
            Covariate(encoding, value.codes, value.missing, list(value.levels), support)
        ]
    if len(value.numbers) == 1 and not (
        factor.code and value.missing.any() and encoding.rowwise
    ):
        return [
            Covariate(encoding, encoding.filled(value)[0], value.missing, None, support)
        ]
    return (
        list(_of_columns(map(raw, factor.columns), weights)) if encoding.rowwise else []
    )


def as_measured(
    covariates: Sequence[Covariate],
    raw: Callable[[str], Column],
    weights: Floats,
    lags: Collection[str],
) -> list[Covariate]:
    """In the data's own units and under their own names: income, for np.log(income)."""
    found: dict[str, Covariate] = {}
    for covariate in covariates:
        encoding, measured = covariate.encoding, [covariate]
        factor = encoding.factor
        if factor.code and covariate.levels is None and factor.name not in lags:
            measured = list(_of_columns(map(raw, factor.columns), weights)) or measured
        for one in measured:
            source = one.encoding.factor
            if not source.code and source.name == source.columns[0]:
                found.setdefault(source.name, one)
                continue
            itself = not source.code or operand(source.name) == operand(
                quoted(source.columns[0])
            )
            name = source.columns[0] if itself else source.name
            named = replace(one.encoding, factor=replace(source, name=name))
            found.setdefault(name, replace(one, encoding=named))
    return list(found.values())


@dataclass(frozen=True)
class Variable:
    """One column of a factor as the design has it: numbers, or codes into `levels`."""

    name: str
    values: Any
    levels: list[str] | None
    support: Support | None

    def by_row(self) -> Any:
        """A value for every row, also where only those of a support are stored."""
        return self.support.spread(self.values) if self.support else self.values


def variables_of(
    encoding: Encoding, value: Value, support: Support | None
) -> Iterator[Variable]:
    name = encoding.factor.name
    if value.numbers is None:
        levels = [*map(str, value.levels), "missing"]
        yield Variable(name, value.codes % len(levels), levels, support)
        return
    for j, row in enumerate(encoding.filled(value)):
        column_name = f"{name}[{j}]" if len(value.numbers) > 1 else name
        yield Variable(column_name, row, None, support)
    if encoding.fill is not None:
        yield Variable(f"{name}[missing]", value.missing.astype(float), None, support)


def _of_columns(columns: Iterable[Column], weights: Floats) -> Iterator[Covariate]:
    for column in columns:
        if column.kind in ("number", "integer") and not column.missing.all():
            numbers = np.where(column.missing, 0.0, column.floats())
            if np.isfinite(numbers).all():
                value = Value(column.missing, numbers[None])
                factor = Factor(quoted(column.name), [column.name])
                encoding = Encoding.learn(factor, {}, value, weights, True)
                yield Covariate(encoding, numbers, column.missing)


def distinct(covariates: list[Covariate]) -> list[int]:
    """Those that are no repeat, nor a transform of one column that is there by itself."""
    bare = {
        c.encoding.factor.columns[0]: c
        for c in covariates[::-1]
        if not c.encoding.factor.code
    }

    def repeats(covariate: Covariate) -> bool:
        first, *others = covariate.encoding.factor.columns
        same = bare.get(first, covariate)
        alone = not others and covariate.encoding.rowwise
        return alone and same is not covariate and covariate.levels is same.levels

    return [j for j, covariate in enumerate(covariates) if not repeats(covariate)]
