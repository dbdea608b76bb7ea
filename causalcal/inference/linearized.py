"""How a fit answers to small changes, with its selected columns and their signs held."""

import numpy as np

from causalcal._types import Floats, Ints, Rows
from causalcal.inference.methods import Stage
from causalcal.lasso.working_set import WorkingSet

_RANK_TOLERANCE = 1e-13
_FULL_LEVERAGE = 1 - 1e-6


class Linearized:
    """A fit as the solution of E[omega * slope * f] = constant, over its selected columns.

    Its Hessian is H = E[omega * curvature * f f'].
    """

    def __init__(self, stage: Stage) -> None:
        task, fit = stage.solved.task, stage.solved.fit
        problem, eta = task.problem, fit.eta
        self.stage, self.omega = stage, problem.omega
        self.columns = WorkingSet(problem.design, fit.indices, keep=False)
        self.mass = problem.weights * problem.omega
        self.curvature = problem.loss.curvature(problem.response, eta)
        if task.role == "outcome":
            self.slope = stage.solved.fitted - problem.response
        else:
            self.slope = problem.loss.slope(problem.response, eta)
        sizes, vectors = np.linalg.eigh(self.columns.gram(self.mass * self.curvature))
        # Collinear columns change no fitted value, so their directions are left out.
        kept = sizes > _RANK_TOLERANCE * sizes[-1]
        self._whiten = (vectors[:, kept] / np.sqrt(sizes[kept])).T

    def whitened(self, rows: Rows) -> Floats:
        """The selected columns, in coordinates where H is the identity."""
        return self._whiten @ self.columns.design.columns(self.columns.indices, rows)

    def response_to(self, pull: Floats) -> Floats:
        """f'H^-1 sum_i pull_i f_i, on each row."""
        total = self.columns.total(pull)
        return self.columns.predictor(self._whiten.T @ (self._whiten @ total))

    def left_out(self, cluster: Ints | None) -> tuple[Floats, int]:
        """How each row's eta moves if the fit loses that row, or its cluster.

        For a row, this takes its slope to slope / (1 - h), where h is its leverage. Also
        returned is the number of rows or clusters with a leverage of 1. No fit exists
        without those, and in that direction nothing is moved.
        """
        if cluster is not None:
            return self._cluster_left_out(cluster)
        lengths = [(self.whitened(rows) ** 2).sum(axis=0) for rows in self.columns.rows]
        reach = self.mass * np.concatenate(lengths)
        leverage = reach * self.curvature
        full = leverage > _FULL_LEVERAGE
        return reach * self.slope / np.where(full, np.inf, 1 - leverage), int(
            full.sum()
        )

    def _cluster_left_out(self, cluster: Ints) -> tuple[Floats, int]:
        fitted = np.flatnonzero(self.mass > 0)
        fitted = fitted[np.argsort(cluster[fitted], kind="stable")]
        moves, full = np.zeros_like(self.slope), 0
        for rows in np.split(fitted, np.flatnonzero(np.diff(cluster[fitted])) + 1):
            f, mass = self.whitened(rows), self.mass[rows]
            axes, roots, _ = np.linalg.svd(
                f * np.sqrt(mass * self.curvature[rows]), False
            )
            lost = roots**2 > _FULL_LEVERAGE
            # The inverse Hessian without the cluster is the identity, but along these axes.
            gain = 1 / np.where(lost, np.inf, 1 - roots**2) - 1
            score = f @ (mass * self.slope[rows])
            moves[rows] = (score + axes @ (gain * (score @ axes))) @ f
            full += bool(lost.any())
        return moves, full
