"""A ridge GLM's posterior: its mode, and how that moves without a row or a cluster.

The priors are independent normals, with variances from MacKay's (1992) evidence iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cholesky
from scipy.linalg.lapack import dtrtri
from scipy.special import digamma

from causalcal._types import Floats, Ints
from causalcal.data.sampling import effective_size
from causalcal.scale import by_row, counts_of
from causalcal.solvers.lasso.leverage import by_size, cluster_shifts
from causalcal.solvers.lasso.losses import BINOMIAL, Family
from causalcal.solvers.lasso.problem import Working
from causalcal.solvers.ridge.interacted import Interacted

# Of a variance, the least share that one round leaves.
_LEAST_LEFT = 1e-4
# The first guess at a kind's usual variance counts as so many coefficients.
_WORTH_OF_GUESS = 4.0
_MOST_STEPS, _MOST_HALVINGS, _CLOSE = 50, 60, 1e-8
# Shares of the noise at the start, and of the Hessian's diagonal. They let a fit be exact.
_LEAST_NOISE, _JITTER = 1e-8, 1e-12


@dataclass(frozen=True)
class Prior:
    """Each array has a value for each coefficient.

    Coefficients with the same number in `ties` have one variance. It is drawn towards that
    which is usual in its kind, as if by `firmness` more coefficients. A firmness of 0 means
    that the variance is not learnt.
    """

    variances: Floats
    ties: Ints
    kinds: Ints
    firmness: Floats

    @classmethod
    def joined(cls, parts: Sequence["Prior"]) -> "Prior":
        return cls(
            np.concatenate([part.variances for part in parts]),
            np.concatenate([part.ties for part in parts]),
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.firmness for part in parts]),
        )

    def first(self, count: int) -> "Prior":
        """That of so many of the coefficients."""
        leading = slice(count)
        return Prior(
            self.variances[leading],
            self.ties[leading],
            self.kinds[leading],
            self.firmness[leading],
        )

    def updated(
        self, coefficients: Floats, posterior: Floats, guess: Floats
    ) -> "Prior":
        """After a fit with these coefficients, and these `posterior` variances.

        `guess` has the variances that the iteration began with.
        """
        # How far the data, and not the prior, determine each coefficient.
        used = np.clip(1 - posterior / self.variances, 1e-9, 1)
        squares, totals, counts = (
            np.bincount(self.ties, values)[self.ties]
            for values in (coefficients**2, used, np.ones(len(used)))
        )
        logs = np.log(squares / totals + _LEAST_LEFT * self.variances)
        # The logarithm of a mean of squares falls short of that of their variance by this.
        logs += np.log(counts / 2) - digamma(counts / 2)
        variances = self.variances.copy()
        for kind in np.unique(self.kinds[self.firmness > 0]):
            of_kind = self.kinds == kind
            evidence = np.append(logs[of_kind], np.log(guess[of_kind][0]))
            worth = np.append(used[of_kind] / counts[of_kind], _WORTH_OF_GUESS)
            usual = np.exp(np.average(evidence, weights=worth))
            firmness = self.firmness[of_kind]
            variances[of_kind] = (squares[of_kind] + firmness * usual) / (
                totals[of_kind] + firmness
            )
        return replace(self, variances=variances)


@dataclass(frozen=True)
class Observed:
    """A response. Its `weights` have mean 1 in the rows that have it, and are 0 elsewhere."""

    family: Family
    values: Floats
    weights: Floats

    def scores(self, eta: Floats) -> Floats:
        return -self.weights * self.family.slope(self.values, eta)

    def information(self, eta: Floats) -> Floats:
        return self.weights * self.family.curvature(self.values, eta)

    def noise(self, eta: Floats, relevance: Floats | float = 1.0) -> float:
        """The variance of the scores over their information: sigma^2, in a linear fit."""
        variance = np.sum(relevance * self.scores(eta) ** 2)
        return float(variance / max(np.sum(relevance * self.information(eta)), 1e-300))

    @property
    def has_fixed_noise(self) -> bool:
        """Whether a closer fit says nothing of the noise."""
        return self.family is BINOMIAL


@dataclass(frozen=True)
class Ridge:
    """A fit. `whiten` is a matrix W for which W H W' is the identity, with H the Hessian."""

    columns: Interacted
    prior: Prior
    noise: float
    coefficients: Floats
    eta: Floats
    whiten: Floats

    def reply(self, total: Floats) -> Floats:
        """How each row's score moves a sum of multiples, `total`, of the coefficients."""
        return self.columns.predictor(self.whiten @ total @ self.whiten)


def fit_ridge(
    columns: Interacted,
    observed: Observed,
    offset: Floats,
    prior: Prior,
    noise: float,
    rounds: int = 0,
    learn_noise: bool = False,
) -> Ridge:
    """Newton steps from the `offset`. Each of the first `rounds` also updates the prior.

    Every step descends, and the fit is only the offset of others whose convergence is checked.
    So one that runs out of steps is used as it stands.
    """
    family, least = observed.family, _LEAST_NOISE * noise
    units = effective_size(observed.weights)
    b, eta, gram = np.zeros(len(prior.variances)), offset, None
    guess = prior.variances
    for number in range(rounds + _MOST_STEPS):
        if gram is None or not family.quadratic:
            gram = columns.gram(observed.information(eta))
        ridge = noise / prior.variances
        lower = cholesky(gram + np.diag(ridge + _JITTER * gram.diagonal()), lower=True)
        whiten = dtrtri(lower, lower=1, overwrite_c=1)[0]
        half = whiten @ (columns.total(observed.scores(eta)) - ridge * b)
        step = half @ whiten
        move = columns.predictor(step)
        share = descending(observed, ridge, b, eta, step, move)
        b, eta = b + share * step, eta + share * move
        if number < rounds:
            posterior = noise * np.einsum("ij,ij->j", whiten, whiten)
            if learn_noise:
                used = np.sum(1 - posterior / prior.variances)
                noise = max(observed.noise(eta) / max(1 - used / units, 0.05), least)
            prior = prior.updated(b, posterior, guess)
        elif family.quadratic or half @ half < _CLOSE * noise:
            break
    return Ridge(columns, prior, noise, b, eta, whiten)


def descending(
    observed: Observed,
    ridge: Floats,
    b: Floats,
    eta: Floats,
    step: Floats,
    move: Floats,
) -> float:
    """The share of a step that lowers the objective."""

    def objective(share: float) -> float:
        losses = observed.family.value(observed.values, eta + share * move)
        return float(observed.weights @ losses + ridge @ (b + share * step) ** 2 / 2)

    if observed.family.quadratic:
        return 1.0
    before = objective(0.0)
    shares = (0.5**k for k in range(_MOST_HALVINGS))
    return next((s for s in shares if objective(s) <= before + 1e-9 * abs(before)), 0.0)


def moves_by_block(fit: Ridge, observed: Observed, cluster: Ints | None) -> Floats:
    """The move of each block's predictor before its multiplier, so that any arm's follows."""
    columns, eta = fit.columns, fit.eta
    whiten = fit.whiten @ block_diag(*columns.bases).T
    derivatives = observed.information(eta), -observed.scores(eta)
    rows = (
        observed.weights > 0,
        *derivatives,
        columns.multipliers,
        cluster,
        counts_of(eta),
    )
    return by_row(_moves, columns.working, whiten, *rows, like=(len(columns.bases),))


def _moves(
    working: Working,
    whiten: Floats,
    used: Any,
    information: Floats,
    slopes: Floats,
    multipliers: Floats,
    cluster: Ints | None,
    counts: Any,
) -> Floats:
    moves, units = np.zeros(multipliers.shape), np.arange(len(used))
    if cluster is not None:
        units, information, slopes = cluster, information * counts, slopes * counts
    for table in by_size(units, used, whiten.shape[1]):
        rows = table.ravel()
        plain = working.design.columns(working.indices, rows)
        f = whiten @ np.concatenate([z[rows] * plain for z in multipliers])
        f = f.reshape(-1, *table.shape).transpose(1, 0, 2)
        shifts, _ = cluster_shifts(f, information[table], slopes[table])
        # By cluster, block and column.
        shifts = (shifts @ whiten).reshape(len(table), len(multipliers), -1)
        by_cluster = plain.reshape(-1, *table.shape)
        moves[:, table] = np.einsum("gkj,jgr->kgr", shifts, by_cluster)
    return moves
