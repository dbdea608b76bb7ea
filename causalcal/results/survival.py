"""The results of `SurvivalEffect`."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.follow_up import EVENT
from causalcal.errors import check_option
from causalcal.inference.curve import Curve
from causalcal.inference.estimates import Estimates
from causalcal.inference.survival.hazard_ratio import hazard_ratio
from causalcal.inference.survival.hazards import TITLES
from causalcal.inference.survival.steps import at_risk
from causalcal.notes import Text
from causalcal.present.descriptions import Arm, Effect, Facts, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import Vocabulary
from causalcal.results import sensitivity, survival_wording
from causalcal.results.analysis import POPULATIONS, AnalysisResults
from causalcal.results.curve_views import MULTIPLES, CurveViews
from causalcal.results.diagnostics import Labelled
from causalcal.results.single import LassoResults
from causalcal.storage.records import Record, SurvivalRecord, required


class SurvivalResults(AnalysisResults, CurveViews, kind="survival effect"):
    """Each arm's adjusted risk over time, and the effects at the horizon.

    `effects` has "risk0", "risk1", "risk_difference", "risk_ratio", the restricted mean times
    "rmst0", "rmst1" and "rmst_difference", and "hazard_ratio". All are for the estimand of the
    fit. When it is named it also has "unadjusted", the difference of the Kaplan-Meier risks, or
    with competing events of the Aalen-Johansen ones.
    """

    _sections = ("effects", "analysis", "survival")
    _pooled_kind = "pooled survival effects"
    _has_e_value = True

    def _instead_of(self, name: str) -> str | None:
        if name not in sensitivity.METHODS:
            return None
        return f"{name}() does not allow for censoring. For hidden confounding, use e_value()."

    @property
    def _survival(self) -> SurvivalRecord:
        return required(self._record.survival)

    @property
    def _measure(self) -> str:
        return "risk"

    def _describe(self, measure: str) -> list[Effect]:
        effect = partial(self._effect, population=POPULATIONS[self._estimand][0])
        risk_ratio = partial(
            self._effects.estimates.ratio, "risk_ratio", "risk1", "risk0", False
        )
        hazards = partial(hazard_ratio, self._survival.risks)
        return [
            effect("risk0", Text("Adjusted risk, ", Arm("control"))),
            effect("risk1", Text("Adjusted risk, ", Arm("treated"))),
            effect("risk_difference", "Risk difference", means=("risk0", "risk1")),
            effect("risk_ratio", "Risk ratio", estimate=risk_ratio, unit="ratio"),
            effect("rmst0", Text("Restricted mean, ", Arm("control")), unit="time"),
            effect("rmst1", Text("Restricted mean, ", Arm("treated")), unit="time"),
            effect("rmst_difference", "Difference in restricted means", unit="time"),
            effect("hazard_ratio", "Hazard ratio", estimate=hazards, unit="ratio"),
            self._unadjusted("unadjusted", "risk_difference", ""),
        ]

    @property
    def _tabulated(self) -> list[str]:
        listed = [effect for effect in self._described.values() if effect.listed]
        return [
            effect.name for effect in sorted(listed, key=lambda e: e.unit == "ratio")
        ]

    @property
    def _reported(self) -> list[str]:
        return list(self._described)

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        return survival_wording.wording(super()._wording(whole, label), whole, label)

    def _facts_as_a_subgroup(self) -> Facts:
        courses = dict(zip(self._data.groups, self._survival.courses, strict=True))
        return replace(
            required(self._facts()),
            events={arm: course.events for arm, course in courses.items()},
            losses=("censored", sum(course.censored for course in courses.values())),
        )

    # The fits.

    def _add_words(self, words: Vocabulary) -> None:
        super()._add_words(words)
        words.add(self._survival.status, chain(*self._survival.labels))

    def _hazards(self) -> dict[str, LassoResults]:
        names = self._names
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

    def _curve(self, name: str) -> Curve:
        steps, risks = self._survival.steps, self._survival.risks

        def at(times: Floats) -> Estimates:
            shares = steps.shares(times)
            return risks.times(np.hstack([size * shares for size in MULTIPLES[name]]))

        return Curve(steps.times, steps.shares, at)

    def _at_risk(self, times: Any) -> pd.DataFrame:
        survival = self._survival
        marks, counts = survival.marks, [course.at_risk for course in survival.courses]
        if times is not None:
            marks, followed = (
                np.unique(self._read_times(times)),
                required(survival.times),
            )
            counts = [
                at_risk(followed[self._rows.group == arm], marks) for arm in (0, 1)
            ]
        return pd.DataFrame(np.transpose(counts), marks)
