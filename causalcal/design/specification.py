"""What a model is to be made of: its response, its terms, and the other columns' roles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from causalcal.design import terms as algebra
from causalcal.design.columns import Column
from causalcal.design.factors import Factor, Scope, quoted
from causalcal.design.frames import as_frame, covariate_frame, has_index, is_table
from causalcal.design.table import Table
from causalcal.design.text import why_not_a_covariate
from causalcal.errors import InputError, check_option, listing


@dataclass(frozen=True)
class FormulaCall:
    """The arguments of `from_formula`, passed to a model's constructor as its `endog`."""

    formula: str
    data: Any
    environment: Mapping[str, Any]


@dataclass
class Specification:
    """The parts of a model, by name only: nothing is evaluated, and no row is dropped."""

    scope: Scope
    formula: str | None
    response: Factor | Column
    roles: dict[str, Column]
    terms: list[algebra.Term] = field(default_factory=list)
    # The columns that are covariates only because `.` or `exog` took them in.
    taken_in: list[str] = field(default_factory=list)
    # Those that it passed over, for having no values.
    empty: list[str] = field(default_factory=list)

    @property
    def table(self) -> Table:
        return self.scope.table

    @property
    def factors(self) -> dict[int, Factor]:
        used = sorted({factor for term in self.terms for factor in term})
        return {number: self.scope.factors[number] for number in used}

    def how_to_leave_out(self, name: str) -> str:
        if self.formula is None:
            return "Drop it from exog."
        return f"Leave it out with '. - {quoted(name)}'."

    def check_not_taken_in(self, column: Column, role: str) -> None:
        """Refuse a vector that is also one of the columns taken in, by name or by value."""
        for name in self.taken_in:
            if _is_same(self.table[name], column, coarsened=role == "outcome"):
                raise InputError(
                    f"Column {name!r} is the {role}, and would also be among the "
                    f"covariates. {self.how_to_leave_out(name)}"
                )


def _is_same(one: Column, other: Column, coarsened: bool = False) -> bool:
    """Whether `other` has the values of `one`, or has its name and recodes it.

    A name alone will not do, since `data.age + noise` is still called "age". So is
    `data.age > 65`, which counts only if a `coarsened` column does.
    """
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


def specify(
    endog: Any, exog: Any, given: Mapping[str, Any], subset: Any, interactions: bool
) -> Specification:
    """`given` maps each role, such as "treatment", to a column's name or to a vector."""
    check_option("interactions", interactions, (False, True))
    given = {role: value for role, value in given.items() if value is not None}
    named = {value for value in given.values() if isinstance(value, str)}
    named |= {subset} if isinstance(subset, str) else set()
    vectors = [role for role, value in given.items() if not isinstance(value, str)]
    if isinstance(endog, FormulaCall):
        formula = algebra.parse(endog.formula)
        table = Table(as_frame(endog.data, "data"), subset, has_index(endog.data))
        scope = Scope(table, endog.environment)
        response = scope.read(formula.response)
        spec = Specification(scope, endog.formula, response, _roles(scope.table, given))
        terms = _expand(spec, formula, named | set(response.columns))
        terms = _without_treatment(spec, terms, given.get("treatment"), response)
    else:
        if isinstance(endog, str):
            raise InputError(
                "endog must be the outcome's values. For a formula, use from_formula."
            )
        beside = [endog, *(given[role] for role in vectors)]
        # An array takes the index of the Series beside it.
        indexed = has_index(exog) or (
            not is_table(exog) and any(map(has_index, beside))
        )
        scope = Scope(Table(covariate_frame(exog, beside), subset, indexed), {})
        spec = Specification(
            scope, None, scope.table.vector(endog, "endog"), _roles(scope.table, given)
        )
        terms = algebra.collect((f,) for f in _take_in(spec, named))
        # Weights or clusters that the user has also put in exog are there on purpose.
        vectors = [role for role in vectors if role == "treatment"]
    spec.terms = list((algebra.power(terms, 2) if interactions else terms).values())
    _check_covariates(spec, vectors)
    # The caller's frame is not to be kept alive.
    scope.environment = {}
    return spec


def _roles(table: Table, given: Mapping[str, Any]) -> dict[str, Column]:
    return {role: table.vector(value, role) for role, value in given.items()}


def _take_in(spec: Specification, busy: set[str]) -> list[int]:
    """The factors of `.`: every column that has no other role, and some value."""
    free = [name for name in spec.table.names if name not in busy]
    spec.empty = [name for name in free if spec.table.is_blank(name)]
    spec.taken_in = [name for name in free if name not in spec.empty]
    return [
        spec.scope.add(Factor(quoted(name) if spec.formula else name, [name]))
        for name in spec.taken_in
    ]


def _expand(
    spec: Specification, formula: algebra.Formula, busy: set[str]
) -> algebra.Terms:
    def resolve(code: str) -> list[int]:
        return (
            _take_in(spec, busy)
            if code == "."
            else [spec.scope.add(spec.scope.read(code))]
        )

    return algebra.expand(formula.tree, resolve)


def _without_treatment(
    spec: Specification, terms: algebra.Terms, given: Any, response: Factor
) -> algebra.Terms:
    """Ignore the treatment as a term of its own, and refuse it inside another."""
    if given is None:
        return terms
    factors, name = spec.scope.factors, given
    if not isinstance(given, str):
        used = {c for term in terms for f in term for c in factors[f].columns}
        named = [*response.columns, *sorted(used)]
        same = (c for c in named if _is_same(spec.table[c], spec.roles["treatment"]))
        name = next(same, None)
    if response.columns == [name]:
        raise InputError(f"{name!r} is both the outcome and the treatment.")
    if name in spec.taken_in:
        return terms
    involved = {f for f, factor in enumerate(factors) if name in factor.columns}
    own = {(f,) for f in involved if factors[f].columns == [name]}
    terms = {key: term for key, term in terms.items() if key not in own}
    if inside := [term for term in terms.values() if involved.intersection(term)]:
        shown = [":".join(factors[f].name for f in term) for term in inside[:6]]
        raise InputError(
            f"The treatment {name!r} is inside other terms: {listing(shown, 3)}. Take it "
            "out: each arm has its own models, so effects already vary with every covariate."
        )
    return terms


def _check_covariates(spec: Specification, vectors: list[str]) -> None:
    factors = spec.factors.values()
    bare = {factor.columns[0] for factor in factors if not factor.code}
    spec.taken_in = [name for name in spec.taken_in if name in bare]
    if isinstance(spec.response, Column):
        spec.check_not_taken_in(spec.response, "outcome")
    elif set(spec.response.columns) <= {name for f in factors for name in f.columns}:
        raise InputError(
            f"The outcome {spec.response.name!r} is among the covariates. "
            "Take it out of the right side of the formula."
        )
    for role in vectors:
        spec.check_not_taken_in(spec.roles[role], role)
    for name in spec.taken_in:
        if reason := why_not_a_covariate(spec.table[name]):
            raise InputError(
                f"Column {name!r} {reason}. {spec.how_to_leave_out(name)} To adjust for "
                "it, convert it to numbers, or name it inside C() in a formula."
            )
