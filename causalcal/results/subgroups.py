"""The results of any effect by subgroup: a combination, whose members split the rows."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.roles import find_label
from causalcal.errors import check_option, joined, listing
from causalcal.inference.estimates import Estimates, stack
from causalcal.present.balance_tables import stacked_tables
from causalcal.present.descriptions import EVERYONE, Effect, Wording
from causalcal.present.labels import Labeller
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import Vocabulary
from causalcal.results import wald
from causalcal.results.combined import CombinedResults, worst_first
from causalcal.results.diagnostics import Labelled
from causalcal.results.single import LassoResults, PropensityResults
from causalcal.results.table_one import Form
from causalcal.storage.records import Record, required

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable


def _in_subgroup(effect: Effect, subgroup: str) -> Effect:
    name = f"{effect.name}[{subgroup}]"
    return replace(
        effect,
        name=name,
        estimate=lambda: effect.estimate().one(effect.name, name),
        means=None,
        subgroup=subgroup,
        within=effect.name,
    )


class SubgroupResults(CombinedResults, kind="subgroup effects"):
    """An effect in each subgroup. `plot_effects()` draws their forest plot.

    `params` has each one's main effect, and `effects` all that its own result has, as in
    "risk_ratio[women]" or "ATE[surgery][women]", or "risk_ratio" for all of them. `balance`
    and `overlap` are by subgroup, and the keys of `propensity` and `outcome` end in it.
    """

    _all_members = "all subgroups"
    _equality_words = "The test of equal effects"

    def _one_at_a_time(self, name: str) -> str:
        return (
            f"{name}() is for one subgroup at a time. Write result.groups[label].{name}(), "
            f"where the label is one of {listing(self._data.labels, 10)}."
        )

    @property
    def _subgroups(self) -> dict[str, Any]:
        return dict(zip(self._data.groups, self._members, strict=True))

    @property
    def groups(self) -> dict[Any, Any]:
        """By label, each subgroup's own result. With several columns a label is a tuple."""
        return Labelled(zip(self._data.labels, self._members, strict=True), "Subgroup")

    def _describe(self, measure: str) -> list[Effect]:
        by_subgroup = (
            [_in_subgroup(effect, name) for effect in member._describe(measure)]
            for name, member in self._subgroups.items()
        )
        return list(chain(*zip(*by_subgroup, strict=True)))

    @property
    def _reported(self) -> list[str]:
        """Each subgroup's together, without those that are over other people."""
        described, whom = self._first._described, [self._main[0].population, None]
        if self._main[0].quotient:
            whom.append(EVERYONE)
        names = [
            name for name in self._first._reported if described[name].population in whom
        ]
        return [
            f"{name}[{subgroup}]" for subgroup in self._data.groups for name in names
        ]

    def _for_each_param(self, view: Callable[[Any, Effect], Any]) -> list[Any]:
        """A view of each effect in `params`, from the result of its subgroup."""
        members = self._subgroups
        return [view(members[str(effect.subgroup)], effect) for effect in self._main]

    @property
    def _differences(self) -> Estimates:
        estimates, df, count = self._params, self.df_resid, len(self._data.groups)
        steps = np.kron(
            np.eye(len(estimates.names) // count), np.diff(np.eye(count), axis=0)
        )
        if self._data.clusters:
            # The fewer subgroups that a cluster spans, the fewer covariances there
            # are to estimate.
            counts = (member.data.clusters or 0 for member in self._record.members)
            df *= count / (min(sum(counts) / self._data.clusters, count - 1) + 1)
        return replace(estimates.times(steps.astype(float)), df=np.full(len(steps), df))

    def equality_test(self) -> wald.EqualityTest:
        """Test that each effect in `params` is the same in all subgroups.

        Returns
        -------
        EqualityTest
        """
        return wald.all_zero(self._differences)

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        usual, main = self._first._wording(whole, label), self._main[0]
        count, columns = len(self._data.groups), joined(list(map(label, self._data.by)))
        return replace(
            usual,
            title="Subgroup Effects Results",
            header=[*usual.header, ("Subgroups by", ", ".join(self._data.by))],
            meanings=[
                f"Each {main.kind} is the average effect on {main.population} in one subgroup, "
                "which is fitted by itself",
                "each interval is for one subgroup that was chosen beforehand",
            ],
            assumes=f"that each subgroup has {usual.assumes}",
            outcome=f"{usual.outcome}, by {' and '.join(map(label, self._data.by))}",
            asked=[
                *usual.asked,
                f"Each of the {count} subgroups by {columns} was fitted separately, with no "
                "correction for multiple comparisons.",
            ],
            counts={"Subgroups": count},
            table=[],
            opening=None,
        )

    def _facts(self) -> None:
        """Each subgroup has its own."""

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import subgroups_table

        facts = [required(member._facts_as_a_subgroup()) for member in self._members]
        return [subgroups_table(self._record, facts)]

    @property
    def _ipw(self) -> Estimates:
        return stack(
            self._for_each_param(lambda member, e: member._ipw.one(e.within, e.name))
        )

    @property
    def regression(self) -> pd.Series:
        """The estimates from the outcome models alone."""
        values = self._for_each_param(
            lambda member, effect: member.regression[effect.within]
        )
        return pd.Series(values, self._effects.shown)

    def _check(self, effect: str | None) -> pd.DataFrame:
        check_option("effect", effect, self._checked if effect else [None])
        table = worst_first(
            self._for_each_param(
                lambda member, e: member._check(e.within).assign(effect=e.name)
            )
        )
        return table if effect is None else table[table["effect"] == effect]

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return stacked_tables(tables, self._data.labels, "subgroup")

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight within its subgroup, times any sampling weight scaled to mean 1.

        Parameters
        ----------
        estimand : str, optional
            As in one subgroup's result. By default, that of `params`.

        Returns
        -------
        pandas.Series
            Under the index of the rows used.
        """
        rows, weights = self._rows, np.zeros(len(self._index))
        for k, member in enumerate(self._members):
            inside = np.asarray(rows.group == k)
            weights[inside] = (
                member.weights(estimand).to_numpy() * rows.weights[inside].mean()
            )
        return self._series(weights, "weight")

    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool, form: Form
    ) -> pd.DataFrame:
        tables = [
            member._table_one(estimand, label, lost, form) for member in self._members
        ]
        return stacked_tables(
            tables, label.distinct(self._data.groups, label.subgroup), "subgroup"
        )

    def _weights_by_arm(
        self, estimand: str | None, label: Labeller
    ) -> dict[str, Floats]:
        names = label.distinct(self._data.groups, label.subgroup)
        return {
            f"{name}, {arm}": weights * self.nobs / member.nobs
            for name, member in zip(names, self._members, strict=True)
            for arm, weights in member._weights_by_arm(estimand, label).items()
        }

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """Those of one subgroup, if a key names it."""
        keyed = isinstance(arm, tuple) and len(arm) > 1
        if not keyed or (k := find_label(arm[-1], self._data.labels)) is None:
            return super()._scores(arm, label)
        name, member = list(self._subgroups.items())[k]
        scores, title = member._scores(arm[:-1] if len(arm) > 2 else arm[0], label)
        return scores, f"{title} ({label.subgroup(name)})"

    def _fits(self, role: str) -> dict[Any, Any]:
        found = []
        for label, member in self.groups.items():
            for key, fit in getattr(member, role).items():
                found.append(
                    ((*key, label) if isinstance(key, tuple) else (key, label), fit)
                )
        return Labelled(found)

    @property
    def propensity(self) -> dict[Any, PropensityResults]:
        """By arm and subgroup, the fit behind its weights."""
        return self._fits("propensity")

    @property
    def outcome(self) -> dict[Any, LassoResults]:
        """By arm and subgroup, the outcome fit."""
        return self._fits("outcome")

    def _named_fits(self) -> dict[str, LassoResults]:
        return {
            f"{title} ({name})": fit
            for name, member in self._subgroups.items()
            for title, fit in member._named_fits().items()
        }

    def _add_words(self, words: Vocabulary) -> None:
        super()._add_words(words)
        for name, member in zip(self._data.groups, self._record.members, strict=True):
            words.add_titles({}, (f"{fit.name} ({name})" for fit in member.fits))
