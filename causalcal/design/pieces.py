"""The pieces that added terms are products of."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from causalcal._types import Bools, Floats

Shape = Literal["line", "above", "below", "rise", "fall", "level", "missing"]


@dataclass(frozen=True, order=True)
class Piece:
    """A function of one covariate, given by number. A level's `knot` is its code."""

    covariate: int
    shape: Shape
    knot: float

    def values(self, x: Any, missing: Bools) -> Floats:
        """Every piece but the marker is 0 where the covariate is missing."""
        match self.shape:
            case "missing":
                return missing.astype(float)
            case "line":
                values = x - self.knot
            case "above":
                values = x > self.knot
            case "below":
                values = x <= self.knot
            case "rise":
                values = np.maximum(x - self.knot, 0)
            case "fall":
                values = np.maximum(self.knot - x, 0)
            case "level":
                values = x == self.knot
        if missing.any():
            return np.where(missing, 0.0, values)
        return values.astype(float, copy=False)


# Its pieces, in order.
Product = tuple[Piece, ...]


def term_values(term: Product, covariates: Any) -> Floats:
    """`covariates` gives each by its number, not compressed."""
    pieces = ((piece, covariates[piece.covariate]) for piece in term)
    return np.prod([piece.values(c.values, c.missing) for piece, c in pieces], axis=0)
