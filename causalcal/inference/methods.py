"""Each method as a chain of fits, in which a fit's weights come from the one before.

Everything is written for one pair of groups. The `source` has the outcomes, and is weighted
to stand for the `target`. Its propensity score is the probability of being in the source,
for a row that is in one of the two. Other rows take no part in the fits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Floats
from causalcal.estimates.sampling import Sampling
from causalcal.fitting.task import Role, Solved
from causalcal.lasso.losses import BINOMIAL, CALIBRATION, Family, Loss, bounded_exp


@dataclass(frozen=True)
class PairRows:
    """`source` and `target` are 0 or 1, and `outcome` is 0 outside the source."""

    family: Family
    source: Floats
    target: Floats
    outcome: Floats
    sampling: Sampling


# From the eta of the fit before: omega, and its derivative in that eta.
Weighting = Callable[[PairRows, Floats], tuple[Floats, Floats]]


def _both(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    return rows.source + rows.target, np.zeros(len(eta))


def _source(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    return rows.source, np.zeros(len(eta))


def inverse_odds(source: Floats, eta: Floats) -> Floats:
    """w = R_source (1 - pi) / pi, the weights that take the source to the target."""
    return source * bounded_exp(-eta)


def _inverse_odds(rows: PairRows, eta: Floats) -> tuple[Floats, Floats]:
    odds = inverse_odds(rows.source, eta)
    return odds, -odds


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


def steps_of(method: str, family: Family) -> tuple[Step, ...]:
    """A method's fits. For a linear outcome, "two-step" has no use for its first."""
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

    def _last(self, role: Role) -> Stage:
        return next(s for s in reversed(self.stages) if s.solved.task.role == role)

    @property
    def propensity(self) -> Stage:
        return self._last("propensity")

    @property
    def outcome(self) -> Stage:
        return self._last("outcome")

    @cached_property
    def odds(self) -> Floats:
        """w, which is 0 outside the source."""
        return inverse_odds(self.rows.source, self.propensity.solved.fit.eta)

    @cached_property
    def predicted(self) -> Floats:
        """m, the outcome model's mean on every row."""
        return self.outcome.solved.fitted

    @cached_property
    def phi(self) -> Floats:
        """R_target m + w (Y - m)."""
        rows, predicted = self.rows, self.predicted
        return rows.target * predicted + self.odds * (rows.outcome - predicted)
