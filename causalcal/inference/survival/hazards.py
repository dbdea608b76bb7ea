"""An arm's lasso Cox fits: of the event, of a competing event, and of censoring."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT
from causalcal.inference.analysis import Analysis
from causalcal.inference.survival.steps import Endings
from causalcal.notes import Notes
from causalcal.scale import looked_up
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.lasso.fit import Penalty
from causalcal.solvers.lasso.losses import COX, bounded_exp
from causalcal.solvers.lasso.problem import Kept, Problem
from causalcal.solvers.task import Solved, Task

TITLES = {EVENT: "Event", COMPETING: "Competing event", CENSORED: "Censoring"}
# With fewer endings of a kind, its hazard has no covariates. A kept column needs as many.
FEWEST_ENDINGS = 5


@dataclass(frozen=True)
class RiskSets:
    """One way to end, in one arm. `weights` are 0 outside it."""

    endings: Endings
    end: int
    weights: Floats
    n_steps: int

    @property
    def ended(self) -> Bools:
        return (self.endings.how == self.end) & (self.weights > 0)

    def baseline(self, relative: Floats | float) -> Floats:
        """Breslow's, by step, for these relative hazards."""
        last = self.endings.last_at_risk(self.end)
        leaving = np.bincount(last + 1, self.weights * relative, self.n_steps + 1)[1:]
        at_risk = np.cumsum(leaving[::-1])[::-1]
        ending = np.bincount(self.endings.step, self.weights * self.ended, self.n_steps)
        return ending / np.where(ending > 0, at_risk, 1)

    def exposure(self, relative: Floats | float) -> Floats:
        """The baseline that each row has been through."""
        cumulative = np.append(0, np.cumsum(self.baseline(relative)))
        return (self.weights > 0) * looked_up(
            cumulative, self.endings.last_at_risk(self.end) + 1
        )

    def offset(self, eta: Floats) -> Floats:
        """Its logarithm, and 0 in the rows that were never at risk."""
        exposure = self.exposure(bounded_exp(eta))
        return np.log(np.where(exposure > 0, exposure, 1))


@dataclass(frozen=True)
class Hazard:
    """Row i's is `baseline[k] * relative[i]` in step k. `crude` is that without covariates."""

    baseline: Floats
    crude: Floats
    relative: Floats
    solved: Solved | None = None

    @classmethod
    def without_covariates(cls, sets: RiskSets) -> "Hazard":
        crude = sets.baseline(1.0)
        return cls(crude, crude, np.ones_like(sets.weights))


ArmHazards = Mapping[int, Hazard]


def risk_sets(
    analysis: Analysis, endings: Endings, n_steps: int, arm: int
) -> list[RiskSets]:
    weights = analysis.sampling.weights * analysis.groups.indicator(arm)
    return [RiskSets(endings, end, weights, n_steps) for end in TITLES]


def has_covariates(sets: RiskSets) -> bool:
    return bool(sets.ended.sum() >= FEWEST_ENDINGS)


def fit_hazard(
    analysis: Analysis, sets: RiskSets, arm: int, penalty: Penalty, fitter: Fitter
) -> Hazard:
    """The penalty is chosen beside the baseline that has no covariates."""
    if not has_covariates(sets):
        return Hazard.without_covariates(sets)
    data, count = analysis.data, int(sets.ended.sum())
    name, said = f"{TITLES[sets.end]}, {analysis.groups.names[arm]}", Notes()
    kept: Kept | None = analysis.kept if analysis.kept.terms else None
    if kept and penalty != 0 and count < FEWEST_ENDINGS * len(kept.columns):
        kept = None
        said.add(
            "hazard_penalizes_kept",
            "Only {rows:row} end in the way that {fit} is about, too few for the kept columns, "
            "so it penalizes them. The weights and the correction keep them.",
            rows=count,
            fit=f"the fit '{name}'",
        )
    problem = Problem(
        design=data.columns,
        loss=COX,
        response=sets.ended.astype(float),
        omega=(sets.exposure(1.0) > 0).astype(float),
        weights=data.sampling.weights,
        kept=kept,
        offset=sets.offset(np.zeros_like(sets.weights)),
    )
    task = Task(name, "outcome", problem, penalty, mixtures=data.stored.powers.mixtures)
    solved = fitter.solve(task, tuple(said), sets.offset)
    relative = bounded_exp(solved.fit.eta - solved.task.problem.offset)
    return Hazard(sets.baseline(relative), sets.baseline(1.0), relative, solved)
