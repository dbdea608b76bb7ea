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
from causalcal.inference.survival.risks import suffixes
from causalcal.inference.survival.steps import at_risk
from causalcal.notes import Text
from causalcal.present.descriptions import Arm, Effect, Facts, Title, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import Vocabulary
from causalcal.results import survival_wording
from causalcal.results.analysis import POPULATIONS
from causalcal.results.bounded import BoundedResults
from causalcal.results.curve_views import CurveViews
from causalcal.results.diagnostics import Labelled
from causalcal.results.multi_arm import SeveralArms
from causalcal.results.single import LassoResults
from causalcal.storage.records import Record, SurvivalRecord, WeightedGroup, required


class SurvivalResults(BoundedResults, CurveViews, kind="survival effect"):
    """Each arm's adjusted risk over time, and the effects at the horizon.

    `effects` has "risk0", "risk1", "risk_difference", "risk_ratio", the restricted mean times
    "rmst0", "rmst1" and "rmst_difference", and "hazard_ratio". All are for the estimand of the
    fit. When it is named it also has "unadjusted", the difference of the Kaplan-Meier risks, or
    with competing events of the Aalen-Johansen ones.
    """

    _sections = ("effects", "analysis", "survival")
    _pooled_kind = "pooled survival effects"
    _has_e_value = True

    @property
    def _survival(self) -> SurvivalRecord:
        return required(self._record.survival)

    @property
    def _measure(self) -> str:
        return "risk"

    def _hazard_ratio(self, arm: int, name: str) -> Estimates:
        risks = self._survival.risks
        by_arm = np.reshape(risks.names, (len(self._data.groups), -1))
        both = risks.select(by_arm[[self._reference, arm]].ravel().tolist())
        return replace(hazard_ratio(both), names=[name])

    def _describe(self, measure: str) -> list[Effect]:
        arms, base = list(self._data.groups), self._reference
        of_means, of_contrasts = suffixes(arms, base, bool(self._data.arms))
        found = []

        def add(kind: str, arm: int, words: str, **others: Any) -> None:
            is_mean, several = kind in ("risk", "rmst"), bool(self._data.arms)
            if is_mean:
                words = Text(words, ", ", Arm(arms[arm]))
            elif several:
                words = Text(
                    Title(kind, words),
                    ": ",
                    Arm(arms[arm]),
                    " against ",
                    Arm(arms[base]),
                )
            name = kind + (of_means[arm] if is_mean else of_contrasts[arm])
            where = {"kind": kind, "arm": arms[arm]} if several else {}
            population = POPULATIONS[self._estimand][0]
            found.append(
                self._effect(name, words, population=population, **where, **others)
            )

        for arm in range(len(arms)):
            add("risk", arm, "Adjusted risk")
        risks = {
            arm: (f"risk{of_means[base]}", f"risk{of_means[arm]}")
            for arm in of_contrasts
        }
        for arm in of_contrasts:
            add("risk_difference", arm, "Risk difference", means=risks[arm])
        for arm, suffix in of_contrasts.items():
            parts = f"risk_ratio{suffix}", *risks[arm][::-1], False
            ratio = partial(self._effects.estimates.ratio, *parts)
            add("risk_ratio", arm, "Risk ratio", estimate=ratio, unit="ratio")
        for arm in range(len(arms)):
            add("rmst", arm, "Restricted mean", unit="time")
        for arm in of_contrasts:
            add("rmst_difference", arm, "Difference in restricted means", unit="time")
        for arm, suffix in of_contrasts.items():
            ratio = partial(self._hazard_ratio, arm, f"hazard_ratio{suffix}")
            add("hazard_ratio", arm, "Hazard ratio", estimate=ratio, unit="ratio")
        for arm, suffix in of_contrasts.items():
            words = (
                Text(": ", Arm(arms[arm]), " against ", Arm(arms[base]))
                if suffix
                else ""
            )
            names = f"unadjusted{suffix}", f"risk_difference{suffix}"
            found.append(
                self._unadjusted(*names, words, arm=arms[arm] if suffix else None)
            )
        return found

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
        by_arm = zip(self._data.labels or range(2), names, strict=True)
        return Labelled((arm, fits[name]) for arm, name in by_arm if name in fits)

    def _named_fits(self) -> dict[str, LassoResults]:
        return {
            fit._fit.name: fit for fit in getattr(self, "propensity", {}).values()
        } | self._hazards()

    def _compared(self, effect: str | None) -> tuple[str, list[WeightedGroup]]:
        check_option(
            "effect", effect, (None, "risk_difference", "risk_ratio", self._estimand)
        )
        return "risk_difference", self._weighting(None)

    def _ratio_for(self, effect: str | None) -> str:
        return self._compared(effect)[0].replace("difference", "ratio")

    def _curve(self, name: str) -> Curve:
        steps, risks = self._survival.steps, self._survival.risks

        def at(times: Floats) -> Estimates:
            shares = steps.shares(times)
            return risks.times(
                np.hstack([size * shares for size in self._multiples[name]])
            )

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
                at_risk(followed[self._rows.group == arm], marks)
                for arm in range(len(counts))
            ]
        return pd.DataFrame(np.transpose(counts), marks)


class MultiArmSurvivalResults(
    SurvivalResults, SeveralArms, kind="multi-arm survival effect"
):
    """Those of `SurvivalResults`, for more than two arms, over everyone.

    Each name ends in its arm, as in "risk[a]" and "rmst[a]". "risk_difference[b]" and the other
    contrasts are with the reference. `equality_test` is of the risks at the horizon.
    """

    _compared = SeveralArms._compared
    _ratio_for = SeveralArms._ratio_for
