"""Estimates with their influence values, so that those of several analyses can be joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.data.sampling import Sampling
from causalcal.inference.estimates import Estimates, stack


@dataclass(frozen=True)
class Scores:
    """`influence` has a line for each estimate, on the rows of the `sampling`.

    The estimates' own covariance may also hold errors that no unit shows.
    """

    estimates: Estimates
    influence: Sequence[Floats]
    sampling: Sampling

    def within(self, whole: Sampling, rows: Bools) -> "Scores":
        """On all the rows of a larger sample, with the variance that they have on their own."""
        scale = (
            np.sqrt(self.sampling.correction / whole.correction)
            / whole.weights[rows].sum()
        )
        lines = [np.zeros_like(whole.weights) for _ in self.influence]
        for line, values in zip(lines, self.influence, strict=True):
            line[rows] = scale * values
        return Scores(self.estimates, lines, whole)


def side_by_side(parts: Sequence[Scores]) -> Scores:
    """Those on one sample, as one list. The parts covary through the units that they share."""
    estimates, sampling = stack([part.estimates for part in parts]), parts[0].sampling
    influence = [line for part in parts for line in part.influence]
    known = estimates.covariance
    covariance = np.where(np.isnan(known), sampling.covariance(influence), known)
    return Scores(replace(estimates, covariance=covariance), influence, sampling)
