"""Each method as a chain of fits, in which a fit's weights come from the one before.

Everything is written for one arm. `member` marks its rows, and its propensity score is
the probability of being in it. Arm 0 is the same code with 1 - T for T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from causalcal._types import Floats
from causalcal.lasso.fit import Fit
from causalcal.lasso.losses import BINOMIAL, CALIBRATION, Family, Loss, bounded_exp
from causalcal.lasso.problem import Problem
from causalcal.lasso.protocol import Columns

Role = Literal["propensity", "outcome"]


@dataclass(frozen=True)
class Observed:
    """One arm's data. `outcome` is 0 outside the arm, and `weights` sum to 1."""

    design: Columns
    family: Family
    member: Floats
    outcome: Floats
    weights: Floats


# From the eta of the fit before: omega, and its derivative in that eta.
Weighting = Callable[[Observed, Floats], tuple[Floats, Floats]]


def _everyone(data: Observed, eta: Floats) -> tuple[Floats, Floats]:
    return np.ones_like(eta), np.zeros_like(eta)


def _members(data: Observed, eta: Floats) -> tuple[Floats, Floats]:
    return data.member, np.zeros_like(eta)


def inverse_odds(member: Floats, eta: Floats) -> Floats:
    """w = T (1 - pi) / pi, so that T / pi = T + w."""
    return member * bounded_exp(-eta)


def _inverse_odds(data: Observed, eta: Floats) -> tuple[Floats, Floats]:
    odds = inverse_odds(data.member, eta)
    return odds, -odds


def _outcome_variance(data: Observed, eta: Floats) -> tuple[Floats, Floats]:
    return data.family.curvature(data.outcome, eta), data.family.curvature_slope(eta)


@dataclass(frozen=True)
class Step:
    """One fit of a method. Without a `loss` it is the outcome's, under its family."""

    loss: Loss | None
    weighting: Weighting

    @property
    def role(self) -> Role:
        return "propensity" if self.loss else "outcome"


_WEIGHTED_CALIBRATION = (Step(None, _members), Step(CALIBRATION, _outcome_variance))

METHODS: dict[str, tuple[Step, ...]] = {
    "rcal": (Step(CALIBRATION, _everyone), Step(None, _inverse_odds)),
    "rml": (Step(BINOMIAL, _everyone), Step(None, _members)),
    "rwcal": _WEIGHTED_CALIBRATION,
    "two-step": (*_WEIGHTED_CALIBRATION, Step(None, _inverse_odds)),
}


def steps_of(method: str, family: Family) -> tuple[Step, ...]:
    """A method's fits. For a linear outcome, "two-step" has no use for its first."""
    return METHODS["rcal" if method == "two-step" and family.quadratic else method]


@dataclass(frozen=True)
class Stage:
    """A finished step. `omega_slope` is how its omega follows the eta before it."""

    role: Role
    problem: Problem
    fit: Fit
    omega_slope: Floats


@dataclass(frozen=True)
class Arm:
    """An arm's data and its chain of fits. The last fit of each role is the one used."""

    data: Observed
    stages: tuple[Stage, ...]

    def final(self, role: Role) -> Stage:
        return next(stage for stage in reversed(self.stages) if stage.role == role)

    @cached_property
    def odds(self) -> Floats:
        return inverse_odds(self.data.member, self.final("propensity").fit.eta)

    @cached_property
    def predicted(self) -> Floats:
        """m, the outcome model's mean on every row."""
        return fitted_means(self.final("outcome").problem, self.final("outcome").fit)

    @cached_property
    def augmented(self) -> Floats:
        """phi = m + (T / pi)(Y - m)."""
        member, predicted = self.data.member, self.predicted
        own = np.where(member == 1, self.data.outcome, predicted)
        return own + self.odds * (self.data.outcome - predicted)


def fitted_means(problem: Problem, fit: Fit) -> Floats:
    """psi(eta). A constant response gives that constant, which eta may only approach."""
    if (constant := problem.constant_response) is not None:
        return np.full_like(fit.eta, constant)
    return problem.loss.mean(fit.eta)


def fit_arm(data: Observed, method: str, fitter: Callable[[Role, Problem], Fit]) -> Arm:
    """Run a method's chain. `fitter` solves each problem, and so owns the penalties."""
    stages = []
    eta = np.zeros_like(data.member)
    for step in steps_of(method, data.family):
        omega, omega_slope = step.weighting(data, eta)
        response = data.member if step.loss else data.outcome
        loss = step.loss or data.family
        problem = Problem(data.design, loss, response, omega, data.weights)
        stages.append(
            Stage(step.role, problem, fitter(step.role, problem), omega_slope)
        )
        eta = stages[-1].fit.eta
    return Arm(data, tuple(stages))
