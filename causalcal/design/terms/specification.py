"""What a model is to be made of: its response, its terms, and the other columns' roles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causalcal._types import Bools
from causalcal.data.columns import Column
from causalcal.data.dates import holds_dates
from causalcal.data.foreign import is_relation
from causalcal.data.frames import (
    are_names,
    as_frame,
    as_series,
    covariate_frame,
    has_index,
    is_table,
    unordered,
)
from causalcal.data.subset import callers_names, subset_rows
from causalcal.data.table import Table, repeat_rows
from causalcal.data.text import looks_like_identifier, why_not_a_covariate
from causalcal.design.terms import algebra
from causalcal.design.terms.calendar_time import FEW_DATES, Given, advice
from causalcal.design.terms.evaluation import is_lag
from causalcal.design.terms.factors import Factor, Outside, Scope, quoted
from causalcal.design.terms.keep import kept_terms
from causalcal.errors import InputError, listing

# The roles that can never be covariates too.
_ASSIGNED = ("treatment", "instrument", "status", "started")
_NEVER_NAMED = {
    "instrument": "nothing of it would be left to move the treatment",
    "status": "the models would be told who has the event",
    "started": "the models would be told who is treated",
}
_ONLY_ALONG = "Name what was known before the treatment, as in on='age'."


@dataclass(frozen=True)
class Request:
    """A model's arguments about its data. A role's value is a column's name or a vector."""

    roles: Mapping[str, Any]
    subset: Any
    interactions: bool
    keep: Any = None
    on: Any = None

    @property
    def busy(self) -> set[str]:
        """The columns that are named for some role."""
        return {v for v in (*self.roles.values(), self.subset) if isinstance(v, str)}

    @property
    def vectors(self) -> dict[str, Any]:
        return {role: v for role, v in self.roles.items() if not isinstance(v, str)}


@dataclass(frozen=True)
class Specification:
    """The parts of a model, by name only: nothing is evaluated, and no row is dropped."""

    table: Table
    formula: str | None
    given: Given
    response: Factor | Column
    roles: dict[str, Column]
    terms: list[algebra.Term]
    # Those of them that are never penalized.
    kept: list[algebra.Term]
    # Those of the kept terms that an effect is estimated along.
    along: list[algebra.Term]
    # By the numbers that the terms use.
    factors: dict[int, Factor]
    outside: Outside
    # The columns that are covariates only because `.` or `exog` took them in.
    taken_in: list[str]
    # Those that it passed over, for having no values.
    empty: list[str]
    # With strata, the roles that say how the sample was drawn, whatever the subset.
    as_drawn: dict[str, Column]
    # The lags of the treatment, which are ignored as the treatment is.
    ignored: Sequence[str] = ()
    # By the reason, the rows that the question itself has no use for.
    left_out: Mapping[str, Bools] = field(default_factory=dict)

    def how_to_leave_out(self, name: str) -> str:
        if self.formula is None:
            return "Drop it from exog."
        return f"Leave it out with '. - {quoted(name)}'."

    def check_not_taken_in(self, column: Column, role: str) -> None:
        """Refuse a vector that is also one of the columns taken in, by name or by value."""
        twins = _twins(self.table, self.taken_in, column, role == "outcome")
        # As data.cause == 2 is called "cause".
        if role == "status" and column.name in self.taken_in:
            twins.append(column.name)
        for name in twins:
            raise InputError(
                f"Column {name!r} is the {role}, and would also be among the "
                f"covariates. {self.how_to_leave_out(name)}"
            )


def _twins(
    table: Table, names: list[str], column: Column, coarsened: bool = False
) -> list[str]:
    """Those of some columns that a vector stands for."""
    possible = table.sparse.as_full_as(column) | {column.name}
    names = [name for name in names if name not in table.sparse or name in possible]
    return [
        name
        for name, same in table.scan(names, _has_same, column, coarsened).items()
        if same
    ]


def _has_same(table: Table, name: str, column: Column, coarsened: bool) -> bool:
    return _is_same(table[name], column, coarsened)


def _objection(table: Table, name: str) -> str | None:
    return None if name in table.sparse else why_not_a_covariate(table[name])


def _is_same(one: Column, other: Column, coarsened: bool = False) -> bool:
    """Whether `other` has the values of `one`, or has its name and recodes it.

    A name alone will not do, since `data.age + noise` is still called "age". So is
    `data.age > 65`, which counts only if a `coarsened` column does.
    """
    if len(one.missing) != len(other.missing):
        return False
    if one.name == other.name:
        both = np.flatnonzero(~(one.missing | other.missing))
        (a, many), (b, few) = one.take(both).codes(), other.take(both).codes()
        pairs = np.unique(a * len(few) + b)
        steps = np.diff(pairs % max(len(few), 1))
        ordered = one.labelled or other.labelled or all(steps >= 0) or all(steps <= 0)
        return (
            ordered and len(pairs) == len(many) and (coarsened or len(few) == len(many))
        )
    if "date" in (one.kind, other.kind) or one.levels != other.levels:
        return False
    x, y = one.floats(), other.floats()
    same = np.array_equal(x[:20], y[:20], True) and np.array_equal(x, y, True)
    return bool(same and len(np.unique(x[~one.missing])) > 1)


class _Dot:
    """What `.` stands for: every column that has no other role, and some value."""

    def __init__(
        self, scope: Scope, busy: set[str], quote: Callable[[str], str]
    ) -> None:
        self._scope, self._busy, self._quote = scope, busy, quote
        self.taken_in: list[str] = []
        self.empty: list[str] = []

    def factors(self) -> list[int]:
        table = self._scope.table
        free = [
            name
            for name in table.names
            if name not in self._busy and name not in table.levels
        ]
        blank = table.scan(free, Table.is_blank)
        self.empty = [name for name in free if blank[name]]
        self.taken_in = [name for name in free if not blank[name]]
        return [self._scope.add(Factor(self._quote(n), [n])) for n in self.taken_in]


def from_formula(
    formula: str, data: Any, environment: Mapping[str, Any], request: Request
) -> Specification:
    parsed = algebra.parse(formula)
    frame, fixed_order = as_frame(data, "data"), not is_relation(data)
    table = Table(frame, has_index(data), fixed_order)
    _choose_rows(table, request, environment)
    scope = Scope(table, environment)
    response, roles = scope.read(parsed.response), _roles(table, request)
    dot = _Dot(scope, request.busy | set(response.columns), quoted)
    terms = algebra.expand(
        parsed.tree,
        lambda code: dot.factors() if code == "." else [scope.add(scope.read(code))],
    )
    ignored = []
    if "treatment" in roles:
        name = request.roles["treatment"]
        if not isinstance(name, str):
            name = _column_like(roles["treatment"], response, terms, scope)
        if response.columns == [name]:
            raise InputError(f"{name!r} is both the outcome and the treatment.")
        if name not in dot.taken_in:
            before, terms = terms, _without_treatment(name, terms, scope.factors)
            gone = (
                scope.factors[t[0]] for key, t in before.items() if key not in terms
            )
            ignored = [
                f.name
                for f in gone
                if f.code and table.where_held(f.columns, is_lag, f, scope.values)
            ]
    spec = _specify(scope, formula, data, response, roles, terms, dot, request)
    _check_covariates(spec, list(request.vectors))
    return replace(spec, ignored=ignored)


def from_arrays(endog: Any, exog: Any, request: Request) -> Specification:
    if isinstance(endog, str):
        raise InputError(
            "endog must be the outcome's values. For a formula, use from_formula."
        )
    if is_relation(exog):
        raise unordered("exog")
    if are_names(exog) and len(exog) != len(as_series(endog, "endog")):
        raise InputError(
            f"exog must be the covariates' values, but is a list of names ({listing(exog)}). "
            "Give data[names], or use from_formula."
        )
    beside = [endog, *request.vectors.values()]
    # An array takes the index of the Series beside it.
    indexed = has_index(exog) or (not is_table(exog) and any(map(has_index, beside)))
    frame = as_frame(exog, "exog") if is_table(exog) else covariate_frame(exog, beside)
    table = Table(frame, indexed)
    _choose_rows(table, request, callers_names())
    scope = Scope(table, {})
    response, roles = table.vector(endog, "endog"), _roles(table, request)
    dot = _Dot(scope, request.busy, str)
    terms = algebra.collect((factor,) for factor in dot.factors())
    spec = _specify(scope, None, exog, response, roles, terms, dot, request)
    # Weights or clusters that the user has also put in exog are there on purpose.
    _check_covariates(spec, [role for role in request.vectors if role in _ASSIGNED])
    return spec


def _choose_rows(
    table: Table, request: Request, environment: Mapping[str, Any]
) -> None:
    if request.subset is not None:
        table.narrow(subset_rows(table, request.subset, environment))
        table.n_chosen = len(table.index)
        if isinstance(request.subset, str):
            table.condition = " ".join(request.subset.split())
    if "freq_weights" in request.roles:
        repeat_rows(table, request.roles["freq_weights"])


def _roles(table: Table, request: Request) -> dict[str, Column]:
    return {role: table.vector(value, role) for role, value in request.roles.items()}


def _specify(
    scope: Scope,
    formula: str | None,
    data: Any,
    response: Factor | Column,
    roles: dict[str, Column],
    terms: algebra.Terms,
    dot: _Dot,
    request: Request,
) -> Specification:
    kept = kept_terms(request.keep, scope, terms, dot.factors, "keep")
    along = kept_terms(request.on, scope, terms, dot.factors, "on")
    _check_kept(kept, scope, response, roles, "keep", "Only covariates can be kept.")
    _check_kept(along, scope, response, roles, "on", _ONLY_ALONG)
    kept |= along
    terms = algebra.power(terms, 2) if request.interactions else terms
    terms = terms | {key: term for key, term in kept.items() if key not in terms}
    listed = list(terms.values())
    factors = {f: scope.factors[f] for f in sorted({f for t in listed for f in t})}
    bare = {factor.columns[0] for factor in factors.values() if not factor.code}
    named = {name for factor in scope.factors for name in factor.columns}
    return Specification(
        table=scope.table,
        formula=formula,
        given=Given.of(data, formula is not None),
        response=response,
        roles=roles,
        terms=listed,
        kept=[terms[key] for key in kept],
        along=[terms[key] for key in along],
        factors=factors,
        outside=scope.values,
        taken_in=[name for name in dot.taken_in if name in bare],
        empty=[name for name in dot.empty if name not in named],
        as_drawn={
            role: scope.table.whole_vector(request.roles[role], role)
            for role in ("strata", "cluster", "freq_weights")
            if role in roles and "strata" in roles
        },
    )


def _check_kept(
    kept: algebra.Terms,
    scope: Scope,
    response: Factor | Column,
    roles: Mapping[str, Column],
    argument: str,
    cure: str,
) -> None:
    names = sorted({c for term in kept for f in term for c in scope.factors[f].columns})
    barred = {role: roles[role] for role in _ASSIGNED if role in roles}
    if isinstance(response, Column):
        barred["outcome"] = response
    elif len(response.columns) == 1:
        barred["outcome"] = scope.table[response.columns[0]]
    for role, column in barred.items():
        for name in _twins(scope.table, names, column):
            raise InputError(f"{argument} names {name!r}, which is the {role}. {cure}")


def _column_like(
    vector: Column, response: Factor, terms: algebra.Terms, scope: Scope
) -> str | None:
    """The column of the formula that a vector stands for, if there is one."""
    used = {c for term in terms for f in term for c in scope.factors[f].columns}
    named = [*response.columns, *sorted(used)]
    return next(iter(_twins(scope.table, named, vector)), None)


def _without_treatment(
    name: str | None, terms: algebra.Terms, factors: list[Factor]
) -> algebra.Terms:
    """Ignore the treatment as a term of its own, and refuse it inside another."""
    involved = {f for f, factor in enumerate(factors) if name in factor.columns}
    alone = {(f,) for f in involved if factors[f].columns == [name]}
    terms = {key: term for key, term in terms.items() if key not in alone}
    if inside := [term for term in terms.values() if involved.intersection(term)]:
        shown = [":".join(factors[f].name for f in term) for term in inside[:6]]
        raise InputError(
            f"The treatment {name!r} is inside other terms: {listing(shown, 3)}. Take it "
            "out: each arm has its own models, so effects already vary with every covariate. "
            "For a lag of it, make that a column first."
        )
    return terms


def _check_covariates(spec: Specification, vectors: list[str]) -> None:
    factors = spec.factors.values()
    if isinstance(spec.response, Column):
        spec.check_not_taken_in(spec.response, "outcome")
    elif set(spec.response.columns) <= {name for f in factors for name in f.columns}:
        raise InputError(
            f"The outcome {spec.response.name!r} is among the covariates. "
            "Take it out of the right side of the formula. For a lag of it, make that a "
            "column first."
        )
    named = sorted({name for f in factors for name in f.columns} - set(spec.taken_in))
    for role in _NEVER_NAMED.keys() & spec.roles.keys():
        for name in _twins(spec.table, named, spec.roles[role]):
            raise InputError(
                f"The {role} {name!r} is also a covariate, so {_NEVER_NAMED[role]}. Take it "
                "out of the formula."
            )
    for role in vectors:
        spec.check_not_taken_in(spec.roles[role], role)
    for name, reason in spec.table.scan(spec.taken_in, _objection).items():
        if reason:
            raise InputError(
                f"Column {name!r} {reason}. {spec.how_to_leave_out(name)} "
                f"{_how_to_adjust(spec, name)}"
            )


def _how_to_adjust(spec: Specification, name: str) -> str:
    """The lasso drops levels that have few rows each, so C() suits only a few."""
    column, few = spec.table[name], ""
    levels = len(column.codes()[1])
    if levels <= FEW_DATES and not looks_like_identifier(levels, len(column.missing)):
        term = f"'. - {quoted(name)} + C({quoted(name)})'"
        few = f"To adjust for its few values as levels, use a formula with {term}. "
    if holds_dates(column):
        return f"{few}To adjust for a trend, it must be a number. " + advice(
            spec.table, name, spec.given
        )
    return few.strip() or (
        "To adjust for it, convert it to numbers, or merge its labels into larger groups. "
        "If it labels rows that belong together, give it as cluster=."
    )
