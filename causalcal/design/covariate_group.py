"""Some of a formula's factors, evaluated where their columns are: here, or on a worker."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.sparse import Support
from causalcal.data.table import Table, all_copies
from causalcal.design.covariates import (
    Covariate,
    Variable,
    as_measured,
    covariates_of,
    variables_of,
)
from causalcal.design.encoding import Encoding
from causalcal.design.terms import data_checks
from causalcal.design.terms.evaluation import (
    Inputs,
    Memory,
    Value,
    evaluate,
    is_rowwise,
    operands,
)
from causalcal.design.terms.factors import Factor
from causalcal.errors import InputError
from causalcal.notes import Notes

_GLANCE = 100


@dataclass(frozen=True)
class Coded:
    """A factor on the rows used. With a `support`, its value is compressed."""

    encoding: Encoding
    value: Value
    support: Support | None
    covariates: list[Covariate]
    # The same as Table 1 shows them.
    measured: list[Covariate]

    def outline(self) -> "Outline":
        numbers = self.value.numbers
        many = self.support is None and numbers is not None and len(numbers) == 1
        if many and numbers is not None:
            low, high = np.fmin.reduce(numbers, None), np.fmax.reduce(numbers, None)
            parts = numbers[0, :_GLANCE], numbers
            many = any(((part > low) & (part < high)).any() for part in parts)
        metadata = [
            replace(
                c,
                values=c.values[:0].copy(),
                missing=np.array([c.missing.any()]),
                support=None,
            )
            for c in self.covariates
        ]
        return Outline(
            self.encoding,
            self.value.outline(),
            metadata,
            many,
            self.support is not None,
        )

    def take(self, rows: Any) -> "Coded":
        support, places = self.support.take(rows) if self.support else (None, rows)
        value = self.value.at(places)
        return self._with(value, support, lambda covariate: covariate.take(rows))

    def holding(self, numbers: Floats) -> "Coded":
        """With this copy of its numbers, which may be a view of the user's until then."""
        return self._with(
            replace(self.value, numbers=numbers), self.support, lambda c: c
        )

    def _with(
        self,
        value: Value,
        support: Support | None,
        change: Callable[[Covariate], Covariate],
    ) -> "Coded":
        """A covariate that shares the value's array goes on sharing it."""
        stored = self.value.codes if self.value.numbers is None else self.value.numbers

        def changed(covariate: Covariate) -> Covariate:
            if not np.may_share_memory(covariate.values, stored):
                return change(covariate)
            values = value.codes if value.numbers is None else value.numbers[0]
            return replace(
                covariate, values=values, missing=value.missing, support=support
            )

        both = (list(map(changed, kind)) for kind in (self.covariates, self.measured))
        return Coded(self.encoding, value, support, *both)


@dataclass(frozen=True)
class Outline:
    """What is known of a factor without its rows. Its covariates only say if any is missing."""

    encoding: Encoding
    value: Value
    covariates: list[Covariate]
    # Whether it is one dense column of more than two numbers.
    continuous: bool
    sparse: bool


def _without_values(factor: Factor) -> InputError:
    return InputError(f"{factor.name!r} has no value in the rows used. Leave it out.")


@dataclass(frozen=True)
class CovariateGroup:
    """It goes through three steps, each of which gives the next group and a report."""

    factors: dict[int, Factor]
    outside: Mapping[str, Any]
    table: Table
    # After `evaluated`: each factor's value, what it learnt, and whether it is row by row.
    values: dict[int, tuple[Value, Memory, bool]] = field(default_factory=dict)
    # After `settled`.
    coded: dict[int, Coded] = field(default_factory=dict)
    n_rows: int = 0

    def __sizeof__(self) -> int:
        """Dask runs a task where its large arguments are."""
        return 16 * self.table.size

    def _is_sparse(self, factor: Factor) -> bool:
        return not factor.code and factor.columns[0] in self.table.sparse

    def gaps(self) -> dict[str, Bools | Ints]:
        """By column, the rows that lack a value which some factor cannot do without."""
        found: dict[str, Bools | Ints] = {}
        for factor in self.factors.values():
            if self._is_sparse(factor):
                if len(rows := self.table.sparse.gaps(factor.columns[0])):
                    found[factor.columns[0]] = rows
            elif not factor.fills_gaps:
                columns = operands(factor, self.table, self.outside)[1]
                found |= {c.name: c.missing for c in columns if c.missing.any()}
        return found

    def evaluated(
        self, rows: Rows, by_partition: bool
    ) -> tuple["CovariateGroup", tuple[dict[str, Bools], Notes]]:
        """The report has the rows in which a factor's code made a missing value."""
        index = self.table.index[rows]
        values = {}
        lost = {}
        notes = Notes()
        for number, factor in self.factors.items():
            if self._is_sparse(factor):
                continue
            inputs = Inputs.of(factor, self.table, rows, index, self.outside)
            if not inputs.observed.any():
                raise _without_values(factor)
            data_checks.on_compared_labels(factor, inputs.columns, notes)
            value, memory = evaluate(factor, inputs, self.outside)
            rowwise = not factor.code or is_rowwise(
                factor, inputs, self.outside, memory, value
            )
            if by_partition and not rowwise:
                raise InputError(
                    f"{factor.name} depends on the other rows beside it, so it cannot be "
                    "evaluated by partition. Make it a column of the Dask data frame first, or "
                    "use a transform that remembers its data, such as center()."
                )
            if self.table.is_thinned and (memory or not rowwise):
                copies, firsts = all_copies(self.table, rows, factor.name)
                every = Inputs.of(
                    factor, self.table, copies, self.table.index[copies], self.outside
                )
                value, memory = evaluate(factor, every, self.outside)
                value = value.at(firsts)
            values[number] = value, memory, rowwise
            if (made := value.missing & inputs.observed).any():
                lost[factor.name] = made
        return replace(self, values=values), (lost, notes)

    def settled(
        self, kept: Rows, rows: Rows, weights: Floats
    ) -> tuple["CovariateGroup", tuple[dict[int, Outline], Notes]]:
        """On the `rows` used, which are those `kept` of the ones evaluated."""
        sparse, coded, notes = self.table.sparse.take(rows), {}, Notes()
        stands_for = self.table.thinned_at(rows)

        def raw(name: str) -> Any:
            return self.table[name].take(rows)

        for number, factor in self.factors.items():
            support, folded = None, weights
            if self._is_sparse(factor):
                column, support = sparse.compressed(factor.columns[0])
                inputs = Inputs(
                    [column],
                    self.table.index[:0],
                    np.ones(len(column.missing), bool),
                    None,
                )
                (value, memory), rowwise = evaluate(factor, inputs, {}), True
                folded = support.fold(weights, 1.0) if support else weights
            else:
                value, memory, rowwise = self.values[number]
                value = value.take(kept)
            if value.missing.all():
                raise _without_values(factor)
            counts = stands_for
            if support and counts is not None:
                counts = np.append(counts[support.rows], 1)
            data_checks.on_value(factor, value, support is not None, counts, notes)
            encoding = Encoding.learn(factor, memory, value, folded, rowwise)
            covariates = covariates_of(encoding, value, support, raw, weights)
            measured = as_measured(
                covariates, raw, weights, self.table.lags if factor.code else ()
            )
            coded[number] = Coded(encoding, value, support, covariates, measured)
        outlines = {number: factor.outline() for number, factor in coded.items()}
        return replace(self, values={}, coded=coded, n_rows=len(weights)), (
            outlines,
            notes,
        )

    def taken(self, rows: Ints) -> tuple["CovariateGroup", None]:
        return replace(self, coded=coded_at(self.coded, rows), n_rows=len(rows)), None

    def variables(self, number: int) -> Iterator[Variable]:
        coded = self.coded[number]
        return variables_of(coded.encoding, coded.value, coded.support)


def coded_at(coded: Mapping[int, Coded], rows: Rows) -> dict[int, Coded]:
    return {number: factor.take(rows) for number, factor in coded.items()}


def covariates_in(
    coded: Mapping[int, Coded], places: Iterable[tuple[int, int]]
) -> list[Covariate]:
    """Each place is a factor's number, and that of one of its covariates."""
    return [coded[factor].covariates[place] for factor, place in places]
