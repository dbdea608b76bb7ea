"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from causalcal._types import Floats
from causalcal.inference.estimates import Estimates


@dataclass(frozen=True)
class Imputed:
    """The same estimates from each of M imputations. A ratio's values are its logarithms."""

    parts: Sequence[Estimates]

    @cached_property
    def within(self) -> Floats:
        return sum((part.covariance for part in self.parts), np.zeros(())) / len(
            self.parts
        )

    @cached_property
    def between(self) -> Floats:
        # Taking out the first makes equal values give exactly 0.
        gaps = np.array([part.values - self.parts[0].values for part in self.parts])
        gaps -= gaps.mean(axis=0)
        return gaps.T @ gaps / (len(self.parts) - 1)

    @cached_property
    def added(self) -> Floats:
        """(1 + 1 / M) B, which the missing values add to the covariance."""
        return (1 + 1 / len(self.parts)) * self.between

    @cached_property
    def _share(self) -> Floats:
        total = (self.within + self.added).diagonal()
        return self.added.diagonal() / np.where(total > 0, total, 1)

    @cached_property
    def _complete_df(self) -> Floats:
        return np.min([part.df for part in self.parts], axis=0)

    @cached_property
    def df(self) -> Floats:
        """1 / df = s^2 / (M - 1) + (n + 3) / ((n + 1) n (1 - s)), n being each one's own."""
        share, inverse = self._share, 1 / self._complete_df
        seen = (
            inverse * (1 + 3 * inverse) / (1 + inverse) / np.maximum(1 - share, 1e-12)
        )
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (share**2 / (len(self.parts) - 1) + seen)

    @property
    def missing_information(self) -> Floats:
        """Its fraction: (r + 2 / (df + 3)) / (r + 1), with r the odds of the added share."""
        return self._share + (1 - self._share) * 2 / (self.df + 3)

    @property
    def monte_carlo_error(self) -> Floats:
        """How far the estimates would vary over other sets of as many imputations."""
        return np.sqrt(self.between.diagonal() / len(self.parts))

    @property
    def pooled(self) -> Estimates:
        values = np.mean([part.values for part in self.parts], axis=0)
        covariance = self.within + self.added
        return replace(self.parts[0], values=values, covariance=covariance, df=self.df)

    @property
    def for_a_joint_test(self) -> tuple[Estimates, float]:
        """With the covariance of Li, Raghunathan and Rubin's (1991) F test, and its second df.

        It takes all to lack the same share of information, as B itself is too noisy to invert.
        """
        count = len(self.parts[0].values)
        odds = np.trace(np.linalg.pinv(self.within) @ self.added) / count
        t, inverse = count * (len(self.parts) - 1), 1 / max(odds, 1e-4)
        if t > 4:
            df = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
        else:
            df = t * (1 + 1 / count) * (1 + inverse) ** 2 / 2
        return replace(
            self.pooled, covariance=(1 + odds) * self.within, df=self._complete_df
        ), df
