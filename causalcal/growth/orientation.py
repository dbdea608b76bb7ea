"""Search each covariate in one direction, so that negating it changes nothing.

Quantiles, ties and the rounding of knots all tell low from high.
"""

from dataclasses import replace

import numpy as np

from causalcal._types import Ints
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece, Shape
from causalcal.growth.rounding import knot_just_below

_NEARLY_ZERO = 1e-9
_OPPOSITE: dict[Shape, Shape] = {
    "line": "line",
    "above": "below",
    "below": "above",
    "rise": "fall",
    "fall": "rise",
}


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
