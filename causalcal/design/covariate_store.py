"""All of a model's factors, in groups that are here or on Dask's workers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Literal

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.covariate_group import CovariateGroup, Outline, coded_at
from causalcal.design.covariates import Covariate, distinct
from causalcal.design.terms.factors import Factor
from causalcal.design.terms.specification import Specification
from causalcal.scale import stored_of, threaded
from causalcal.scale.blocks import Blocks, Held
from causalcal.scale.cluster import gathered, submitted
from causalcal.scale.on_cluster import run_beside, shared
from causalcal.scale.parallel import brought_home, run_for, this_process
from causalcal.scale.vector import Chosen

Kind = Literal["covariates", "measured", "variables"]


def _called(
    home: Any, function: Callable[..., Any], group: CovariateGroup, args: Iterable[Any]
) -> Any:
    return run_for(home, function, group, *args)


def _new_group(done: Any) -> CovariateGroup:
    return done[0][0]


def _report(done: Any) -> Any:
    """Its warnings are given again, to come home with it."""
    return brought_home([done])[0][1]


def _whole_report(done: Any) -> Any:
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
    group: CovariateGroup, factors: Sequence[int]
) -> dict[int, tuple[Floats, Bools]]:
    values = {f: group.coded[f].value for f in factors if f in group.coded}
    return {
        f: (group.coded[f].encoding.filled(v)[0], v.missing) for f, v in values.items()
    }


def merged(parts: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for part in parts for key, value in part.items()}


@dataclass(frozen=True)
class CovariateStore:
    """`groups` have whole columns, of the stored rows. They are futures if it is `remote`.

    The same factors are then `on_blocks` of rows too, for sums that need many vectors by row.
    """

    groups: list[Any]
    remote: bool
    outlines: dict[int, Outline] = field(default_factory=dict)
    blocks: Blocks | None = None
    on_blocks: Held | None = None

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
            held_table = table.on_workers(
                {name for f in factors.values() for name in f.columns}
            )
            task = partial(CovariateGroup, factors, spec.outside)
            groups.append(submitted(table.remote.client, task, held_table))
        return cls(groups, True)

    @property
    def client(self) -> Any:
        return self.groups[0].client

    @property
    def coded(self) -> Any:
        """For a function that runs in each block of rows: each factor there, by number."""
        return self.on_blocks or self.groups[0].coded

    @property
    def counts(self) -> Any:
        """For a function of whole columns: the rows that each stored one stands for."""
        return stored_of((self.blocks and self.blocks.counts) or 1.0)

    def call(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """`function(group, *args)` for each group. Long arrays stay on any workers."""
        if self.remote:
            return run_beside(self.client, function, self.groups, args)
        return [function(group, *stored_of(args)) for group in self.groups]

    def _submit(self, function: Callable[..., Any], args: tuple[Any, ...]) -> list[Any]:
        task, common = (
            partial(_called, this_process(), function),
            shared(self.client, args),
        )
        return [submitted(self.client, task, group, common) for group in self.groups]

    def advance(
        self, step: Callable[..., Any], *args: Any, by_row: bool = False
    ) -> tuple["CovariateStore", list[Any]]:
        """The store after one of a group's steps, and the reports.

        Those that are `by_row` leave their long arrays on any workers.
        """
        if not self.remote:
            groups, reports = zip(*self.call(step, *args), strict=True)
            return replace(self, groups=list(groups)), list(reports)
        done = self._submit(step, args)
        futures = [submitted(self.client, _new_group, outcome) for outcome in done]
        store = replace(self, groups=futures)
        if by_row:
            return store, run_beside(self.client, _report, done, ())
        told = [submitted(self.client, _whole_report, outcome) for outcome in done]
        return store, brought_home(gathered(self.client, told))

    def take(self, rows: Any) -> "CovariateStore":
        store = self.advance(CovariateGroup.taken, rows)[0]
        if not isinstance(rows, Chosen):
            return store
        on_blocks = self.on_blocks and rows.taken(coded_at, self.on_blocks)
        if on_blocks:
            rows.theirs.start(on_blocks)
        return replace(store, blocks=rows.theirs, on_blocks=on_blocks)

    @cached_property
    def deciles(self) -> list[Floats]:
        """Where the check cuts each covariate."""
        return self.each("covariates", Covariate.deciles, self.counts)

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """Each covariate's factor, and its place among that factor's."""
        places = [
            (f, k)
            for f, outline in self.outlines.items()
            for k in range(len(outline.covariates))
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
    def with_levels(self) -> list[str]:
        """The names of the covariates that have levels which could be merged."""
        return [
            covariate.name
            for covariate in self.metadata
            if len(covariate.levels or ()) > 2
        ]

    @property
    def n_variables(self) -> int:
        return sum(
            1
            if (v := outline.value).numbers is None
            else len(v.numbers) + bool(v.missing.any())
            for outline in self.outlines.values()
        )

    def by_place(
        self, kind: Kind, function: Callable[..., Any], *args: Any
    ) -> dict[tuple[int, int], Any]:
        """`function(item, *args)` for each item, by its factor and its place there."""
        found = sorted(
            merged(self.call(_each, kind, function, *args)).items(), key=itemgetter(0)
        )
        return {(f, k): value for f, values in found for k, value in enumerate(values)}

    def each(self, kind: Kind, function: Callable[..., Any], *args: Any) -> list[Any]:
        """The same as a list, in which the covariates are those of `places`."""
        found = self.by_place(kind, function, *args)
        return [
            found[place] for place in (self.places if kind == "covariates" else found)
        ]

    def fetch(self, numbers: Sequence[int], rows: Ints) -> list[Covariate]:
        """Bring some covariates here, on some rows."""
        places = [self.places[number] for number in numbers]
        rows = self.blocks.stored_at(rows) if self.blocks else rows
        if self.remote:
            futures = self._submit(covariates_at, (places, rows))
            found = merged(brought_home(gathered(self.client, futures)))
        else:
            found = covariates_at(self.groups[0], places, rows)
        return [found[place] for place in places]

    def numbers(self, factors: Sequence[int]) -> list[tuple[Floats, Bools]]:
        """The values of some factors that are one column of numbers, and where they
        are missing.
        """
        found = merged(self.call(_numbers, list(factors)))
        return [found[factor] for factor in factors]
