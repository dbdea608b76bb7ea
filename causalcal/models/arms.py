"""Fit the arms of an analysis, and keep a record of each fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from causalcal._types import Floats
from causalcal.design.dataset import Dataset
from causalcal.diagnostics.balance import arm_means
from causalcal.errors import NoSolutionError, Notes, listing
from causalcal.inference.methods import Arm, Observed, Role, fit_arm, steps_of
from causalcal.lasso.fit import Fit
from causalcal.lasso.losses import Family
from causalcal.lasso.problem import Problem
from causalcal.models.fitting import Fitter, Label, mirrored
from causalcal.models.options import Penalties
from causalcal.models.unpenalized import check_determined
from causalcal.results.records import FitRecord
from causalcal.results.single import PathSolver

_ABSURD = 1e30
ATT_ADVICE = (
    ' If the effect on the treated will do, estimand="ATT" does not need this arm.'
)


def with_balance(
    record: FitRecord, arm: int, problem: Problem, odds: Floats
) -> FitRecord:
    """A propensity score's record, with its arm's weights and weighted means."""
    means = arm_means(problem.design, problem.response, odds, problem.weights)
    return replace(record, arm=arm, means=means, odds=odds)


def _check_bounded(
    problem: Problem, found: Fit, label: Label, names: list[str]
) -> None:
    """Refuse a fit whose means, as a Poisson fit's can, are too large to compute with."""
    largest = np.abs(problem.loss.mean(found.eta)).max()
    if largest > _ABSURD * max(np.abs(problem.response).max(), 1):
        columns = found.indices[np.argsort(-np.abs(found.coefficients[1:]))]
        raise NoSolutionError(
            f"For rows outside its arm, {label.subject} predicts means of {largest:.1g} or "
            f"more, by extrapolating in {listing((names[j] for j in columns), 3)}. Look for "
            f"extreme values there, or use a larger penalty.{label.advice}"
        )


@dataclass
class Arms:
    """The fits of one method to the arms that an estimand needs."""

    data: Dataset
    family: Family
    treated: Floats
    outcome: Floats
    names: list[str]
    method: str
    penalties: Penalties
    fitted: dict[int, Arm] = field(default_factory=dict)
    records: dict[str, dict[int, FitRecord]] = field(
        default_factory=lambda: {"preliminary": {}, "propensity": {}, "outcome": {}}
    )
    paths: dict[tuple[str, int], PathSolver] = field(default_factory=dict)

    def count_fits(self, arms: tuple[int, ...]) -> int:
        shared = self.method == "rml" and len(arms) == 2
        return len(arms) * len(steps_of(self.method, self.family)) - shared

    def fit(self, arm: int, fitter: Fitter) -> None:
        member = self.treated if arm else 1 - self.treated
        outcome = np.where(member == 1, self.outcome, 0.0)
        observed = Observed(
            self.data.columns, self.family, member, outcome, self.data.weights
        )
        roles: list[str] = [step.role for step in steps_of(self.method, self.family)]
        slots = iter(["preliminary", *roles[1:]] if len(roles) == 3 else roles)

        def solve(role: Role, problem: Problem) -> Fit:
            return self._solve(arm, next(slots), role, problem, member, fitter)

        done = self.fitted[arm] = fit_arm(observed, self.method, solve)
        scores, problem = self.records["propensity"], done.final("propensity").problem
        scores[arm] = with_balance(scores[arm], arm, problem, done.odds)

    def _solve(
        self,
        arm: int,
        slot: str,
        role: Role,
        problem: Problem,
        member: Floats,
        fitter: Fitter,
    ) -> Fit:
        propensity = role == "propensity"
        shared = propensity and self.method == "rml"
        title = {"preliminary": "First outcome"}.get(slot, slot.capitalize())
        label = Label(
            title if shared else f"{title}, {self.names[arm]}",
            ATT_ADVICE if 0 in self.fitted else "",
            -1 if propensity and arm == 0 else 1,
        )
        notes = Notes()
        if shared and 0 in self.fitted:
            notes.extend(self.records[slot][0].notes)
            found = mirrored(self.fitted[0].final("propensity").fit)
        else:
            found = fitter.solve(problem, self.penalties[role, arm], label)
        check_determined(
            problem,
            found,
            member == 0,
            propensity=propensity,
            names=fitter.names,
            label=label,
            notes=notes,
        )
        _check_bounded(problem, found, label, fitter.names)
        self.records[slot][arm] = fitter.record(problem, found, label, notes)
        self.paths[slot, arm] = fitter.path_solver(problem, label)
        return found
