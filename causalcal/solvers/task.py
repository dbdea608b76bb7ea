"""What a fit is for, and the record of how it went."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.design.powers import Mixture
from causalcal.notes import Note
from causalcal.solvers.lasso.fit import Fit, Penalty
from causalcal.solvers.lasso.problem import Problem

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
    # The problem's offset, as some columns and their coefficients after an intercept's. Those
    # past the problem's own columns are the bends of a score.
    offset_terms: tuple[Ints, Floats] | None = None

    @property
    def subject(self) -> str:
        return f"the fit '{self.name}'"

    def with_offset(self, fit: Fit) -> Fit:
        """The fit with the coefficients of its whole eta."""
        if self.offset_terms is None:
            return fit
        used = np.union1d(fit.indices, self.offset_terms[0])
        total = np.zeros(len(used) + 1)
        for indices, coefficients in (
            (fit.indices, fit.coefficients),
            self.offset_terms,
        ):
            total[np.append(0, 1 + np.searchsorted(used, indices))] += coefficients
        return replace(fit, indices=used, coefficients=total)

    def reported(self, fit: Fit) -> Fit:
        """The fit in the user's columns, and for the odds of the later group."""
        fit = self.with_offset(fit)
        if not self.mixtures.keys().isdisjoint(fit.indices.tolist()):
            b = np.zeros(max(self.problem.design.n_columns, fit.indices.max() + 1))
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
    notes: tuple[Note, ...] = ()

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
