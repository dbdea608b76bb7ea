"""Each method as a chain of fits, in which a fit's weights come from the one before.

Everything is written for one pair of groups. The `source` has the outcomes, and is weighted
to stand for the `target`. Its propensity score is the probability of being in the source,
for a row that is in one of the two. Other rows take no part in the fits.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.powers import Mixture
from causalcal.fitting.task import Role, Solved
from causalcal.lasso.losses import BINOMIAL, CALIBRATION, Family, Loss, bounded_exp
from causalcal.lasso.problem import Kept
from causalcal.lasso.protocol import Columns


@dataclass(frozen=True)
class PairData:
    """The groups are 0 or 1, `outcome` is 0 outside the source, and `weights` sum to 1."""

    design: Columns
    family: Family
    source: Floats
    target: Floats
    outcome: Floats
    weights: Floats
    cluster: Ints | None
    kept: Mapping[Role, Kept | None]
    mixtures: Mapping[int, Mixture]


# From the eta of the fit before: omega, and its derivative in that eta.
Weighting = Callable[[PairData, Floats], tuple[Floats, Floats]]


def _both(data: PairData, eta: Floats) -> tuple[Floats, Floats]:
    return data.source + data.target, np.zeros(len(eta))


def _source(data: PairData, eta: Floats) -> tuple[Floats, Floats]:
    return data.source, np.zeros(len(eta))


def inverse_odds(source: Floats, eta: Floats) -> Floats:
    """w = R_source (1 - pi) / pi, the weights that take the source to the target."""
    return source * bounded_exp(-eta)


def _inverse_odds(data: PairData, eta: Floats) -> tuple[Floats, Floats]:
    odds = inverse_odds(data.source, eta)
    return odds, -odds


def _outcome_variance(data: PairData, eta: Floats) -> tuple[Floats, Floats]:
    both, family = data.source + data.target, data.family
    return both * family.curvature(data.outcome, eta), both * family.curvature_slope(
        eta
    )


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
    """A pair's data and its fits, in order. The last fit of each role is the one used."""

    data: PairData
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
        return inverse_odds(self.data.source, self.propensity.solved.fit.eta)

    @cached_property
    def predicted(self) -> Floats:
        """m, the outcome model's mean on every row."""
        return self.outcome.solved.fitted

    @cached_property
    def phi(self) -> Floats:
        """R_target m + w (Y - m)."""
        data, predicted = self.data, self.predicted
        return data.target * predicted + self.odds * (data.outcome - predicted)
