"""What many columns predict together, beside the few that are strong by themselves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.protocol import Columns
from causalcal.ridge.posterior import Observed, descending
from causalcal.ridge.spectrum import SOLVED, ResidualGram
from causalcal.ridge.strong_columns import bonferroni_bar, fit_freely
from causalcal.ridge.variance_component import VarianceComponent, variance_component

_PROBES = 8
_MOST_STEPS, _CLOSE = 6, 1.0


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
