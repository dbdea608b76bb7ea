"""All of a model's factors, in groups that are here or on Dask's workers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Literal

from causalcal._cluster import gathered, scattered, submitted
from causalcal._parallel import brought_home, run_for, this_process
from causalcal._threads import threaded
from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.covariate_group import CovariateGroup, Outline
from causalcal.design.covariates import Covariate, distinct
from causalcal.terms.factors import Factor
from causalcal.terms.specification import Specification

Kind = Literal["covariates", "measured", "variables"]


def _called(
    home: Any, function: Callable[..., Any], group: CovariateGroup, args: Iterable[Any]
) -> Any:
    return run_for(home, function, group, *args)


def _new_group(done: Any) -> CovariateGroup:
    return done[0][0]


def _report(done: Any) -> Any:
    return done[0][1], done[1]


def _each(
    group: CovariateGroup, kind: Kind, function: Callable[..., Any], *args: Any
) -> dict[int, list[Any]]:
    def of_factor(number: int) -> list[Any]:
        items = (
            group.variables(number)
            if kind == "variables"
            else getattr(group.coded[number], kind)
        )
        return [function(item, *args) for item in items]

    return dict(
        zip(group.coded, threaded(of_factor, group.coded, group.n_rows), strict=True)
    )


def covariates_at(
    group: CovariateGroup, places: Sequence[tuple[int, int]], rows: Rows
) -> dict[tuple[int, int], Covariate]:
    return {
        (f, k): group.coded[f].covariates[k].at(rows)
        for f, k in places
        if f in group.coded
    }


def _numbers(
    group: CovariateGroup, factors: Sequence[int], rows: Rows
) -> dict[int, tuple[Floats, Bools]]:
    values = {f: group.coded[f].value.at(rows) for f in factors if f in group.coded}
    return {
        f: (group.coded[f].encoding.filled(v)[0], v.missing) for f, v in values.items()
    }


def merged(parts: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for part in parts for key, value in part.items()}


@dataclass(frozen=True)
class CovariateStore:
    """`groups` are futures if it is `remote`."""

    groups: list[Any]
    remote: bool
    outlines: dict[int, Outline] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Specification) -> "CovariateStore":
        table = spec.table
        if table.remote is None or not spec.factors:
            return cls([CovariateGroup(spec.factors, spec.outside, table)], False)
        by_home: dict[int | None, dict[int, Factor]] = {}
        for number, factor in spec.factors.items():
            by_home.setdefault(table.home_of(factor.columns[0]), {})[number] = factor
        groups = []
        for factors in by_home.values():
            own = table.on_workers(
                {name for f in factors.values() for name in f.columns}
            )
            task = partial(CovariateGroup, factors, spec.outside)
            groups.append(submitted(table.remote.client, task, own))
        return cls(groups, True)

    @property
    def client(self) -> Any:
        return self.groups[0].client

    def _submit(self, function: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
        task = partial(_called, this_process(), function)
        shared = scattered(self.client, args)
        return [submitted(self.client, task, group, shared) for group in self.groups]

    def call(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """`function(group, *args)` for each group."""
        if not self.remote:
            return [function(group, *args) for group in self.groups]
        return brought_home(gathered(self.client, self._submit(function, args)))

    def advance(
        self, step: Callable[..., Any], *args: Any
    ) -> tuple["CovariateStore", list[Any]]:
        """The store after one of a group's steps, and the reports."""
        if not self.remote:
            groups, reports = zip(*self.call(step, *args), strict=True)
            return replace(self, groups=list(groups)), list(reports)
        done = self._submit(step, args)
        futures, told = (
            [submitted(self.client, f, d) for d in done] for f in (_new_group, _report)
        )
        return replace(self, groups=futures), brought_home(gathered(self.client, told))

    def take(self, rows: Ints) -> "CovariateStore":
        return self.advance(CovariateGroup.taken, rows)[0]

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
    def metadata(self) -> list[Covariate]:
        """The covariates without their rows."""
        return [self.outlines[f].covariates[k] for f, k in self.places]

    @property
    def has_levels(self) -> bool:
        """Whether some covariate has levels that could be merged."""
        return any(len(covariate.levels or ()) > 2 for covariate in self.metadata)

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
