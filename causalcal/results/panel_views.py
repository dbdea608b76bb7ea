"""What a panel's results offer, whether of one analysis or of several imputations."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats
from causalcal.data.periods import period_text
from causalcal.errors import InputError, check_option
from causalcal.inference.curve import band as half_widths
from causalcal.inference.estimates import Estimates
from causalcal.inference.event_study import KINDS, name_of
from causalcal.inference.rubin import Imputed
from causalcal.present import event_plots
from causalcal.present.label_keys import Labels
from causalcal.results import panel_wording, wald
from causalcal.results.estimated import EstimateResults
from causalcal.results.trends import PretrendTest, TrendBounds
from causalcal.storage.records import PanelRecord, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# The test is of the cells only if there are so many degrees of freedom for each.
_DF_FOR_A_CELL = 3


class PanelViews(EstimateResults):
    @property
    def _panel(self) -> PanelRecord:
        return required(self._record.analyses[0].panel)

    def _selected(self, names: list[str]) -> Estimates:
        return self._combined(lambda result: result._effects.estimates.select(names))

    def _bases(self, by: str) -> list[tuple[int, ...]]:
        """The places of the estimates that are 0 by definition."""
        cells = self._panel.cells
        if self._panel.rules.base == "varying" or by not in ("event", "cell"):
            return []
        places = (
            [cells.cohort, cells.base] if by == "cell" else [cells.base - cells.cohort]
        )
        found = set(map(tuple, np.transpose(places).tolist()))
        return sorted(found - set(cells.classes(by)))

    def _summaries(self, by: str) -> tuple[list[tuple[int, ...]], Estimates]:
        """In order, with any bases."""
        estimated = list(self._panel.cells.classes(by))
        places = sorted(estimated + self._bases(by))
        found = self._selected([name_of(by, *at) for at in estimated])
        rows = [estimated.index(at) if at in estimated else -1 for at in places]
        widened = found.times(np.eye(len(estimated) + 1, len(estimated))[rows])
        return places, replace(widened, df=np.append(found.df, np.inf)[rows])

    def aggregate(
        self, by: str = "event", alpha: float = 0.05, *, band: str = "pointwise"
    ) -> pd.DataFrame:
        """The effects by time since treatment, by cohort or by period, or in every cell.

        Parameters
        ----------
        by : {"event", "cohort", "period", "cell"}
            Cohorts count by their sizes. Only "event" and "cell" have the periods before
            treatment. With a universal base they have that too, as 0 without an error.
        alpha : float
            The intervals have level 1 - `alpha`.
        band : {"pointwise", "simultaneous"}
            Whether each interval holds by itself, or all of them together.

        Returns
        -------
        pandas.DataFrame
            Like that of `effects`. A cohort goes by its first treated period, which is time 0.
        """
        check_option("by", by, KINDS)
        check_option("band", band, ("pointwise", "simultaneous"))
        places, estimates = self._summaries(by)
        table = estimates.table(alpha)
        if band == "simultaneous":
            varies, reach = estimates.std_err > 0, np.zeros(len(places))
            covariance = estimates.covariance[np.ix_(varies, varies)]
            reach[varies] = half_widths(
                covariance, estimates.df.min(), alpha, narrowest=0
            )
            table["ci_lower"] = table["estimate"] - reach
            table["ci_upper"] = table["estimate"] + reach
        levels = [
            pd.Index(level) if by == "event" else self._panel.periods[level]
            for level in np.transpose(places)
        ]
        if by == "cell":
            return table.set_axis(
                pd.MultiIndex.from_arrays(levels, names=["cohort", "period"])
            )
        return table.set_axis(levels[0].rename(by))

    @property
    def _is_before(self) -> Bools:
        """For each cell, whether it is before treatment and before its anticipation."""
        before = self._panel.cells.since < -self._panel.rules.anticipation
        if not before.any():
            raise InputError(
                "No cohort has two periods before its treatment and any anticipation, so "
                "nothing is known of earlier trends."
            )
        return before

    def _before(self, by: str) -> list[str]:
        """The names of the estimates from those cells."""
        classes, before = self._panel.cells.classes(by), self._is_before
        return [
            name_of(by, *at) for at, cells in classes.items() if before[cells].all()
        ]

    def _test_of(self, by: str, of: str) -> PretrendTest:
        names = self._before(by)
        limit = self._panel.cells.df_of_a_test(by, self._is_before)
        parts = [
            result._effects.estimates.select(names) for result in self._imputations
        ]
        parts = [replace(part, df=np.minimum(part.df, limit)) for part in parts]
        if by == "cell" and parts[0].df.min() < _DF_FOR_A_CELL * len(names):
            raise InputError("The cells are too many.")
        if len(parts) > 1:
            return PretrendTest(
                **vars(wald.all_zero_when_pooled(Imputed(parts))), of=of
            )
        return PretrendTest(**vars(wald.all_zero(parts[0])), of=of)

    def pretrend_test(self) -> PretrendTest:
        """Test that the trends were parallel before treatment. **To pass is no proof.**

        Returns
        -------
        PretrendTest
        """
        count = len(self._before("event"))
        for by, of in (("cell", "cells"), ("event", "times before treatment")):
            with suppress(InputError):
                return self._test_of(by, of)
        raise InputError(
            f"The {count} times before treatment are too many to test with so few clusters, or "
            "have no noise. Look at their band in plot_event_study()."
        )

    def _trend_bounds(self, effect: str) -> TrendBounds:
        check_option("effect", effect, self._effects.shown)
        cells, moves = self._panel.cells, self._selected(self._before("event"))
        if self._panel.rules.base == "universal":
            # The last move is to the base, where the gap is 0.
            count = len(moves.names)
            moves = moves.times(np.eye(count, k=1) - np.eye(count))
        periods = cells.weights[effect] @ np.abs(cells.period - cells.base)
        return TrendBounds(self._selected([effect]), float(periods), moves)

    def trend_bounds(
        self,
        multiples: float | Sequence[float] | Floats = (0, 0.25, 0.5, 1, 2),
        effect: str = "ATT",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Bounds on an effect, if the trends are not parallel.

        Parameters
        ----------
        multiples : number or sequence of numbers
            Each is the most by which the gap between the trends may move in a period after the
            base, over its largest move before. At 0 the trends are parallel.
        effect : str
            One of `params`.
        alpha : float
            The interval has level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            By multiple, `lower` and `upper`, and around those `ci_lower` and `ci_upper`. These
            take the largest move at the far end of its simultaneous interval, so they are wider
            than Rambachan and Roth's.
        """
        return self._trend_bounds(effect).table(multiples, alpha)

    def tipping_point(self, effect: str = "ATT", alpha: float = 0.05) -> pd.Series:
        """The least multiple in `trend_bounds` that could explain an effect away.

        Parameters
        ----------
        effect, alpha
            As in `trend_bounds`.

        Returns
        -------
        pandas.Series
            That at which the bounds on the `estimate` reach 0, and that at which the
            `interval` does.
        """
        return self._trend_bounds(effect).tipping_point(alpha)

    def plot_event_study(
        self,
        kind: str = "effects",
        alpha: float = 0.05,
        *,
        band: str | None = "simultaneous",
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the effects by time since treatment, with the treated units behind each.

        Parameters
        ----------
        kind : {"effects", "cohorts", "means"}
            The cohorts together, or apart. "means" has each one's raw outcome over time.
        alpha : float
            The intervals have level 1 - `alpha`.
        band : {"simultaneous", "pointwise", None}
            Whether all the intervals hold together, or each by itself. The cohorts together
            show the pointwise ones inside a simultaneous band.
        {plot}
        """
        check_option("kind", kind, ("effects", "cohorts", "means"))
        check_option("band", band, ("simultaneous", "pointwise", None))
        panel, label = self._panel, self._labeller(labels)
        cells, outcome = panel.cells, label(self._data.response)
        periods, cohorts = (
            list(map(period_text, panel.periods)),
            np.unique(cells.cohort),
        )
        if kind == "means":
            means = np.mean(
                [result._panel.means for result in self._imputations], axis=0
            )
            lines = {int(g): line for g, line in zip(cohorts, means, strict=False)}
            others = "Never treated" if panel.has_never else "Last cohort"
            titles = label(panel.periods.name), f"Mean of {outcome}"
            return event_plots.means(lines, (others, means[-1]), periods, titles, ax)
        level, title = f"{100 - 100 * alpha:g}%", f"Effect on {outcome}"
        if kind == "cohorts":
            table = self.aggregate("cell", alpha, band=band or "pointwise")
            cohort, period = np.transpose(self._summaries("cell")[0])
            table = table.set_axis(period - cohort)
            apart = {f"From {periods[g]}": table[cohort == g] for g in cohorts}
            return event_plots.cohorts(apart, band and f"{level} {band}", title, ax)
        table = self.aggregate("event", alpha)
        units = {e: cells.units[m].sum() for (e,), m in cells.classes("event").items()}
        intervals = {} if band is None else {f"{level} pointwise": table}
        if band == "simultaneous":
            intervals[f"{level} simultaneous"] = self.aggregate(
                "event", alpha, band=band
            )
        counted = "Treated rows" if panel.unit is None else "Treated units"
        return event_plots.effects(
            table["estimate"], intervals, pd.Series(units, name=counted), title, ax
        )

    def _tests(self) -> list[str]:
        return panel_wording.on_earlier_trends(self)
