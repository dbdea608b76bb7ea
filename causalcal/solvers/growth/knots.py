"""Knots that neither name a person's value nor depend on a covariate's sign.

A search tries values of the data, so its knots are rounded. Quantiles, ties and rounding all
tell low from high, so each covariate is searched in one direction.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece, Shape

# A knot may pass so many rows, unless so many share its value.
_PASSED, _SHARED = 2, 5
# How far it may then move, in standard deviations.
_NEAR = 1e-3
_NEARLY_ZERO = 1e-9
_OPPOSITE: dict[Shape, Shape] = {
    "line": "line",
    "above": "below",
    "below": "above",
    "rise": "fall",
    "fall": "rise",
}


def rounded(piece: Piece, covariates: Sequence[Covariate]) -> Piece:
    if piece.shape in ("level", "missing"):
        return piece
    (knot,) = round_knots(covariates[piece.covariate], [piece.knot])
    return replace(piece, knot=knot)


def round_knots(covariate: Covariate, knots: Sequence[float]) -> list[float]:
    """For each, the number with the fewest digits that cuts the rows nearly alike."""
    values = np.sort(covariate.values[~covariate.missing])
    return [_roundest(knot, *_room(values, knot)) for knot in knots]


def knot_just_below(covariate: Covariate, limit: float) -> float:
    """A round number k for which `x <= k` marks the rows with `x < limit`."""
    values = covariate.values[~covariate.missing]
    if limit not in values:
        return limit
    below = values[values < limit]
    last = float(below.max()) if len(below) else limit - 1
    return _roundest(last, last, limit)


def _room(values: Floats, knot: float) -> tuple[float, float]:
    """The least that a knot may become, and what it must stay below."""
    first = int(np.searchsorted(values, knot, "left"))
    after = int(np.searchsorted(values, knot, "right"))
    if after - first >= _SHARED or after == len(values):
        above = values[after] if after < len(values) else np.inf
        return knot, min(above, knot + _NEAR * values.std())
    return values[max(first - _PASSED, 0)], values[
        min(after + _PASSED, len(values) - 1)
    ]


def _roundest(knot: float, low: float, high: float) -> float:
    if low <= 0 < high:
        return 0.0
    size = math.floor(math.log10(max(abs(low), abs(high)) or 1))
    for decimals in range(-size, 15 - size):
        step, nearest = 10.0**-decimals, round(knot, decimals)
        for trial in sorted(
            (nearest, nearest - step, nearest + step), key=lambda v: abs(v - knot)
        ):
            if low <= (trial := round(trial, decimals)) < high:
                return trial
    return knot


def is_backwards(covariate: Covariate, groups: Ints) -> bool:
    """Whether its long tail is on the left or, if it has none, it falls with the group."""
    seen = ~covariate.missing
    values = covariate.values[seen]
    if covariate.levels is not None or not len(values) or not np.ptp(values):
        return False
    standardized = (values - values.mean()) / values.std()
    skewness = np.mean(standardized**2 * standardized)
    if abs(skewness) > _NEARLY_ZERO:
        return bool(skewness < 0)
    return bool(np.mean(standardized * groups[seen]) < -_NEARLY_ZERO)


def negated(covariate: Covariate) -> Covariate:
    return replace(covariate, values=-covariate.values)


def turned_back(piece: Piece, covariate: Covariate) -> Piece:
    """A piece of the negated covariate, as the same one of the covariate itself."""
    if piece.shape not in _OPPOSITE:
        return piece
    knot = 0.0 - piece.knot
    if piece.shape in ("above", "below"):
        # -x > k is x < -k, but a step counts the rows at its knot as below.
        knot = knot_just_below(covariate, knot)
    return Piece(piece.covariate, _OPPOSITE[piece.shape], knot)
