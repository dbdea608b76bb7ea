"""The building block: one pair of fits, which carries one group's outcomes to another.

E[phi] / E[R_target] is the mean that the source's outcomes would have, had its rows the
covariates of the target's. Every effect is arithmetic on such means.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.design.dataset import Dataset
from causalcal.inference.jackknife import Adjusted, adjusted_phi
from causalcal.inference.joint import ArmModel
from causalcal.inference.methods import Chain, PairRows, Stage, Step, steps_of
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.lasso.completion import weighty
from causalcal.solvers.lasso.fit import Penalty
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.lasso.problem import Kept, Problem
from causalcal.solvers.task import Role, Solved, Task, mirrored


@dataclass(frozen=True)
class PairPlan:
    """A pair to fit. The groups and the response are given by number."""

    source: int
    target: int
    # What its fits are called after their role, as in "Outcome, treated".
    name: str
    response: int = 0
    # What else to suggest if the source cannot stand in for the target.
    advice: str = ""
    # The response's name, if the question has several.
    subject: str = ""
    # Whether the target is too small to search for the propensity fit's penalty.
    small_target: bool = False
    # Whether the question has no groups but these two.
    alone: bool = True
    # Whether the source is carried to the overlap population of the two groups.
    to_overlap: bool = False

    @property
    def both(self) -> frozenset[int]:
        return frozenset((self.source, self.target))

    @property
    def reversed(self) -> bool:
        """A propensity score is reported for the later of its two groups."""
        return self.source < self.target


@dataclass(frozen=True)
class Pair(Chain):
    """The fits, with `odds`, `predicted` and `phi`, and what HC3 makes of them."""

    plan: PairPlan
    hc3: Adjusted


def _title(plan: PairPlan, step: Step) -> str:
    title = step.title
    if plan.subject and not step.ignores_outcome:
        title += f" for {plan.subject}"
    return title if step.symmetric and plan.alone else f"{title}, {plan.name}"


def _overlapping(rows: PairRows, eta: Floats, is_score: bool) -> Bools:
    """The target's rows that a fit must determine. A score of 0 or 1 only leaves a row out."""
    if is_score:
        return np.zeros_like(eta, dtype=bool)
    return (rows.target == 1) & weighty(BINOMIAL.curvature(rows.source, eta))


def task_of(
    plan: PairPlan,
    step: Step,
    rows: PairRows,
    data: Dataset,
    kept: Kept | None,
    penalty: Penalty,
    before: Floats,
    offset: Floats | float = 0.0,
) -> tuple[Task, Floats]:
    """A step's task, and how its omega follows the eta of the fit `before`."""
    is_score = step.role == "propensity"
    omega, omega_slope = step.weighting(rows, before)
    loss = step.loss or rows.family
    response = rows.source if is_score else rows.outcome
    if plan.small_target and is_score and isinstance(penalty, str):
        penalty = "largest"
    if is_score:
        offset = rows.assigned
    if is_score and rows.has_known_odds:
        kept, penalty = Kept([], np.arange(data.columns.n_columns)), "largest"
    weights = rows.sampling.weights
    task = Task(
        name=_title(plan, step),
        role=step.role,
        problem=Problem(data.columns, loss, response, omega, weights, kept, offset),
        penalty=penalty,
        target=rows.target == 1,
        needed=_overlapping(rows, before, is_score) if plan.to_overlap else None,
        advice=plan.advice,
        reversed=plan.reversed and is_score,
        mixtures=data.stored.powers.mixtures,
    )
    return task, omega_slope


def solve_or_share(task: Task, shared: Solved | None, fitter: Fitter) -> Solved:
    """`shared` is the same fit, or its mirror image, if another pair has made it already."""
    if shared is None:
        return fitter.solve(task)
    if shared.task.reversed == task.reversed:
        return shared
    return fitter.accept(task, mirrored(shared.fit), shared.notes)


def fit_pair(
    plan: PairPlan,
    rows: PairRows,
    data: Dataset,
    kept: Mapping[Role, Kept | None],
    method: str,
    penalties: Mapping[Role, Penalty],
    fitter: Fitter,
    shared: Solved | None = None,
    arm_model: ArmModel | None = None,
) -> Pair:
    """Run a method's fits. `shared` is the first, if another pair has made it already."""
    stages: list[Stage] = []
    eta = np.zeros_like(rows.source)
    for step in steps_of(method, rows.family, plan.to_overlap):
        start = arm_model if step.role == "outcome" else None
        offset = 0.0 if start is None else start.eta
        task, omega_slope = task_of(
            plan, step, rows, data, kept[step.role], penalties[step.role], eta, offset
        )
        if start is not None:
            task = replace(task, offset_terms=start.terms)
        solved = solve_or_share(task, None if stages else shared, fitter)
        stages.append(Stage(solved, omega_slope))
        eta = solved.fit.eta
    hc3 = adjusted_phi(Chain(rows, tuple(stages), arm_model=arm_model))
    return Pair(rows, tuple(stages), plan, hc3, arm_model=arm_model)
