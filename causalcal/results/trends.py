"""Whether trends were parallel before treatment, and what follows if they are not after."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError, show
from causalcal.inference.curve import band
from causalcal.inference.estimates import Estimates
from causalcal.results.wald import EqualityTest


@dataclass(frozen=True)
class PretrendTest(EqualityTest):
    """A Wald test that the estimates before treatment, and before its anticipation, are 0.

    Attributes
    ----------
    statistic, df, pvalue
        As in `EqualityTest`.
    of : str
        The "cells", or the "times before treatment" if the cells are too many for the clusters.
    """

    of: str

    def __str__(self) -> str:
        return f"{super().__str__()}, from the {self.of}"


@dataclass(frozen=True)
class TrendBounds:
    """For relative magnitudes, as in Rambachan and Roth (2023), but without a linear program.

    `moves` are those of the gap between the trends, from each period before treatment to the
    next. The `effect` is on average `periods` after its base.
    """

    effect: Estimates
    periods: float
    moves: Estimates

    def largest_move(self, alpha: float) -> tuple[float, float]:
        """As estimated, and at the far end of its simultaneous interval."""
        moves, sizes = self.moves, np.abs(self.moves.values)
        reach = band(moves.covariance, moves.df.min(), alpha, narrowest=0)
        return float(sizes.max()), float(np.max(sizes + reach))

    def table(
        self, multiples: float | Sequence[float] | Floats, alpha: float
    ) -> pd.DataFrame:
        try:
            values = np.atleast_1d(np.asarray(multiples, float))
        except (TypeError, ValueError):
            values = np.zeros(0)
        if (
            values.ndim != 1
            or not len(values)
            or not np.all(np.isfinite(values) & (values >= 0))
        ):
            raise InputError(
                f"multiples must be numbers of at least 0, such as [0, 0.5, 1], not "
                f"{show(multiples)}. 0 is for parallel trends."
            )
        row = self.effect.table(alpha).iloc[0]
        bias, doubt = np.outer(self.largest_move(alpha), self.periods * values)
        columns = {
            "lower": row["estimate"] - bias,
            "upper": row["estimate"] + bias,
            "ci_lower": row["ci_lower"] - doubt,
            "ci_upper": row["ci_upper"] + doubt,
        }
        return pd.DataFrame(columns, pd.Index(values, name="multiple"))

    def tipping_point(self, alpha: float) -> pd.Series:
        row = self.effect.table(alpha).iloc[0]
        room = np.array(
            [abs(row["estimate"]), max(row["ci_lower"], -row["ci_upper"], 0)]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            points = np.where(
                room > 0, room / self.largest_move(alpha) / self.periods, 0
            )
        return pd.Series(points, ["estimate", "interval"], name="multiple")
