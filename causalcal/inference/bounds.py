"""Bounds on an effect if a hidden confounder changes the odds of treatment by at most L.

The model is Tan's (2006), and the bounds are those of Dorn, Guo and Kallus. Everything is
written for the upper bound of one pair's E[phi]. The lower is that of the outcome reversed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.data.sampling import Sampling
from causalcal.inference.estimates import ratio_mean
from causalcal.scale import with_counts


def _gain(excess: Floats, strength: float) -> Floats:
    """What the worst weights add to an outcome that is so far above its quantile."""
    return excess * (np.where(excess > 0, strength, 1 / strength) - 1)


@dataclass(frozen=True)
class Carried:
    """One pair's values by row. HC3 adds `correction` to phi, and `weights` sum to 1."""

    outcome: Floats
    predicted: Floats
    odds: Floats
    target: Floats
    correction: Floats
    weights: Floats
    # What the family allows, and whether the outcome takes only those two values.
    limits: tuple[float, float]
    binary: bool

    def reversed(self) -> "Carried":
        """For the outcome 1 - Y."""
        low, high = self.limits
        values = 1 - self.outcome, 1 - self.predicted, self.odds, self.target
        limits = 1 - high, 1 - low
        return Carried(*values, -self.correction, self.weights, limits, self.binary)

    @cached_property
    def _residual(self) -> Floats:
        return self.outcome - self.predicted

    @cached_property
    def _phi(self) -> Floats:
        return self.target * self.predicted + self.odds * self._residual

    @cached_property
    def most(self) -> float:
        """E[phi] if all the target had the largest outcome, unless it is past that."""
        share, mean = float(self.weights @ self.target), float(self.weights @ self._phi)
        return max(self.limits[1] * share, mean)

    @cached_property
    def _distribution(self) -> tuple[Floats, Floats]:
        """The source's residuals in order, and the share of its weight up to each."""
        found = with_counts(_distribution, self._residual, self.weights * self.odds)
        return np.asarray(found[0]), np.asarray(found[1])

    @cached_property
    def _source_correction(self) -> Floats:
        return np.where(self.odds > 0, self.correction, 0.0)

    @cached_property
    def _unshrinking(self) -> float:
        """A bound's width follows the size of the errors. Fitted residuals are smaller than
        those, and left-out ones are larger by as much, so this goes half way.
        """
        fitted = self.odds * self._residual
        size = self.weights @ np.abs(fitted)
        left_out = self.weights @ np.abs(fitted + self._source_correction)
        return max(float(left_out / size), 1.0) ** 0.5 if size else 1.0

    def upper(self, strength: float) -> tuple[Floats, Floats]:
        """phi for the upper bound, and the same with HC3's correction."""
        if self.binary:
            # With q = 1 for these rows and 0 for the others, phi is linear in today's.
            flipped = self.predicted * (1 + strength) > 1
            scale = np.where(flipped, 1 / strength, strength)
            phi = flipped * self.target * (1 - scale) + scale * self._phi
            return phi, phi + scale * self.correction
        residuals, shares = self._distribution
        place = np.searchsorted(shares[:-1], strength / (1 + strength) - 1e-12)
        excess = self.outcome - np.clip(self.predicted + residuals[place], *self.limits)
        gain = self._unshrinking * _gain(excess, strength)
        mass = self.weights * self.odds
        room = np.maximum(self.limits[1] - self.predicted, 0)
        shifts = np.minimum(mass @ gain / mass.sum(), room)
        rest = self._phi + (self.target - self.odds) * shifts
        # A row's gain in the jackknife is that of the residual it would have if left out.
        left_out = _gain(self.odds * excess + self._source_correction, strength)
        return rest + self.odds * gain, rest + left_out + self.correction

    @cached_property
    def pieces(self) -> tuple[Floats, Floats]:
        """For a 0/1 outcome, the L at which each q flips, and a, b, c after so many flips.

        Between flips, E[phi] is a + b L + c / L.
        """
        masses = self.weights * self.target, self.weights * self._phi
        flips, sums = with_counts(_pieces, self.predicted, *masses)
        return np.asarray(flips), np.asarray(sums)


def _distribution(
    counts: Any, residuals: Floats, mass: Floats
) -> tuple[Floats, Floats]:
    rows = np.flatnonzero(mass)
    rows = rows[np.argsort(residuals[rows])]
    mass = np.cumsum((mass * counts)[rows])
    return residuals[rows], mass / mass[-1]


def _pieces(counts: Any, predicted: Floats, *masses: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(-predicted)
    flips = 1 / np.maximum(predicted[order], 1e-300) - 1
    target, phi = (np.append(0, np.cumsum((mass * counts)[order])) for mass in masses)
    return flips, np.array([target, phi[-1] - phi, phi - target])


@dataclass(frozen=True)
class Bound:
    """An effect's upper bound, E[`known` + the parts' phi] / E[`base`]."""

    known: Floats
    parts: Sequence[Carried]
    base: Floats
    sampling: Sampling
    # The part of the effect's own variance that is not in its influence values.
    bias_variance: float = 0.0

    def at(self, strength: float) -> tuple[float, float]:
        """The bound, and its standard error."""
        found = [part.upper(strength) for part in self.parts]
        weights = self.sampling.weights
        if any(part.binary for part in self.parts):
            carried = self._running(strength)
        else:
            pairs = zip(self.parts, found, strict=True)
            carried = sum(
                min(float(weights @ phi), part.most) for part, (phi, _) in pairs
            )
        total = sum((corrected for _, corrected in found), self.known)
        influence = ratio_mean(total, self.base, weights).influence
        value = (weights @ self.known + carried) / (weights @ self.base)
        error = np.hypot(self.sampling.std_err(influence), self.bias_variance**0.5)
        return float(value), float(error)

    def _coefficients(self, strengths: Floats, after: bool) -> list[Floats]:
        return [
            sums[:, np.searchsorted(flips, strengths, "right" if after else "left")]
            for flips, sums in (part.pieces for part in self.parts)
        ]

    def _carried(self, strengths: Floats, after: bool) -> Floats:
        """Just before any flips at these strengths, or just after."""
        pairs = zip(self.parts, self._coefficients(strengths, after), strict=True)
        return np.sum(
            [
                np.minimum(a + b * strengths + c / strengths, p.most)
                for p, (a, b, c) in pairs
            ],
            axis=0,
        )

    @cached_property
    def _peaks(self) -> tuple[Floats, Floats]:
        """Every strength at which a 0/1 bound can have a peak, and the highest up to each."""
        flips = np.concatenate([[1.0], *(part.pieces[0] for part in self.parts)])
        flips = np.unique(flips[(flips >= 1) & (flips < 1e100)])
        _, b, c = np.sum(self._coefficients(flips, True), axis=0)
        arched = (b < -1e-100) & (c < b)
        places = np.union1d(flips, np.sqrt(c[arched] / b[arched]))
        heights = np.maximum(self._carried(places, False), self._carried(places, True))
        return places, np.maximum.accumulate(heights)

    def _running(self, strength: float) -> float:
        """A 0/1 bound jumps where a q flips. This is its highest from 1 to `strength`."""
        places, heights = self._peaks
        carried = self._carried(np.array([strength]), False)[0]
        return float(max([carried, *heights[: np.searchsorted(places, strength)][-1:]]))
