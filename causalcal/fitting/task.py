"""What a fit is for, and the record of how it went."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.design.powers import Mixture
from causalcal.lasso.fit import Fit, Penalty
from causalcal.lasso.problem import Problem

Role = Literal["propensity", "outcome"]


@dataclass(frozen=True)
class Task:
    """A problem, its penalty, and what to call it in a message."""

    name: str
    role: Role
    problem: Problem
    penalty: Penalty
    # The rows that the fitted group must stand in for. None for a plain regression.
    target: Bools | None = None
    # Those of them that it must determine, if not all.
    needed: Bools | None = None
    # What else to suggest if it has no solution.
    advice: str = ""
    # Whether its coefficients are reported for the odds of the other group.
    reversed: bool = False
    # The solver's columns that are mixtures of the user's.
    mixtures: Mapping[int, Mixture] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        return f"the fit '{self.name}'"

    def reported(self, fit: Fit) -> Fit:
        """The fit in the user's columns, and for the odds of the later group."""
        if not self.mixtures.keys().isdisjoint(fit.indices.tolist()):
            b = np.zeros(self.problem.design.n_columns)
            for j, value in zip(
                fit.indices.tolist(), fit.coefficients[1:], strict=True
            ):
                columns, multiples = self.mixtures.get(j, (j, 1.0))
                b[columns] += multiples * value
            used = np.union1d(np.flatnonzero(b), fit.indices)
            fit = replace(
                fit, indices=used, coefficients=np.append(fit.coefficients[0], b[used])
            )
        return mirrored(fit) if self.reversed else fit


@dataclass(frozen=True)
class Solved:
    """A task, its fit, and the notes that it earned."""

    task: Task
    fit: Fit
    notes: tuple[str, ...] = ()

    @property
    def fitted(self) -> Floats:
        """psi(eta) on every row, as it is reported."""
        problem = self.task.problem
        # eta may only approach the link of a constant response.
        if (constant := problem.constant_response) is not None:
            return np.full_like(self.fit.eta, constant)
        return problem.loss.mean(self.task.reported(self.fit).eta)


def mirrored(fit: Fit) -> Fit:
    """The same logistic fit, for the odds of the other group."""
    return replace(fit, coefficients=-fit.coefficients, eta=-fit.eta)
