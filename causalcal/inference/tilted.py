"""An effect among rows that count unequally, from the fits that were made for all of them.

With a tilt b(x) >= 0 it is E[b phi] / E[b base]. Its influence values and its bias are those
of that very sum, so they grow where the rows that count lack one arm.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from causalcal._types import Floats
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate, ratio_mean
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.jackknife import adjusted_phi
from causalcal.inference.pair import Pair

Tilted = Callable[[Floats], Estimate]


@dataclass(frozen=True)
class _TiltedPair(Pair):
    plain: Pair
    tilt: Floats

    @cached_property
    def odds(self) -> Floats:
        return self.tilt * self.plain.odds

    @cached_property
    def base(self) -> Floats:
        return self.tilt * self.plain.base

    def _tilted(self, slope: Floats) -> Floats:
        """Unless the pair is towards the overlap, its slopes have the odds as a factor."""
        return self.tilt * slope if self.rows.to_overlap else slope

    @property
    def score_slope(self) -> Floats:
        return self._tilted(super().score_slope)

    @property
    def mixed_slope(self) -> Floats:
        return self._tilted(super().mixed_slope)


@dataclass(frozen=True)
class _TiltedAnalysis(FittedAnalysis):
    tilt: Floats

    def counted(self, *groups: int) -> Floats:
        return self.tilt * super().counted(*groups)


def tilted_effect(checked: CheckedFit, name: str) -> Tilted:
    """With the kind of standard error that the fit has."""
    fitted = checked.fitted
    effect = fitted.analysis.question.effects[name]

    def tilted_pair(pair: Pair, tilt: Floats) -> Pair:
        state = {field.name: getattr(pair, field.name) for field in fields(pair)}
        tilted = _TiltedPair(**state, plain=pair, tilt=tilt)
        if checked.hc3 or pair.hc3.closing:
            return replace(tilted, hc3=adjusted_phi(tilted))
        return tilted

    def estimate(tilt: Floats) -> Estimate:
        pairs = [tilted_pair(pair, tilt) for pair in fitted.pairs]
        tilted = _TiltedAnalysis(fitted.analysis, pairs, tilt)
        estimator = tilted.hc3 if checked.hc3 else tilted.augmented
        means: dict[Mean, Estimate] = {mean: estimator(mean) for mean in effect.means}
        return effect.of(means)

    return estimate


def projection(
    tilted: Tilted, columns: list[Floats], base: Floats, weights: Floats, mixes: Floats
) -> list[Estimate]:
    """The coefficients c that solve E[B (phi - base B'c)] = 0. The first column of B is 1.

    Each column, raised so that it is nowhere negative, is a tilt. The effect under that tilt
    must equal the mean of B'c. The `columns` are `mixes` of the user's, and the coefficients
    are given for those.
    """
    tilts = [columns[0], *(column - column.min() for column in columns[1:])]
    effects = list(map(tilted, tilts))
    masses = [weights * base * tilt for tilt in tilts]
    inverse = np.linalg.inv([[m @ b / m.sum() for b in columns] for m in masses])
    values = inverse @ [effect.value for effect in effects]
    fitted = _mixed(values, columns)
    influence = [
        effect.influence
        - ratio_mean(base * tilt * fitted, base * tilt, weights).influence
        for effect, tilt in zip(effects, tilts, strict=True)
    ]
    bias = np.array([effect.bias for effect in effects])
    return [
        Estimate(value, _mixed(multiples, influence), multiples @ bias)
        for value, multiples in zip(mixes.T @ values, mixes.T @ inverse, strict=True)
    ]


def _mixed(multiples: Floats, lines: list[Floats]) -> Floats:
    first, *others = (size * line for size, line in zip(multiples, lines, strict=True))
    return sum(others, first)
