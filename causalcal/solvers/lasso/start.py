"""Where a path starts: at the fit of the intercept and of the kept columns."""

from dataclasses import replace
from typing import cast

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.scale import ends_within, sums_of
from causalcal.solvers.lasso.completion import completion_of, independent, weighty
from causalcal.solvers.lasso.descent import EXACT
from causalcal.solvers.lasso.newton import Newton
from causalcal.solvers.lasso.problem import (
    FitRows,
    Kept,
    KeptTerm,
    Objective,
    Problem,
    no_columns,
    sample,
)
from causalcal.solvers.lasso.quadratic import active_set
from causalcal.solvers.lasso.solution import Solution

# A gradient below this is that of a column which the kept ones span.
_SPANNED = 1e-8
# An offset that fits perfectly leaves no slopes. They count as this share of the response.
_LEAST_SCALE = 1e-3


def null_solution(objective: Objective, sample: FitRows) -> Solution:
    """The intercept-only fit. Its penalty is the largest useful one."""
    response, weights = objective.response, sample.weights
    varies = sample.mass or np.ptp(ends_within(response, weights > 0))
    if np.ndim(objective.offset) and varies:
        return _beside_offset(objective, sample)
    mass, total = sums_of(weights, 1.0, response)
    intercept = objective.loss.link(float(total / (mass + sample.mass)))
    slopes = weights * objective.loss.slope(response, np.full_like(weights, intercept))
    if not varies:
        slopes = np.zeros_like(slopes)
    scale = float(np.abs(slopes).sum() + sample.mass)
    gradient = objective.design.gradient(slopes) + sample.linear
    gradient[np.abs(gradient) < EXACT * scale] = 0
    largest = float(np.abs(gradient).max(initial=0))
    return Solution(no_columns(), np.array([intercept]), largest, gradient, 0.0, scale)


def _beside_offset(objective: Objective, sample: FitRows) -> Solution:
    """The intercept then has no closed form."""
    slopes = objective.loss.slope(objective.response, cast(Floats, objective.offset))
    scale = float(sample.weights @ (np.abs(slopes) + _LEAST_SCALE * objective.response))
    zeros = np.zeros(objective.design.n_columns)
    start = Solution(no_columns(), np.zeros(1), 0.0, zeros, 0.0, scale)
    return kept_solution(objective, sample, start, no_columns(), no_columns())


def kept_solution(
    objective: Objective, sample: FitRows, null: Solution, free: Ints, barred: Ints
) -> Solution:
    """The fit of the `free` columns alone. Its penalty is the largest useful one."""
    coefficients = np.append(null.coefficients, np.zeros(len(free)))
    start = replace(
        null, indices=free, coefficients=coefficients, free=len(free), barred=barred
    )
    newton = Newton(objective, sample, active_set, start)
    newton.work_on(no_columns())
    status = newton.minimize(0.0, EXACT * null.scale)
    gradient = newton.sweep()
    gradient[np.abs(gradient) < _SPANNED * null.scale] = 0
    gradient[np.append(free, barred)] = 0
    return newton.solution(float(np.abs(gradient).max(initial=0)), gradient, status)


def starting_point(
    problem: Problem, objective: Objective, weights: Floats
) -> tuple[FitRows, Solution]:
    """The sample with these weights, and its fit at the largest useful penalty.

    The fit's `free` columns are those kept that can do without a penalty in this sample.
    """
    fit_rows, kept = sample(problem, objective.rows, weights), problem.kept
    null = null_solution(objective, fit_rows)
    if kept is None or not null.scale:
        return fit_rows, null
    if objective.loss.unbounded:
        return _balanced_start(problem, objective, fit_rows, null, kept)
    # A column that repeats others on these rows would extrapolate by rounding alone.
    columns = objective.design.work_on(kept.columns, keep=False)
    distinct = independent(columns.gram(np.sign(fit_rows.weights)))[1:]
    barred = np.append(kept.columns[~distinct], kept.barred)
    found = kept_solution(objective, fit_rows, null, kept.columns[distinct], barred)
    if distinct.all():
        return fit_rows, found
    known = _on_all_rows(problem, objective, fit_rows.weights > 0)
    pinned = _pinned(problem, objective, fit_rows, found)
    return fit_rows, replace(
        found, completion=completion_of(problem, kept, known, pinned)
    )


def for_held_out(
    problem: Problem, objective: Objective, training: FitRows, start: Solution
) -> Solution:
    """A fold's start, set to score a level that it has no finite effect for at the average."""
    if problem.kept is None or not start.free:
        return start
    free = start.indices[: start.free]
    terms = [term for term in problem.kept.terms if np.isin(term.columns, free).any()]
    if not any(term.coded for term in terms):
        return start
    pinned = _pinned(problem, objective, training, start)
    return replace(
        start, completion=completion_of(problem, Kept(terms), pinned, pinned)
    )


def _on_all_rows(problem: Problem, objective: Objective, flags: Bools) -> Bools:
    spread = np.zeros_like(problem.omega, dtype=bool)
    spread[objective.rows] = flags
    return spread


def _pinned(
    problem: Problem, objective: Objective, fit_rows: FitRows, fit: Solution
) -> Bools:
    """The sample's rows that have some weight, and an eta that is finite in the limit."""
    eta = objective.design.work_on(fit.indices, keep=False).predictor(fit.coefficients)
    curvature = objective.loss.curvature(objective.response, eta + objective.offset)
    omega = problem.omega[objective.rows] * (fit_rows.weights > 0)
    return _on_all_rows(problem, objective, weighty(omega * curvature))


def _unbalanceable(objective: Objective, fit_rows: FitRows, null: Solution) -> Ints:
    """The columns that are constant in the arm, at a value that is not the target's mean."""
    rows = np.flatnonzero(fit_rows.weights > 0)
    design = objective.design
    arm = design if len(rows) == design.n_rows else design.take(rows)
    return np.flatnonzero(
        arm.constant() & (np.abs(null.gradient) > 1e3 * EXACT * null.scale)
    )


def _balanced_start(
    problem: Problem, objective: Objective, whole: FitRows, null: Solution, kept: Kept
) -> tuple[FitRows, Solution]:
    """Give up the terms most at fault, until weights can balance the others.

    Such a term gets a penalty. A factor is left out, as a penalty would depend on its coding.
    """
    constant = _unbalanceable(objective, whole, null) if whole.mass else no_columns()
    known = weighty(problem.omega * _on_all_rows(problem, objective, whole.weights > 0))
    coded = Kept([term for term in kept.terms if term.coded]).columns
    while True:
        fit_rows, free = whole, kept.columns[~np.isin(kept.columns, constant)]
        barred = np.union1d(constant, coded)
        if completion := completion_of(problem, kept, known, known):
            fit_rows = replace(
                whole, linear=completion.carried(whole.mass, whole.linear)
            )
            free, barred = completion.free, np.union1d(barred, kept.columns)
        barred = np.setdiff1d(barred, free)
        found = kept_solution(objective, fit_rows, null, free, barred)
        if found.status == "converged" or not len(free):
            return fit_rows, replace(found, completion=completion)
        kept = Kept(_not_at_fault(objective, kept, found))


def _not_at_fault(objective: Objective, kept: Kept, failed: Solution) -> list[KeptTerm]:
    """The terms that do least to run a fit off. Factors are given up after other terms."""
    coefficients = np.zeros(objective.design.n_columns)
    coefficients[failed.indices] = np.nan_to_num(failed.coefficients[1:], nan=1e100)
    coefficients = np.clip(coefficients, -1e100, 1e100)

    def size(term: KeptTerm) -> float:
        of_term = coefficients[term.columns]
        if not term.coded:
            return float(np.abs(of_term).max(initial=0))
        working = objective.design.work_on(term.columns, keep=False)
        return float(working.predictor(np.append(0, of_term)).std())

    sizes = np.array([size(term) for term in kept.terms])
    guilty = [kept.terms[k] for k in np.flatnonzero(sizes >= sizes.max() / 2).tolist()]
    guilty = [term for term in guilty if not term.coded] or guilty
    gone = Kept(guilty).columns
    return [
        term
        for term in kept.terms
        if term not in guilty and not (term.coded and np.isin(term.margins, gone).any())
    ]
