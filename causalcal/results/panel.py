"""The results of `DifferenceInDifferences`."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.periods import period_text
from causalcal.errors import InputError, check_option, listing, show
from causalcal.inference.balance import Balance
from causalcal.inference.event_study import name_of
from causalcal.notes import Note
from causalcal.present import plots
from causalcal.present.balance_tables import stacked_tables
from causalcal.present.descriptions import Effect, Facts, Wording
from causalcal.present.labels import Labeller
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import Vocabulary
from causalcal.results import panel_wording, sensitivity
from causalcal.results.analysis import AnalysisResults
from causalcal.results.base import NotOffered
from causalcal.results.panel_views import PanelViews
from causalcal.results.pooled import PooledResults
from causalcal.storage.records import Record, WeightedGroup, required

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable


# Below this p-value, the test of earlier trends gives a warning.
_CLEARLY_NOT_PARALLEL = 0.01


def _absent(result: Any) -> NoReturn:
    raise NotOffered(
        "Each cohort and period has weights and fits of its own, which the result does not "
        "keep. See balance() and overlap(), which are by cohort."
    )


class DifferenceInDifferencesResults(
    PanelViews, AnalysisResults, kind="difference in differences"
):
    """The overall "ATT", and that at each time since treatment, as in "ATT[0]".

    The diagnostics are of each cohort's first treated period. Their `estimand` may be a cohort,
    or "ATT" for all together. `balance` and `overlap` otherwise have each in turn. There are no
    `weights`, `ipw`, `regression`, `propensity` or `outcome`.
    """

    _sections = ("effects", "analysis", "panel")
    _pooled_kind = "pooled difference in differences"
    if not TYPE_CHECKING:
        weights = plot_weights = plot_cv = property(_absent)
        ipw = regression = propensity = outcome = _ipw = property(_absent)

    @classmethod
    def _with_trends_tested(cls, record: Record) -> Self:
        """With a warning, if the trends clearly differed before treatment."""
        with suppress(InputError):
            if (test := cls(record).pretrend_test()).pvalue < _CLEARLY_NOT_PARALLEL:
                note = Note.of(
                    "earlier_trends_differ",
                    "The cohorts and their controls had different trends before treatment "
                    "({test}), so the estimates may only continue that difference.",
                    "See plot_event_study() and trend_bounds(). Add covariates that predict "
                    "the trend, or allow for anticipation.",
                    "doubt",
                    test=str(test),
                )
                note.warn()
                record = replace(record, notes=[note, *record.notes])
        return cls(record)

    def _describe(self, measure: str) -> list[Effect]:
        over = {"population": "the treated in their periods under treatment"}
        found = [self._effect("ATT", "Effect in the treated (ATT)", **over)]
        for (since,) in self._panel.cells.classes("event"):
            name = name_of("event", since)
            found.append(self._effect(name, panel_wording.at_time(since), **over))
        plain = self._unadjusted("unadjusted", "ATT", " in differences")
        return [*found, replace(plain, population=found[0].population)]

    def _facts(self) -> Facts:
        """The sizes are by cohort, and have a table of their own."""
        left = self._imbalance(None)["smd_after"]
        unadjusted = {"unadjusted": self._named("unadjusted").values[0]}
        return Facts(unadjusted, left.max() if len(left) else None, {}, {})

    def _add_words(self, words: Vocabulary) -> None:
        super()._add_words(words)
        for column in filter(None, (self._panel.unit, self._panel.periods.name)):
            words.add(str(column), [])

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        return panel_wording.wording(
            super()._wording(whole, label), self._record, whole, label
        )

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import facts_table, text_table

        return text_table(panel_wording.by_cohort(self)) + facts_table(self._facts())

    # The diagnostics.

    @property
    def _cohorts(self) -> dict[str, Any]:
        """By its text, the label of each that has a period under treatment."""
        labels = (
            self._panel.periods[g] for (g,) in self._panel.cells.classes("cohort")
        )
        return {period_text(label): label for label in labels}

    def _cohort(self, label: Any) -> str:
        if (text := period_text(label)) not in (*self._cohorts, "ATT"):
            raise InputError(
                f"{show(label)} is not a cohort. Use one of {listing(self._cohorts, 20)}, or "
                "'ATT' for all together."
            )
        return text

    def _weighting(self, estimand: Any) -> list[WeightedGroup]:
        return self._analysis.weightings[
            "ATT" if estimand is None else self._cohort(estimand)
        ]

    def _by_cohort(self, view: Any, estimand: Any) -> pd.DataFrame:
        if estimand is not None:
            return view(estimand)
        labels = list(self._cohorts.values())
        return stacked_tables(list(map(view, labels)), labels, "cohort")

    def balance(
        self, estimand: Any = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By cohort and column, its mean and its controls', before and after weighting.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            As for `TreatmentEffect`, in standard deviations of all the rows.
        """
        return self._by_cohort(
            partial(super().balance, all_levels=all_levels), estimand
        )

    def overlap(self, estimand: Any = None) -> pd.DataFrame:
        """By cohort, how far the weights of its controls rest on a few units.

        Parameters
        ----------
        estimand : optional
            One cohort, or "ATT" for all together.

        Returns
        -------
        pandas.DataFrame
            As for `TreatmentEffect`.
        """
        return self._by_cohort(super().overlap, estimand)

    def _imbalance(self, estimand: Any, all_levels: bool = True) -> pd.DataFrame:
        return super()._imbalance("ATT" if estimand is None else estimand, all_levels)

    def _whole_by_covariate(self, estimand: Any) -> pd.Series | None:
        return super()._whole_by_covariate(
            None if estimand is None else self._cohort(estimand)
        )

    def _instead_of(self, name: str) -> str | None:
        if name not in sensitivity.METHODS:
            return super()._instead_of(name)
        return f"{name}() is not for a panel. For its sensitivity, use trend_bounds()."

    def _arms_described(
        self, estimand: Any, seen: bool
    ) -> dict[str, tuple[int, Balance]]:
        groups = zip(self._data.groups, self._weighting(estimand), strict=True)
        return {
            arm: (int(g.overlap["rows"]), required((seen and g.seen) or g.totals))
            for arm, g in groups
        }

    def _check(self, effect: str | None) -> pd.DataFrame:
        check_option("effect", effect, (None, "ATT"))
        return super()._check(None)

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """Each cohort's under its own fit, unless `arm` names one."""
        scores, chosen = (
            required(self._panel.scores),
            self._cohort("ATT" if arm is None else arm),
        )
        places = [
            2 * k for k, text in enumerate(self._cohorts) if chosen in (text, "ATT")
        ]
        by_arm = {
            name: np.histogram(
                np.concatenate([scores[k + group] for k in places]),
                plots.SCORE_BINS,
                (0, 1),
            )[0].astype(float)
            for group, name in enumerate(label.distinct(self._data.groups, label.arm))
        }
        cohort = "the cohort (all cohorts)" if chosen == "ATT" else f"cohort {chosen}"
        return by_arm, f"Probability of being in {cohort}"


class PooledDifferenceInDifferencesResults(
    PanelViews, PooledResults, kind="pooled difference in differences"
):
    """A pooled result with `aggregate`, `pretrend_test`, `trend_bounds` and their figure."""
