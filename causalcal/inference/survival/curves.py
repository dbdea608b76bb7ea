"""The arms' risks at every step, with their covariance, a block of rows at a time.

Each is the estimator of the risk by the horizon, for the pseudo-outcome of its own step.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimates
from causalcal.inference.pair import Pair
from causalcal.inference.survival.pseudo import BLOCK
from causalcal.inference.survival.risks import (
    TIME_FREE,
    FittedRisks,
    correction_of,
    jackknife_weights,
)
from causalcal.scale import counts_of, slices, stored_of
from causalcal.solvers.lasso.leverage import whitened


@dataclass(frozen=True)
class _Multiples:
    """What each row's F, Y* - F and correction count for in a mean."""

    risk: Floats
    residual: Floats
    correction: Floats


class _Curve:
    """One pair's part of an arm's curve. A row adds own Y* + target m + w (Y* - m), with m = F
    + the correction. The first term is in one part only, which is `first`.
    """

    def __init__(
        self, fitted: FittedRisks, mean: Mean, pair: Pair | None, first: bool, hc3: bool
    ) -> None:
        arm, base = fitted.arms[mean.source], fitted.base(mean)
        weights = fitted.analysis.sampling.weights
        in_source = arm.member * (mean.counts_source and first)
        usual = multiples = _Multiples(in_source, in_source, np.zeros_like(in_source))
        correction, in_correction = None, weights
        if pair:
            fit, over = correction_of(pair), in_source + pair.base
            correction, in_correction = (fit.columns, fit.whiten), fit.mass
            usual = multiples = _Multiples(
                over, in_source + pair.odds, pair.base - pair.odds
            )
            if hc3:
                w, alone = jackknife_weights(pair)
                multiples = _Multiples(over, in_source + w, pair.base - w * ~alone)
        self.mass = weights @ base
        # From here on, each stored row is taken once.
        self.arm = arm.stored
        self.base, self.correction, self.multiples = stored_of(
            (base, correction, multiples)
        )
        counts = stored_of(counts_of(weights))
        masses = (stored_of(vector) * counts for vector in (weights, in_correction))
        self.slopes, (self.values, self.centre) = self._fit(
            [stored_of(usual), self.multiples], *masses
        )

    def _columns(self, rows: Ints) -> Floats:
        """The correction's, in which its least squares fit needs no solving."""
        if self.correction is None:
            return np.zeros((0, len(rows)))
        columns, whiten = self.correction
        return whitened(columns, whiten, rows)

    def _fit(
        self, ways: list[_Multiples], weights: Floats, mass: Floats
    ) -> tuple[Floats, Floats]:
        """The correction's slopes by step, and the curve under each of some multiples."""
        of_risks, of_residuals, of_corrections = (
            weights / self.mass * np.array(parts)
            for parts in zip(*map(astuple, ways), strict=True)
        )
        slopes, sums, gaps = np.zeros(()), np.zeros(()), np.zeros(())
        for part in slices(len(self.base), BLOCK):
            rows = np.arange(part.start, part.stop)
            (risks, residuals), columns = self.arm.at(rows), self._columns(rows)
            slopes = slopes + residuals @ (columns * mass[part]).T
            sums = (
                sums + of_risks[:, part] @ risks.T + of_residuals[:, part] @ residuals.T
            )
            gaps = gaps + of_corrections[:, part] @ columns.T
        return slopes, sums + gaps @ slopes.T

    def influence(self, rows: Ints) -> Floats:
        (risks, residuals), times = self.arm.at(rows), self.multiples
        totals = times.risk[rows] * risks + times.residual[rows] * residuals
        totals += self.slopes @ (times.correction[rows] * self._columns(rows))
        return (totals - np.outer(self.centre, self.base[rows])) / self.mass


def risk_curves(fitted: FittedRisks, means: list[Mean], hc3: bool) -> Estimates:
    """The first arm's risks by step, and then each other's."""
    sampling, n_steps = fitted.analysis.sampling, len(fitted.steps.times)
    curves = []
    for mean in means:
        # The other response may be constant, and then has no columns.
        pairs: list[Pair | None] = [*fitted.pairs_of(replace(mean, response=TIME_FREE))]
        curves.append(
            [
                _Curve(fitted, mean, p, k == 0, hc3)
                for k, p in enumerate(pairs or [None])
            ]
        )

    def influence(rows: Ints) -> Floats:
        by_arm = ([part.influence(rows) for part in parts] for parts in curves)
        return np.vstack([sum(others, first) for first, *others in by_arm])

    covariance = sampling.covariance_by_blocks(influence, BLOCK)
    separation_bias = np.repeat(
        [fitted.separation_bias(mean) for mean in means], n_steps, axis=0
    )
    return Estimates(
        names=[f"risk{mean.source}[{k}]" for mean in means for k in range(n_steps)],
        values=np.ravel([sum(part.values for part in parts) for parts in curves]),
        covariance=covariance + separation_bias @ separation_bias.T,
        df=np.full(len(means) * n_steps, sampling.df, float),
        scales=["mean"] * (len(means) * n_steps),
    )
