"""Named estimates: all that a table, a test or a forest plot needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.errors import InputError

EffectScale = Literal["mean", "difference", "ratio"]


@dataclass(frozen=True)
class Estimates:
    """On the scale "ratio", a value and its variance are those of the logarithm."""

    names: list[str]
    values: Floats
    covariance: Floats
    # Each one's degrees of freedom. They are infinite for the normal distribution.
    df: Floats
    scales: list[EffectScale]

    @property
    def std_err(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def select(self, names: Sequence[str]) -> "Estimates":
        places = [self.names.index(name) for name in names]
        return Estimates(
            list(names),
            self.values[places],
            self.covariance[np.ix_(places, places)],
            self.df[places],
            [self.scales[place] for place in places],
        )

    def times(self, matrix: Floats) -> "Estimates":
        """Sums of multiples of them, one for each line of the matrix."""
        covariance = matrix @ self.covariance @ matrix.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        count = len(matrix)
        return Estimates(
            names=list(map(str, range(count))),
            values=matrix @ self.values,
            covariance=covariance,
            df=np.full(count, self.df.min()),
            scales=["difference"] * count,
        )

    def one(self, name: str, called: str) -> "Estimates":
        return replace(self.select([name]), names=[called])

    def ratio(self, name: str, top: str, bottom: str, odds: bool) -> "Estimates":
        """The ratio of two means, or of their odds, by the delta method."""
        parts = self.select([top, bottom])
        means = parts.values
        if (means <= 0).any() or (odds and (means >= 1).any()):
            raise InputError(
                f"{name} needs means {'between 0 and 1' if odds else 'above 0'}, but {top} is "
                f"{amount(means[0])} and {bottom} is {amount(means[1])}. Report the difference."
            )
        logs = np.log(means / (1 - means) if odds else means)
        slopes = np.array([1, -1]) / (means * (1 - means) if odds else means)
        variance = np.array([[max(slopes @ parts.covariance @ slopes, 0)]], float)
        return Estimates([name], logs[:1] - logs[1:], variance, parts.df[:1], ["ratio"])


def stack(parts: Sequence[Estimates]) -> Estimates:
    """One list of several. How one part covaries with another is not known, and is NaN."""
    known = block_diag(*(np.ones_like(part.covariance) for part in parts)) == 1
    return Estimates(
        [name for part in parts for name in part.names],
        np.concatenate([part.values for part in parts]),
        np.where(known, block_diag(*(part.covariance for part in parts)), np.nan),
        np.concatenate([part.df for part in parts]),
        [scale for part in parts for scale in part.scales],
    )
