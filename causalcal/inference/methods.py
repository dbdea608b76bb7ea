"""Each method as a chain of fits, in which a fit's weights come from the one before.

Everything is written for one pair of groups. The `source` has the outcomes, and is weighted
to stand for the `target`. Its propensity score is the probability of being in the source,
for a row that is in one of the two. Other rows take no part in the fits.

A pair may instead carry its source to the overlap population, which has the rows of both groups
in proportion to pi (1 - pi).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from causalcal._types import Floats
from causalcal.data.sampling import Sampling
from causalcal.inference.joint import ArmModel
from causalcal.solvers.lasso.losses import (
    BINOMIAL,
    CALIBRATION,
    Family,
    Loss,
    bounded_exp,
)
from causalcal.solvers.task import Role, Solved


@dataclass(frozen=True)
class PairRows:
    """`source` and `target` are 0 or 1, and `outcome` is 0 outside the source."""

    family: Family
    source: Floats
    target: Floats
    outcome: Floats
    sampling: Sampling
    to_overlap: bool = False
    # The offset of the propensity fit, and whether that fit is then only an intercept.
    assigned: Floats | float = 0.0
    has_known_odds: bool = False


# From the eta of the fit before: omega, and its derivative in that eta.
Weighting = Callable[[PairRows, Floats], tuple[Floats, Floats]]


def _both(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    return rows.source + rows.target, np.zeros_like(eta)


def _source(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    return rows.source, np.zeros_like(eta)


def inverse_odds(source: Floats, eta: Floats) -> Floats:
    """w = R_source (1 - pi) / pi, the weights that take the source to the target."""
    return source * bounded_exp(-eta)


def _inverse_odds(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    odds = inverse_odds(rows.source, eta)
    return odds, -odds


def _score_variance(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    variance = BINOMIAL.curvature(rows.source, eta)
    return rows.source * variance, rows.source * BINOMIAL.curvature_slope(eta)


def _outcome_variance(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    both, family = rows.source + rows.target, rows.family
    variance = family.curvature(rows.outcome, eta)
    return both * variance, both * family.curvature_slope(eta)


@dataclass(frozen=True)
class Step:
    """One fit of a method. Without a `loss` it is the outcome's, under its family."""

    title: str
    loss: Loss | None
    weighting: Weighting

    @property
    def role(self) -> Role:
        return "propensity" if self.loss else "outcome"

    @property
    def ignores_outcome(self) -> bool:
        """If so, one fit serves every response."""
        return self.weighting is _both

    @property
    def symmetric(self) -> bool:
        """Whether it is the same fit, mirrored, with the two groups exchanged."""
        return self.ignores_outcome and self.loss is BINOMIAL


_WEIGHTED_OUTCOME = Step("Outcome", None, _inverse_odds)
_PLAIN_OUTCOME = Step("Outcome", None, _source)
_WEIGHTED_CALIBRATION = Step("Propensity", CALIBRATION, _outcome_variance)

METHODS: dict[str, tuple[Step, ...]] = {
    "rcal": (Step("Propensity", CALIBRATION, _both), _WEIGHTED_OUTCOME),
    "rml": (Step("Propensity", BINOMIAL, _both), _PLAIN_OUTCOME),
    "rwcal": (_PLAIN_OUTCOME, _WEIGHTED_CALIBRATION),
    "two-step": (
        Step("First outcome", None, _source),
        _WEIGHTED_CALIBRATION,
        _WEIGHTED_OUTCOME,
    ),
}


# For the overlap population, the calibration loss is the ordinary logistic one.
_TO_OVERLAP = (
    Step("Propensity", BINOMIAL, _both),
    Step("Outcome", None, _score_variance),
)


def steps_of(method: str, family: Family, to_overlap: bool) -> tuple[Step, ...]:
    """A method's fits. For a linear outcome, "two-step" has no use for its first."""
    if to_overlap:
        return _TO_OVERLAP
    return METHODS["rcal" if method == "two-step" and family.quadratic else method]


@dataclass(frozen=True)
class Stage:
    """A finished step. `omega_slope` is how its omega follows the eta before it."""

    solved: Solved
    omega_slope: Floats


@dataclass(frozen=True)
class Chain:
    """A pair's rows and its fits, in order. The last fit of each role is the one used."""

    rows: PairRows
    stages: tuple[Stage, ...]
    # The joint model, if it is the outcome fit's offset.
    arm_model: ArmModel | None = field(default=None, kw_only=True)

    def _last(self, role: Role) -> Stage:
        return next(s for s in reversed(self.stages) if s.solved.task.role == role)

    @property
    def propensity(self) -> Stage:
        return self._last("propensity")

    @property
    def outcome(self) -> Stage:
        return self._last("outcome")

    @cached_property
    def score(self) -> Floats:
        """pi, the probability of being in the source."""
        return BINOMIAL.mean(self.propensity.solved.fit.eta)

    @cached_property
    def odds(self) -> Floats:
        """w, which is 0 outside the source. Towards the overlap population it is 1 - pi."""
        source, eta = self.rows.source, self.propensity.solved.fit.eta
        if self.rows.to_overlap:
            return source * BINOMIAL.mean(-eta)
        return inverse_odds(source, eta)

    @cached_property
    def base(self) -> Floats:
        """What m is averaged over: R_target, or (R_source - pi)^2 for the overlap."""
        if self.rows.to_overlap:
            return (self.rows.source - self.score) ** 2
        return self.rows.target

    @cached_property
    def predicted(self) -> Floats:
        """m, the outcome model's mean on every row."""
        return self.outcome.solved.fitted

    @cached_property
    def phi(self) -> Floats:
        """base m + w (Y - m)."""
        predicted = self.predicted
        return self.base * predicted + self.odds * (self.rows.outcome - predicted)

    def whole_weights(self, gaps: Floats, slope: Floats) -> Floats:
        """The weights whose imbalance in a column is what an error in its coefficient costs.

        `gaps` are each row's base less its response's weight through all the fits, times the
        `slope` of its mean in eta. In a linear model this gives back those weights.
        """
        mass = self.rows.sampling.weights * self.base
        return self.base - gaps * (mass.sum() / max(float(mass @ slope), 1e-300))

    @property
    def score_slope(self) -> Floats:
        """The derivative of phi, less the mean times its base, in the propensity fit's eta."""
        rows, residual = self.rows, self.rows.outcome - self.predicted
        if not rows.to_overlap:
            return -self.odds * residual
        weights, score = rows.sampling.weights, self.score
        spread = self.predicted - weights @ self.phi / (weights @ self.base)
        moves = rows.source * residual + 2 * (rows.source - score) * spread
        return -score * (1 - score) * moves

    @property
    def mixed_slope(self) -> Floats:
        """The derivative of that in m."""
        if not self.rows.to_overlap:
            return self.odds
        score = self.score
        return score * (1 - score) * (2 * score - self.rows.source)
