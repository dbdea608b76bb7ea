"""The results of `SurvivalEffect`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.follow_up import EVENT
from causalcal.errors import check_option
from causalcal.inference.estimates import Estimates
from causalcal.inference.survival.contrasts import hazard_ratio
from causalcal.inference.survival.hazards import TITLES
from causalcal.inference.survival.steps import at_risk
from causalcal.present import survival_wording
from causalcal.present.vocabulary import titles_of
from causalcal.present.wording import Wording
from causalcal.results import sensitivity
from causalcal.results.analysis import AnalysisResults
from causalcal.results.curve_views import MULTIPLES, CurveViews
from causalcal.results.diagnostics import Labelled
from causalcal.results.single import LassoResults
from causalcal.storage.records import Record, SurvivalRecord, required

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable

_OFFERED = [
    *("risk0", "risk1", "risk_difference", "risk_ratio"),
    *("rmst0", "rmst1", "rmst_difference", "hazard_ratio"),
]


class SurvivalResults(AnalysisResults, CurveViews, kind="survival effect"):
    """Each arm's adjusted risk over time, and the effects at the horizon.

    `effects` has "risk0", "risk1", "risk_difference", "risk_ratio", the restricted mean times
    "rmst0", "rmst1" and "rmst_difference", and "hazard_ratio". All are for the estimand of the
    fit. When it is named it also has "unadjusted", the difference of the Kaplan-Meier risks, or
    with competing events of the Aalen-Johansen ones.
    """

    _sections = ("effects", "analysis", "survival")
    _lacks = ("sensitivity", "tipping_point", "benchmarks", "plot_sensitivity")

    def _instead_of(self, name: str) -> str:
        return f"{name}() does not allow for censoring. For hidden confounding, use e_value()."

    @property
    def _survival(self) -> SurvivalRecord:
        return required(self._record.survival)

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

    def _summary_tables(self, alpha: float) -> list["SummaryTable"]:
        from causalcal.present.summaries import fits_and_facts
        from causalcal.present.survival_summary import survival_tables

        tables = survival_tables([self._record], self._named(None), alpha)
        return tables + fits_and_facts(self._record, self._facts())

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
        return sensitivity.e_value(
            self.effects(self._risk_ratio(effect), alpha).iloc[0]
        )

    def _risk_ratio(self, effect: str | None) -> str:
        check_option("effect", effect, (None, "risk_ratio", *self._analysis.weightings))
        return "risk_ratio"

    def _curve(self, name: str, times: Floats) -> Estimates:
        shares = self._survival.steps.shares(times)
        return self._survival.risks.times(
            np.hstack([size * shares for size in MULTIPLES[name]])
        )

    def _at_risk(self, times: Any) -> pd.DataFrame:
        survival = self._survival
        marks, counts = survival.marks, [course.at_risk for course in survival.courses]
        if times is not None:
            marks, own = np.unique(self._read_times(times)), required(survival.times)
            counts = [at_risk(own[self._rows.group == arm], marks) for arm in (0, 1)]
        return pd.DataFrame(np.transpose(counts), marks)
