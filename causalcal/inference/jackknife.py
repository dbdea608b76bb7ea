"""HC3: augmented values that allow for the fits adapting to each row.

Hold the standardization, the penalties, the selected columns and their signs fixed. Each
fit then solves E[omega * slope * f] = constant over its selected columns. Let d be the
derivative of the estimate in that fit's eta, row by row. A row's weight moves the
estimate through this fit by

    omega * slope * f'a,   where  a = -H^-1 E[d f]  and  H = E[omega * curvature * f f'],

and since omega follows the fit before, `omega_slope * slope * f'a` joins that fit's d.
So one backward pass along the chain serves every method. Last, each residual of an
outcome fit is replaced by what it would be had the fit not seen that row or cluster.
"""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.inference.methods import Arm, Stage, fitted_means
from causalcal.lasso.working_set import WorkingSet

_RANK_TOLERANCE = 1e-13
_FULL_LEVERAGE = 1 - 1e-6


@dataclass(frozen=True)
class Adjusted:
    """An arm's adjusted phi, and how many rows or clusters had a leverage of 1."""

    phi: Floats
    full_leverage: int


class _Linearized:
    """A fit's selected columns and the inverse of its Hessian there."""

    def __init__(self, stage: Stage) -> None:
        problem, eta = stage.problem, stage.fit.eta
        self.columns = WorkingSet(problem.design, stage.fit.indices, keep=False)
        self.mass = problem.weights * problem.omega
        self.curvature = problem.loss.curvature(problem.response, eta)
        hessian = self.columns.gram(self.mass * self.curvature)
        sizes, vectors = np.linalg.eigh(hessian)
        # Collinear columns change no fitted value, so their directions are left out.
        kept = sizes > _RANK_TOLERANCE * sizes[-1]
        self.whiten = (vectors[:, kept] / np.sqrt(sizes[kept])).T

    def response_to(self, pull: Floats) -> Floats:
        """f'H^-1 sum_i pull_i f_i, on each row."""
        total = self.columns.total(pull)
        return self.columns.predictor(self.whiten.T @ (self.whiten @ total))

    def without_row(self, residual: Floats) -> tuple[Floats, int]:
        """r / (1 - h). At h = 1 there is no fit without the row, and r stays."""
        lengths = [
            ((self.whiten @ f) ** 2).sum(axis=0) for _, f in self.columns.blocks()
        ]
        leverage = self.mass * self.curvature * np.concatenate(lengths)
        full = leverage > _FULL_LEVERAGE
        return residual / np.where(full, 1, 1 - leverage), int(full.sum())

    def without_cluster(self, residual: Floats, cluster: Ints) -> tuple[Floats, int]:
        """(I - H_gg)^-1 r_g for each cluster g, but for directions of leverage 1."""
        fitted = np.flatnonzero(self.mass > 0)
        fitted = fitted[np.argsort(cluster[fitted], kind="stable")]
        adjusted, full = residual.copy(), 0
        for rows in np.split(fitted, np.flatnonzero(np.diff(cluster[fitted])) + 1):
            f = self.whiten @ self.columns.design.columns(self.columns.indices, rows)
            mass, curvature = self.mass[rows], self.curvature[rows]
            axes, roots, _ = np.linalg.svd(f * np.sqrt(mass * curvature), False)
            kept = roots**2 <= _FULL_LEVERAGE
            along = axes[:, kept].T @ f
            pull = along @ (mass * residual[rows]) / (1 - roots[kept] ** 2)
            adjusted[rows] += curvature * (pull @ along)
            full += not kept.all()
        return adjusted, full


def adjusted_phi(arm: Arm, cluster: Ints | None, leverage: bool = True) -> Adjusted:
    """The derivative of E[phi] in each row's weight, shifted to have that mean."""
    data, odds, predicted = arm.data, arm.odds, arm.predicted
    outcome, propensity = arm.final("outcome"), arm.final("propensity")
    residual = data.member * (data.outcome - predicted)
    phi, full = predicted + residual, 0
    passed = np.zeros_like(phi)
    for stage in reversed(arm.stages):
        problem, fit = stage.problem, _Linearized(stage)
        if stage is outcome:
            passed = passed + (1 - data.member - odds) * fit.curvature
        elif stage is propensity:
            passed = passed - odds * residual
        reply = -fit.response_to(data.weights * passed)
        if stage.role == "propensity":
            slope = own = problem.loss.slope(problem.response, stage.fit.eta)
        else:
            slope = own = data.member * (
                fitted_means(problem, stage.fit) - data.outcome
            )
            if leverage and cluster is None:
                own, count = fit.without_row(slope)
                full = max(full, count)
            elif leverage and cluster is not None:
                own, count = fit.without_cluster(slope, cluster)
                full = max(full, count)
        phi = phi + (problem.omega * reply - (odds if stage is outcome else 0)) * own
        passed = stage.omega_slope * slope * reply
    return Adjusted(phi + data.weights @ (arm.augmented - phi), full)
