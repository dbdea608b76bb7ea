"""The covariates one by one, as the check cuts them into bins and as growing bends them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.design.encoding import Encoding
from causalcal.intake.columns import Column
from causalcal.terms.evaluation import Value
from causalcal.terms.factors import Factor, operand, quoted

_BINS = 10


@dataclass(frozen=True)
class Covariate:
    """Numbers, or codes into `levels`. Where it is `missing`, its values mean nothing."""

    encoding: Encoding
    values: Any
    missing: Bools
    levels: list[Any] | None = None

    @property
    def name(self) -> str:
        return self.encoding.factor.name

    @property
    def code(self) -> str:
        """Its values, as a formula's code spells them."""
        factor = self.encoding.factor
        return operand(factor.name) if factor.code else quoted(factor.columns[0])

    def quantiles(self, shares: Floats) -> Floats:
        """Values that it takes, so that they follow it into other units."""
        seen = np.sort(self.values[~self.missing])
        return seen[(shares * (len(seen) - 1) + 1e-9).astype(np.intp)]

    def knots(self, shares: Floats) -> Floats:
        """Places to cut it, with some values above each: all, if it has few, or quantiles."""
        distinct = np.unique(self.values[~self.missing])
        if len(distinct) <= len(shares) + 1:
            return distinct[:-1]
        # A mass at the largest value is cut off from below.
        return np.unique(np.minimum(self.quantiles(shares), distinct[-2]))

    def cut(self, knots: Floats) -> Ints:
        """Each row's bin: its level, or the number of knots below it. Missing comes last."""
        if self.levels is not None:
            return np.where(self.missing, len(self.levels), self.values)
        return np.where(
            self.missing, len(knots) + 1, np.searchsorted(knots, self.values)
        )

    @cached_property
    def deciles(self) -> Floats:
        return (
            self.knots(np.arange(1, _BINS) / _BINS)
            if self.levels is None
            else np.zeros(0)
        )


def list_covariates(
    encodings: Mapping[int, Encoding],
    values: Mapping[int, Value],
    numbers: Mapping[int, Floats],
    raw: Callable[[str], Column],
    weights: Floats,
) -> list[Covariate]:
    """The factors. A transform with several columns, or with gaps, gives way to what it reads.

    `numbers` has the stored values of each factor that is one column of numbers.
    """
    found: list[Covariate] = []
    for f, encoding in encodings.items():
        value, factor = values[f], encoding.factor
        if value.numbers is None:
            found.append(
                Covariate(encoding, value.codes, value.missing, list(value.levels))
            )
        elif f in numbers and not (
            factor.code and value.missing.any() and encoding.rowwise
        ):
            found.append(Covariate(encoding, numbers[f], value.missing))
        elif encoding.rowwise:
            found += _of_columns(map(raw, factor.columns), weights)
    return _distinct(found)


def as_measured(
    covariates: Sequence[Covariate],
    raw: Callable[[str], Column],
    weights: Floats,
    lags: Collection[str],
) -> list[Covariate]:
    """In the data's own units and under their own names: income, for np.log(income)."""
    found: dict[str, Covariate] = {}
    for covariate in covariates:
        encoding, own = covariate.encoding, [covariate]
        factor = encoding.factor
        if factor.code and covariate.levels is None and factor.name not in lags:
            own = list(_of_columns(map(raw, factor.columns), weights)) or own
        for one in own:
            source = one.encoding.factor
            itself = not source.code or operand(source.name) == operand(
                quoted(source.columns[0])
            )
            name = source.columns[0] if itself else source.name
            named = replace(one.encoding, factor=replace(source, name=name))
            found.setdefault(name, replace(one, encoding=named))
    return list(found.values())


def _of_columns(columns: Iterable[Column], weights: Floats) -> Iterator[Covariate]:
    for column in columns:
        if column.kind in ("number", "integer") and not column.missing.all():
            numbers = np.where(column.missing, 0.0, column.floats())
            if np.isfinite(numbers).all():
                value = Value(column.missing, numbers[None])
                factor = Factor(quoted(column.name), [column.name])
                encoding = Encoding.learn(factor, {}, value, weights, True)
                yield Covariate(encoding, numbers, column.missing)


def _distinct(covariates: list[Covariate]) -> list[Covariate]:
    """Without repeats, and without a transform of one column that is there by itself."""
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

    return [covariate for covariate in covariates if not repeats(covariate)]
