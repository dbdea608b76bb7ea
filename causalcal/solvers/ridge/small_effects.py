"""Many columns that each matter a little: what they predict, and weights that balance them.

Their slopes are taken to be independent and normal, with the variance noise / ridge. That is
found by restricted maximum likelihood (REML), in the working response of the fit that has only
the few strong columns.

A ridge that predicts well still leaves each column a little unadjusted. If the slopes lean the
same way as the imbalance, those biases add up. So an estimate takes one more Newton step,
towards the fit with a far weaker ridge. That is the same as adding weights which close its gaps
in those columns (Athey, Imbens and Wager 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from causalcal._types import Floats, Ints
from causalcal.data.sampling import Units
from causalcal.solvers.lasso.problem import Columns
from causalcal.solvers.ridge.posterior import Observed, descending
from causalcal.solvers.ridge.spectrum import INTEGRATED, SOLVED, ResidualGram
from causalcal.solvers.ridge.strong_columns import bonferroni_bar, fit_freely

# The range of what they may explain, over the noise. With more columns than rows, the
# likelihood can be highest with no noise at all.
_LEAST_SIGNAL, _MOST_SIGNAL, _GRID = 1e-4, 20.0, 40
_PROBES = 8
_MOST_STEPS, _CLOSE = 6, 1.0
_LEAST_RETAINED = 0.02
# Fewer columns cannot add up to a bias that the joint model leaves.
FEWEST_COLUMNS = 20
# From this z on, small effects are clearly there.
CLEAR_Z = 3.0


@dataclass(frozen=True)
class VarianceComponent:
    """`signal` is what the columns explain over the noise, and `z` tests that it is 0.

    `units` are the rows of equal weight that the sample is worth.
    """

    ridge: float
    noise: float
    signal: float
    z: float
    units: float


def variance_component(
    gram: ResidualGram, observed: Observed, eta: Floats, probes: Floats, least: float
) -> VarianceComponent | None:
    """None if the data show none. The signal times the units is known to be at `least` this.

    With e the eigenvalues of G and q the scores along them,

    -2 log likelihood = (n - few) log(squares - sum q^2 / (e + ridge)) + sum log(1 + e / ridge)
    """
    scores, information = observed.scores(eta), gram.information
    squares = float(np.sum(scores**2 / np.maximum(information, 1e-12)))
    if not squares > 0:
        return None
    units = squares / observed.noise(eta)
    # About the trace of G, for each unit.
    reach = len(gram.many) * float(information.sum()) / units
    sizes, counts = gram.eigenvalues(probes, reach / _MOST_SIGNAL)
    seen = gram.expand(gram.totals(scores), reach / _MOST_SIGNAL, INTEGRATED)
    trace, spare = float(counts @ sizes), units - gram.few.size
    if spare < 1 or trace < 1e-6 * reach:
        return None

    def ridge_at(log_signal: float) -> float:
        return trace / units / np.exp(log_signal)

    def unexplained(ridge: float) -> float:
        explained = float(seen.loadings**2 @ (1 / (seen.sizes + ridge)))
        return max(squares - explained, 1e-9 * squares)

    def deviance(log_signal: float) -> float:
        ridge = ridge_at(log_signal)
        return spare * np.log(unexplained(ridge) / squares) + counts @ np.log1p(
            sizes / ridge
        )

    lowest = np.clip(least / units, _LEAST_SIGNAL, 1)
    grid = np.linspace(np.log(lowest), np.log(_MOST_SIGNAL), _GRID)
    best = int(np.argmin(list(map(deviance, grid))))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-9})
    if not least and (not best or found.fun >= 0):
        return None
    ridge, z = ridge_at(found.x), np.sqrt(max(-found.fun, 0))
    return VarianceComponent(
        ridge, unexplained(ridge) / spare, np.exp(found.x), z, units
    )


@dataclass(frozen=True)
class RidgeSlopes:
    """`offset` is their part of eta. `scores` are the rows', totalled over each column."""

    gram: ResidualGram
    slopes: Floats
    offset: Floats
    scores: Floats


@dataclass(frozen=True)
class Remainder:
    """`gram` and `eta` are those of the fit without the many. `known` is a part of that eta."""

    observed: Observed
    known: Floats | float
    gram: ResidualGram
    eta: Floats
    probes: Floats
    component: VarianceComponent

    @cached_property
    def fit(self) -> RidgeSlopes:
        """By Newton steps. They need not converge, since each estimate takes one more."""
        observed, gram, eta, ridge = (
            self.observed,
            self.gram,
            self.eta,
            self.component.ridge,
        )
        slopes, offset = np.zeros(len(gram.many)), np.zeros_like(eta)
        scores = gram.totals(observed.scores(eta))
        for number in range(_MOST_STEPS):
            gradient = scores - ridge * slopes
            step = gram.expand(gradient, ridge, SOLVED).power(ridge, -1)
            if number and step @ gradient < _CLOSE * self.component.noise:
                break
            ridges, move = np.full(len(step), ridge), gram.residuals(step)
            slopes = (
                slopes + descending(observed, ridges, slopes, eta, step, move) * step
            )
            offset = gram.combination(slopes)
            if observed.family.quadratic:
                eta = eta + move
            else:
                gram, eta = gram_at(
                    gram.columns,
                    gram.few.indices,
                    gram.many,
                    observed,
                    self.known + offset,
                )
            scores = gram.totals(observed.scores(eta))
        return RidgeSlopes(gram, slopes, offset, scores)

    def linear_part(self, strong: Ints) -> Floats:
        """The many's part of eta, and that of the `strong` which could be among them."""
        gram, component, offset = self.fit.gram, self.component, self.fit.offset
        few = gram.few.indices
        slopes = fit_freely(
            gram.columns, few, self.observed, self.known + offset
        ).coefficients[1:]
        variance = component.noise * (1 / component.ridge + 1 / gram.information.sum())
        usual = np.isin(few, strong) & (
            slopes**2 < bonferroni_bar(len(gram.many)) * variance
        )
        return offset + gram.few.predictor(np.append(0, slopes * usual))


def gram_at(
    columns: Columns,
    few: Ints,
    many: Ints,
    observed: Observed,
    offset: Floats | float = 0.0,
) -> tuple[ResidualGram, Floats]:
    """That at the fit of the few columns, and the fit's eta."""
    fit = fit_freely(columns, few, observed, offset)
    information = observed.information(fit.eta)
    gram = ResidualGram(columns, many, fit.columns.working, fit.whiten, information)
    return gram, fit.eta


def _probes_like(scores: Floats) -> Floats:
    """Lines of random signs, which follow the columns if they are negated or reordered."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(scores)))
    sizes = np.abs(scores) / (np.abs(scores).max() or 1)
    ranks = np.argsort(np.argsort(sizes.round(9), kind="stable"))
    return signs[:, ranks] * np.where(scores < 0, -1, 1)


def remainder(
    gram: ResidualGram,
    eta: Floats,
    observed: Observed,
    known: Floats | float = 0.0,
    least: float = 0.0,
) -> Remainder | None:
    """From what `gram_at` gives. None if the many predict nothing, and `least` is 0."""
    probes = _probes_like(gram.totals(observed.scores(eta)))
    if (component := variance_component(gram, observed, eta, probes, least)) is None:
        return None
    return Remainder(observed, known, gram, eta, probes, component)


@dataclass(frozen=True)
class Closing:
    """What balancing the columns does to an estimate.

    `weights` are what each row's response gains. `bias` is what one prior standard deviation of
    each slope would still leave.
    """

    shift: float
    weights: Floats
    bias: Floats


@dataclass(frozen=True)
class SmallEffects:
    """`retained` is the share of the noise's variance that their fit leaves in residuals."""

    remainder: Remainder
    # The ridge for balancing.
    weak_ridge: float
    retained: float

    @property
    def indices(self) -> Ints:
        return self.remainder.gram.many

    def close(self, pull: Floats) -> Closing:
        """For an estimate whose derivative in their part of eta is `pull`.

        With g = X' pull and A = G + ridge I, it moves by g'A^-1 (scores - ridge slopes), and
        the gaps that remain are ridge A^-1 g.
        """
        ridge, rest, fit = self.weak_ridge, self.remainder, self.remainder.fit
        along = fit.gram.expand(fit.gram.totals(pull), ridge, SOLVED).power(ridge, -1)
        return Closing(
            shift=float(along @ (fit.scores - ridge * fit.slopes)),
            weights=rest.observed.weights * fit.gram.residuals(along),
            bias=np.sqrt(rest.component.noise * ridge) * along,
        )


def retained_share(rest: Remainder, contrasts: Sequence[Floats], units: Units) -> float:
    """One less the leverage, on average over the units as the `contrasts` weight their rows."""
    gram, ridge, absorbed = rest.fit.gram, rest.component.ridge, 0.0
    pulls = [contrast * gram.information for contrast in contrasts]
    for probe in rest.probes:
        move = gram.residuals(gram.expand(probe, ridge, INTEGRATED).power(ridge, -0.5))
        absorbed += sum(units.squares(pull * move) for pull in pulls) / len(rest.probes)
    whole = sum(
        float(pull @ contrast) for pull, contrast in zip(pulls, contrasts, strict=True)
    )
    return max(1 - absorbed / whole, _LEAST_RETAINED)
