"""Adjusted curves as a table and as a figure, whether of one analysis or of several."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.data.follow_up import COMPETING, read_time
from causalcal.errors import InputError, check_option, listing
from causalcal.inference.curve import Curve
from causalcal.inference.estimates import within_0_and_1
from causalcal.inference.survival.risks import suffixes
from causalcal.present import curve_plot
from causalcal.present.label_keys import Labels
from causalcal.results import survival_wording
from causalcal.results.base import Results
from causalcal.storage.records import SurvivalRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BANDS = ("pointwise", "simultaneous")


class CurveViews(Results, ABC):
    """A subclass gives each curve."""

    @property
    @abstractmethod
    def _survival(self) -> SurvivalRecord: ...

    @abstractmethod
    def _curve(self, name: str) -> Curve: ...

    @abstractmethod
    def _at_risk(self, times: Any) -> pd.DataFrame:
        """A column for each arm."""

    @property
    def _multiples(self) -> dict[str, Floats]:
        """By curve, its multiples of the arms' risks."""
        data = self._data
        of_means, of_contrasts = suffixes(
            list(data.groups), data.reference, bool(data.arms)
        )
        arms = np.eye(len(of_means))
        return {f"risk{end}": arm for end, arm in zip(of_means, arms, strict=True)} | {
            f"risk_difference{end}": arms[k] - arms[data.reference]
            for k, end in of_contrasts.items()
        }

    def _read_times(self, times: Any) -> Floats:
        survival = self._survival
        several = isinstance(times, Iterable) and not isinstance(times, str)
        listed = list(times) if several else [times]
        if not listed:
            raise InputError("times is empty. Give some, or leave it out.")
        found = np.array(
            [read_time(time, "each time", survival.in_days) for time in listed]
        )
        start, span = survival.landmark, survival.steps.times[-1]
        if len(outside := found[~((found >= start) & (found - start <= span))]):
            raise InputError(
                f"times must be from {amount(start, 6)} to the horizon, "
                f"{amount(start + span, 6)}{' days' * survival.in_days}, and not "
                f"{listing(outside)}. For a later time, fit again with a later horizon."
            )
        return found - start

    def _curves(self, times: Floats, alpha: float, simultaneous: bool) -> pd.DataFrame:
        columns = {}
        for name, multiples in self._multiples.items():
            table = self._curve(name).table(times, alpha, simultaneous)
            for column, values in within_0_and_1(
                table, bool(multiples.sum() == 1)
            ).items():
                key = name if column == "estimate" else f"{name}_{column}"
                columns[key] = values.to_numpy()
        index = pd.Index(times + self._survival.landmark, name=self._data.response)
        return pd.DataFrame(columns, index)

    def curves(
        self, times: Any = None, alpha: float = 0.05, *, band: str = "pointwise"
    ) -> pd.DataFrame:
        """Each arm's adjusted risk over time, and their difference.

        They are as estimated, so a curve may dip a little. A risk's interval is cut at 0 and 1.

        Parameters
        ----------
        times : number, duration or sequence of those, optional
            From 0, or any landmark, to the horizon. By default those two and the times of the
            events, or about 200 of them if there are more. Between those 200, risks are
            interpolated.
        alpha : float
            The intervals have level 1 - `alpha`.
        band : {"pointwise", "simultaneous"}
            Whether each interval holds by itself, or a curve's all hold together, from 0 to the
            horizon.

        Returns
        -------
        pandas.DataFrame
            By time: `risk0`, `risk1` and `risk_difference`, each with its `_std_err`,
            `_ci_lower` and `_ci_upper`. With more arms, `risk[a]` and `risk_difference[b]`.
        """
        check_option("band", band, _BANDS)
        points = (
            self._survival.steps.times if times is None else self._read_times(times)
        )
        table = self._curves(points, alpha, band == "simultaneous")
        if self._survival.in_days:
            table.index = pd.to_timedelta(table.index, unit="D").round("us")
        return table

    def plot_curves(
        self,
        kind: str = "risk",
        alpha: float = 0.05,
        *,
        band: str | None = "pointwise",
        times: Sequence[Any] | None = None,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the adjusted curves with their bands, and the numbers at risk beneath.

        Parameters
        ----------
        kind : {"risk", "survival", "difference"}
            Both arms' risks, or 1 less those, or the treated's risk less the controls'.
        alpha : float
            The bands have level 1 - `alpha`.
        band : {"pointwise", "simultaneous", None}
            As in `curves`.
        times : sequence, optional
            Where to mark the axis and count those at risk. The counts are of rows, without
            weights.
        {plot}
        """
        check_option("kind", kind, ("risk", "survival", "difference"))
        check_option("band", band, (*_BANDS, None))
        survival, label = self._survival, self._labeller(labels)
        table = self._curves(survival.steps.times, alpha, band == "simultaneous")
        counts = self._at_risk(times).set_axis(
            label.distinct(self._data.groups, label.arm), axis=1
        )
        counts.index += survival.landmark
        xlabel = label(self._data.response)
        if survival.in_days:
            xlabel += " (days)"
        ylabel = survival_wording.curve_axis(kind, bool(survival.labels[COMPETING]))
        bands = (
            band and f"{100 - 100 * alpha:g}% {band} band{'s' * (kind != 'difference')}"
        )
        curves = {}
        for name, multiples in self._multiples.items():
            if (multiples.sum() == 0) == (kind == "difference"):
                curves[name] = int(multiples.argmax())
        lines = curve_plot.Lines(kind, curves, self._data.reference)
        return curve_plot.draw(table, lines, bands, counts, xlabel, ylabel, ax)
