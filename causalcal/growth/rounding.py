"""Round knots. A search tries values of the data, which would name single people's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Floats
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece

# A knot may pass so many rows, unless so many share its value.
_PASSED, _SHARED = 2, 5
# How far it may then move, in standard deviations.
_NEAR = 1e-3


def rounded(piece: Piece, covariates: Mapping[int, Covariate]) -> Piece:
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
