"""All of a model's factors, in batches that are here or on Dask's workers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Literal

from causalcal._cluster import gathered, scattered, submitted
from causalcal._parallel import brought_home, run_for, this_process
from causalcal._threads import threaded
from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.batch import Batch, Outline
from causalcal.design.covariates import Covariate, distinct
from causalcal.terms.specification import Specification

Kind = Literal["covariates", "measured", "variables"]


def _called(
    home: Any, function: Callable[..., Any], batch: Batch, args: Iterable[Any]
) -> Any:
    return run_for(home, function, batch, *args)


def _new_batch(done: Any) -> Batch:
    return done[0][0]


def _report(done: Any) -> Any:
    return done[0][1], done[1]


def _each(
    batch: Batch, kind: Kind, function: Callable[..., Any], *args: Any
) -> dict[int, list[Any]]:
    def of_factor(number: int) -> list[Any]:
        items = (
            batch.variables(number)
            if kind == "variables"
            else getattr(batch.coded[number], kind)
        )
        return [function(item, *args) for item in items]

    return dict(
        zip(batch.coded, threaded(of_factor, batch.coded, batch.n_rows), strict=True)
    )


def covariates_at(
    batch: Batch, places: Sequence[tuple[int, int]], rows: Rows
) -> dict[tuple[int, int], Covariate]:
    return {
        (f, k): batch.coded[f].covariates[k].at(rows)
        for f, k in places
        if f in batch.coded
    }


def _numbers(
    batch: Batch, factors: Sequence[int], rows: Rows
) -> dict[int, tuple[Floats, Bools]]:
    values = {f: batch.coded[f].value.at(rows) for f in factors if f in batch.coded}
    return {
        f: (batch.coded[f].encoding.filled(v)[0], v.missing) for f, v in values.items()
    }


def merged(parts: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for part in parts for key, value in part.items()}


@dataclass(frozen=True)
class Shelf:
    """`batches` are futures if it is `remote`. `factors` has the numbers of those in each."""

    batches: list[Any]
    factors: list[list[int]]
    remote: bool
    outlines: dict[int, Outline] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Specification) -> "Shelf":
        table = spec.table
        if table.remote is None or not spec.factors:
            return cls(
                [Batch(spec.factors, spec.outside, table)], [list(spec.factors)], False
            )
        groups: dict[int | None, list[int]] = {}
        for number, factor in spec.factors.items():
            groups.setdefault(table.home_of(factor.columns[0]), []).append(number)
        batches = []
        for numbers in groups.values():
            factors = {number: spec.factors[number] for number in numbers}
            own = table.on_workers(
                {name for f in factors.values() for name in f.columns}
            )
            batches.append(
                submitted(
                    table.remote.client, partial(Batch, factors, spec.outside), own
                )
            )
        return cls(batches, list(groups.values()), True)

    @property
    def client(self) -> Any:
        return self.batches[0].client

    def _submit(self, function: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
        task, shared = (
            partial(_called, this_process(), function),
            scattered(self.client, args),
        )
        return [submitted(self.client, task, batch, shared) for batch in self.batches]

    def call(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """`function(batch, *args)` for each batch."""
        if not self.remote:
            return [function(batch, *args) for batch in self.batches]
        return brought_home(gathered(self.client, self._submit(function, args)))

    def advance(
        self, step: Callable[..., Any], *args: Any
    ) -> tuple["Shelf", list[Any]]:
        """The shelf after one of a batch's steps, and the reports."""
        if not self.remote:
            batches, reports = zip(*self.call(step, *args), strict=True)
            return replace(self, batches=list(batches)), list(reports)
        done = self._submit(step, args)
        futures, told = (
            [submitted(self.client, f, d) for d in done] for f in (_new_batch, _report)
        )
        return replace(self, batches=futures), brought_home(gathered(self.client, told))

    def take(self, rows: Ints) -> "Shelf":
        return self.advance(Batch.taken, rows)[0]

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """Each covariate's factor, and its place among that factor's."""
        places = [
            (f, k)
            for f, own in self.outlines.items()
            for k in range(len(own.covariates))
        ]
        return [
            places[j]
            for j in distinct([self.outlines[f].covariates[k] for f, k in places])
        ]

    @cached_property
    def heads(self) -> list[Covariate]:
        """The covariates without their rows."""
        return [self.outlines[f].covariates[k] for f, k in self.places]

    @property
    def n_variables(self) -> int:
        return sum(
            1
            if (v := own.value).numbers is None
            else len(v.numbers) + bool(v.missing.any())
            for own in self.outlines.values()
        )

    def each(self, kind: Kind, function: Callable[..., Any], *args: Any) -> list[Any]:
        """`function(item, *args)` for each of the covariates, or of another kind of item."""
        found = merged(self.call(_each, kind, function, *args))
        if kind == "covariates":
            return [found[f][k] for f, k in self.places]
        return [
            value
            for _, values in sorted(found.items(), key=itemgetter(0))
            for value in values
        ]

    def fetch(self, numbers: Sequence[int], rows: Rows) -> list[Covariate]:
        """Bring some covariates here, on some rows."""
        places = [self.places[number] for number in numbers]
        found = merged(self.call(covariates_at, places, rows))
        return [found[place] for place in places]

    def numbers(self, factors: Sequence[int], rows: Rows) -> list[tuple[Floats, Bools]]:
        """The values of some factors that are one column of numbers, and where they
        are missing.
        """
        found = merged(self.call(_numbers, list(factors), rows))
        return [found[factor] for factor in factors]
