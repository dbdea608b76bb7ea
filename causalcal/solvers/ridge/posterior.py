"""A ridge GLM's posterior mode.

The priors are independent normals, with variances from MacKay's (1992) evidence iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from causalcal._types import Floats, Ints
from causalcal.data.sampling import effective_size
from causalcal.solvers.lasso.leverage import inverse_factor
from causalcal.solvers.lasso.losses import BINOMIAL, Family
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


class _Evidence:
    """The prior and the noise, as the rounds have left them."""

    def __init__(self, observed: Observed, prior: Prior, noise: float) -> None:
        self.prior, self.noise = prior, noise
        self._guess, self._least_noise = prior.variances, _LEAST_NOISE * noise
        self._units = effective_size(observed.weights)

    @property
    def ridge(self) -> Floats:
        return self.noise / self.prior.variances

    def whitening(self, gram: Floats) -> Floats:
        diagonal = self.ridge + _JITTER * gram.diagonal()
        return inverse_factor(gram + np.diag(diagonal))

    def update(self, b: Floats, whiten: Floats, seen_noise: float | None) -> None:
        """The noise is learnt too, if that `seen` in the residuals is given."""
        posterior = self.noise * np.einsum("ij,ij->j", whiten, whiten)
        if seen_noise is not None:
            used = np.sum(1 - posterior / self.prior.variances)
            spare = max(1 - used / self._units, 0.05)
            self.noise = max(seen_noise / spare, self._least_noise)
        self.prior = self.prior.updated(b, posterior, self._guess)


def _linear_rounds(
    columns: Interacted,
    observed: Observed,
    offset: Floats,
    gram: Floats,
    evidence: _Evidence,
    rounds: int,
    learn_noise: bool,
) -> Floats:
    """The last one's coefficients. Unless weights vary, sums stand in for the rows."""
    weights, at_first = observed.weights, observed.noise(offset)
    totals, mass = columns.total(observed.scores(offset)), float(weights.sum())
    is_unweighted = np.abs(weights * (weights - 1)).max() < 1e-12

    def noise_at(b: Floats) -> float:
        if is_unweighted:
            return at_first - float(b @ (2 * totals - gram @ b)) / mass
        return observed.noise(offset + columns.predictor(b))

    b = np.zeros_like(totals)
    for _ in range(rounds):
        whiten = evidence.whitening(gram)
        b = b + whiten @ (totals - gram @ b - evidence.ridge * b) @ whiten
        evidence.update(b, whiten, noise_at(b) if learn_noise else None)
    return b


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
    is_linear, evidence = observed.family.quadratic, _Evidence(observed, prior, noise)
    b, eta = np.zeros(len(prior.variances)), offset
    gram = columns.gram(observed.information(eta))
    if is_linear and rounds:
        b = _linear_rounds(columns, observed, eta, gram, evidence, rounds, learn_noise)
        eta, rounds = eta + columns.predictor(b), 0
    for number in range(rounds + _MOST_STEPS):
        if number:
            gram = columns.gram(observed.information(eta))
        ridge, whiten = evidence.ridge, evidence.whitening(gram)
        half = whiten @ (columns.total(observed.scores(eta)) - ridge * b)
        step = half @ whiten
        move = columns.predictor(step)
        share = descending(observed, ridge, b, eta, step, move)
        b, eta = b + share * step, eta + share * move
        if number < rounds:
            evidence.update(b, whiten, observed.noise(eta) if learn_noise else None)
        elif is_linear or half @ half < _CLOSE * evidence.noise:
            break
    return Ridge(columns, evidence.prior, evidence.noise, b, eta, whiten)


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
