"""The results of `SurvivalEffect`."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError, check_option, listing
from causalcal.estimates.estimates import Estimates
from causalcal.intake.follow_up import COMPETING, EVENT, read_time
from causalcal.results import curve_plot, sensitivity, survival_wording, wald
from causalcal.results.diagnosed import Labelled
from causalcal.results.label_keys import Labels
from causalcal.results.one_analysis import AnalysisResults
from causalcal.results.single import LassoResults
from causalcal.results.vocabulary import titles_of
from causalcal.results.wording import Wording
from causalcal.storage.records import Record, SurvivalRecord, present
from causalcal.survival.contrasts import band, hazard_ratio
from causalcal.survival.course import at_risk
from causalcal.survival.hazards import TITLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# Each curve's multiples of the two arms' risks.
_CURVES = {"risk0": (1, 0), "risk1": (0, 1), "risk_difference": (-1, 1)}
_OFFERED = [
    *("risk0", "risk1", "risk_difference", "risk_ratio"),
    *("rmst0", "rmst1", "rmst_difference", "hazard_ratio"),
]
_BANDS = ("pointwise", "simultaneous")


class SurvivalResults(AnalysisResults, kind="survival effect"):
    """Each arm's adjusted risk over time, and the effects at the horizon.

    `effects` has "risk0", "risk1", "risk_difference", "risk_ratio", the restricted mean times
    "rmst0", "rmst1" and "rmst_difference", and "hazard_ratio". All are for the estimand of the
    fit. When it is named it also has "unadjusted", the difference of the Kaplan-Meier risks, or
    with competing events of the Aalen-Johansen ones.
    """

    _sections = ("effects", "analysis", "survival")
    _lacks = ("sensitivity", "tipping_point", "plot_sensitivity")

    def _instead_of(self, name: str) -> str:
        return f"{name}() does not allow for censoring. For hidden confounding, use e_value()."

    @property
    def _survival(self) -> SurvivalRecord:
        return present(self._record.survival)

    @property
    def _offered(self) -> list[str]:
        return _OFFERED

    @property
    def _unadjusted(self) -> dict[str, str]:
        return {"unadjusted": "risk_difference"}

    def _effect(self, name: str) -> Estimates:
        if name == "risk_ratio":
            return self._effects.estimates.ratio(name, "risk1", "risk0", odds=False)
        if name == "hazard_ratio":
            return hazard_ratio(self._survival.risks)
        return super()._effect(name)

    def _axis(self, effect: str, scale: str, outcome: str) -> str:
        return survival_wording.axis(self._survival, effect, scale, outcome)

    def _wording(self) -> Wording:
        return survival_wording.wording(self._record)

    def _summary(self, alpha: float) -> "Summary":
        from causalcal.results.summaries import of_survival

        return of_survival(
            self._record, self._wording(), self._named(None), self._facts(), alpha
        )

    # The fits.

    @property
    def _titles(self) -> list[str]:
        return [
            *super()._titles,
            *titles_of([], [fit.name for fit in self._survival.hazards]),
        ]

    def _hazards(self) -> dict[str, LassoResults]:
        names = {*self._titles, *self._elsewhere, *self._responses}
        return {
            fit.name: LassoResults(Record(self._data, fit=fit), names)
            for fit in self._survival.hazards
        }

    @property
    def outcome(self) -> dict[Any, LassoResults]:
        """By arm, the lasso Cox fit of the event. An arm with under five events has none.

        Its coefficients are logs of hazard ratios, and it predicts a relative hazard.
        """
        fits = self._hazards()
        names = [f"{TITLES[EVENT]}, {arm}" for arm in self._data.groups]
        return Labelled(
            (arm, fits[name]) for arm, name in enumerate(names) if name in fits
        )

    def _named_fits(self) -> dict[str, LassoResults]:
        return {
            fit._fit.name: fit for fit in self.propensity.values()
        } | self._hazards()

    def e_value(self, effect: str | None = None, alpha: float = 0.05) -> pd.Series:
        """VanderWeele and Ding's E-value, for the risk ratio at the horizon.

        It is the risk ratio that a hidden confounder would need, with both the treatment and
        the event, to explain the effect away.

        Parameters
        ----------
        effect : str, optional
            "risk_ratio", or the estimand of the fit. Both mean the same.
        alpha : float
            The interval has level 1 - `alpha`.

        Returns
        -------
        pandas.Series
            That of the risk ratio's `estimate`, and that of its `interval`.
        """
        check_option("effect", effect, (None, "risk_ratio", *self._analysis.weightings))
        return sensitivity.e_value(self.effects("risk_ratio", alpha).iloc[0])

    # The curves.

    def _read_times(self, times: Any) -> Floats:
        survival = self._survival
        several = isinstance(times, Iterable) and not isinstance(times, str)
        listed = list(times) if several else [times]
        if not listed:
            raise InputError("times is empty. Give some, or leave it out.")
        found = np.array(
            [read_time(time, "each time", survival.in_days) for time in listed]
        )
        horizon = survival.steps.times[-1]
        if len(outside := found[~((found >= 0) & (found <= horizon))]):
            raise InputError(
                f"times must be from 0 to the horizon, {horizon:g}"
                f"{' days' * survival.in_days}, and not {listing(outside)}. For a later time, "
                "fit again with a later horizon."
            )
        return found

    def _curves(self, times: Floats, alpha: float, simultaneous: bool) -> pd.DataFrame:
        risks, steps = self._survival.risks, self._survival.steps
        shares, df = steps.shares(times), float(risks.df.min())
        columns: dict[str, Floats] = {}
        critical = wald.critical(alpha, df)
        for name, multiples in _CURVES.items():
            own = np.kron(multiples, np.eye(len(steps.times)))
            values, covariance = own @ risks.values, own @ risks.covariance @ own.T
            estimate = shares @ values
            std_err = np.sqrt(
                np.maximum(np.sum(shares @ covariance * shares, axis=1), 0)
            )
            reach = (
                shares @ band(covariance, df, alpha)
                if simultaneous
                else critical * std_err
            )
            columns |= {
                name: estimate,
                f"{name}_std_err": std_err,
                f"{name}_ci_lower": estimate - reach,
                f"{name}_ci_upper": estimate + reach,
            }
        return pd.DataFrame(columns, pd.Index(times, name=self._data.response))

    def curves(
        self, times: Any = None, alpha: float = 0.05, *, band: str = "pointwise"
    ) -> pd.DataFrame:
        """Each arm's adjusted risk over time, and their difference.

        They are as estimated, so a curve may dip a little, and an interval may pass 0 or 1.

        Parameters
        ----------
        times : number, duration or sequence of those, optional
            From 0 to the horizon. By default those two and the times of the events, or about
            200 of them if there are more. Between those 200, risks are interpolated.
        alpha : float
            The intervals have level 1 - `alpha`.
        band : {"pointwise", "simultaneous"}
            Whether each interval holds by itself, or a curve's all hold together, from 0 to the
            horizon.

        Returns
        -------
        pandas.DataFrame
            By time: `risk0`, `risk1` and `risk_difference`, each with its `_std_err`,
            `_ci_lower` and `_ci_upper`.
        """
        check_option("band", band, _BANDS)
        own = self._survival.steps.times if times is None else self._read_times(times)
        table = self._curves(own, alpha, band == "simultaneous")
        if self._survival.in_days:
            table.index = pd.to_timedelta(table.index, unit="D").round("us")
        return table

    def _at_risk(self, times: Any) -> pd.DataFrame:
        """A column for each arm."""
        survival = self._survival
        marks, counts = survival.marks, [course.at_risk for course in survival.courses]
        if times is not None:
            marks, own = np.unique(self._read_times(times)), present(survival.times)
            counts = [at_risk(own[self._rows.group == arm], marks) for arm in (0, 1)]
        return pd.DataFrame(np.transpose(counts), marks)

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
        xlabel = label(self._data.response) + " (days)" * survival.in_days
        ylabel = survival_wording.curve_axis(kind, bool(survival.labels[COMPETING]))
        bands = (
            band and f"{100 - 100 * alpha:g}% {band} band{'s' * (kind != 'difference')}"
        )
        return curve_plot.draw(table, kind, bands, counts, xlabel, ylabel, ax)
