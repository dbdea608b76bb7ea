"""From an arm's hazards, each row's risk by each step, and its pseudo-outcome.

With S the chance of no event of either kind, F that of the event, G that of not being censored,
and dM the censoring that happened less that which was expected, a row that ends in step s has

    Y*_k = 1{the event, s <= k} / G_{s-1} + sum_{j<k} (F_k - F_j) / (S_j G_j) dM_j

Its mean given the covariates is the risk, if the model of censoring is right or those of the
events are (Rubin and van der Laan 2007). Arrays are by step and then by row.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT
from causalcal.inference.survival.hazards import ArmHazards
from causalcal.inference.survival.steps import Endings
from causalcal.scale import stored_of

# The rows to work on at a time.
BLOCK = 512
# It keeps S G above 0, as a number.
_MOST_HAZARD = 300.0


def _stretch(chance: Floats) -> Floats:
    """The factor that makes 1 - exp(-hazard) equal to a step's crude chance.

    With it no chance passes 1, and without covariates they are Kaplan and Meier's.
    """
    chance = np.clip(chance, 1e-300, 1 - 1e-15)
    return -np.log1p(-chance) / chance


def _before(values: Floats, first: float) -> Floats:
    """Each step's value at the end of the one before."""
    return np.vstack([np.full((1, values.shape[1]), first), values[:-1]])


@dataclass(frozen=True)
class ArmCurves:
    """`member` is 1 in the arm's own rows, which are the only ones with a pseudo-outcome."""

    hazards: ArmHazards
    endings: Endings
    member: Floats

    @cached_property
    def stored(self) -> "ArmCurves":
        """With each stored row once, which is how `at` counts them."""
        hazards = {
            end: replace(hazard, solved=None) for end, hazard in self.hazards.items()
        }
        return stored_of(replace(self, hazards=hazards))

    @cached_property
    def rates(self) -> dict[int, Floats]:
        """By way to end, the baseline in each step."""
        hazards = self.hazards
        of_events = _stretch(hazards[EVENT].crude + hazards[COMPETING].crude)
        return {
            EVENT: hazards[EVENT].baseline * of_events,
            COMPETING: hazards[COMPETING].baseline * of_events,
            CENSORED: hazards[CENSORED].baseline * _stretch(hazards[CENSORED].crude),
        }

    def _staying(self, ends: tuple[int, ...], rows: Ints) -> Floats:
        """The chance of none of these ways to end, by the end of each step."""
        baselines = np.cumsum([self.rates[end] for end in ends], axis=1)
        relative = np.array([self.hazards[end].relative[rows] for end in ends])
        return np.exp(np.maximum(-baselines.T @ relative, -_MOST_HAZARD))

    def _gains(self, free: Floats, rows: Ints) -> Floats:
        """F_k - F_{k-1}, from S."""
        gains = _before(free, 1.0) - free
        if not self.rates[COMPETING].any():
            return gains
        own, other = (
            np.outer(self.rates[end], self.hazards[end].relative[rows])
            for end in (EVENT, COMPETING)
        )
        return gains * own / np.maximum(own + other, 1e-300)

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """F, and Y* - F. The second is 0 outside the arm."""
        free = self._staying((EVENT, COMPETING), rows)
        gains = self._gains(free, rows)
        risks, in_arm = np.cumsum(gains, axis=0), self.member[rows] == 1
        residuals = np.zeros_like(risks)
        residuals[:, in_arm] = (
            self._pseudo(rows[in_arm], free[:, in_arm], gains[:, in_arm])
            - risks[:, in_arm]
        )
        return risks, residuals

    def _pseudo(self, rows: Ints, free: Floats, gains: Floats) -> Floats:
        endings, step = self.endings.take(rows), np.arange(len(free))[:, None]
        seen = (step == endings.step) & (endings.how == EVENT)
        if not self.rates[CENSORED].any():
            return np.cumsum(seen, axis=0, dtype=float)
        followed = self._staying((CENSORED,), rows)
        earlier = _before(followed, 1.0)
        # dM / G is 1 / G_{j-1} for a row censored in step j, and 1 / G_{j-1} - 1 / G_j for one
        # that stays.
        at_risk = step <= endings.last_at_risk(CENSORED)
        stays = step < endings.step
        surprises = (at_risk / earlier - stays / followed) / free
        return np.cumsum(
            seen / earlier + gains * _before(np.cumsum(surprises, 0), 0.0), axis=0
        )
