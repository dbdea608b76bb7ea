"""One result from those of several imputations: a combination, whose members they are."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed
from causalcal.inference.weak_instrument import robust_set
from causalcal.notes import EffectName, Note, Text
from causalcal.present.balance_tables import mean_and_range, mean_table_one
from causalcal.present.descriptions import Effect, Facts, Wording
from causalcal.present.imputed import gaps_table
from causalcal.present.label_keys import Labels
from causalcal.present.labels import Labeller
from causalcal.present.plain_words import PlainWords
from causalcal.results import sensitivity, wald
from causalcal.results.base import NotOffered, Results
from causalcal.results.combined import CombinedResults, together, worst_first
from causalcal.results.diagnostics import Labelled
from causalcal.results.estimated import EstimateResults
from causalcal.results.single import LassoResults
from causalcal.results.table_one import Form
from causalcal.storage.records import (
    DataRecord,
    EffectsRecord,
    ImputationRecord,
    Record,
    RowData,
    Trimming,
    required,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causalcal.present.rendering import SummaryTable

_POOLED = (
    "The imputations are pooled by Rubin's rules. That assumes values that are missing at "
    "random, and imputations from a right model that has the treatment and the outcome. Counts "
    "and diagnostics are means over them."
)
_COLUMNS = (
    "fmi is the fraction of the information that is missing, and MC error how far other "
    "imputations would move an estimate"
)
# Of a standard error, the most that other imputations should move an estimate.
_MOST_NOISE = 0.1
_MOST_GAPS = 12


def _too_few_imputations(effects: Imputed) -> list[Note]:
    """The rule is that of White, Royston and Wood (2011)."""
    pooled, noise = effects.pooled, effects.monte_carlo_error
    # Where means are compared, it is the comparison that a paper reports.
    compared = [scale != "mean" for scale in pooled.scales]
    listed = zip(pooled.names, noise, pooled.std_err, compared, strict=True)
    rough = {
        name: moved / error
        for name, moved, error, counts in listed
        if (counts or not any(compared)) and moved > _MOST_NOISE * error
    }
    if not rough:
        return []
    worst = max(rough.values())
    needed = 5 * math.ceil(len(effects.parts) * (worst / _MOST_NOISE) ** 2 / 5)
    note = Note.of(
        "too_few_imputations",
        "More imputations are needed for the digits shown. Another {count} would move {moves} "
        "standard errors. About {needed} would bring that down to 0.1.",
        count=len(effects.parts),
        moves=[
            Text(EffectName(name), f" by {share:.2f}") for name, share in rough.items()
        ],
        needed=needed,
    )
    return [note]


def _mean_facts(facts: Sequence[Facts]) -> Facts:
    def of(name: str) -> dict[str, float]:
        return dict(pd.DataFrame([getattr(of_one, name) for of_one in facts]).mean())

    left = [of_one.largest_smd for of_one in facts if of_one.largest_smd is not None]
    largest = float(np.mean(left)) if left else None
    return Facts(of("unadjusted"), largest, of("effective_sizes"), of("events"))


def _pooled(views: Sequence[Any]) -> Estimates:
    return Imputed([view() for view in views]).pooled


class PooledResults(CombinedResults, kind="pooled effects"):
    """The effects of several imputations, pooled by Rubin's rules.

    It has the effects that each has. `df_resid` is the least `df` among `params`.
    What belongs to one imputation's rows or fits, such as `weights()`, is in `results`.
    """

    _sections = (*CombinedResults._sections, "pooled")
    _all_members = "all imputations"
    _equality_words = "The pooled test of no differences"

    def _one_at_a_time(self, name: str) -> str:
        return (
            f"Each imputation has its own rows and fits, so a pooled result has no {name}. "
            f"Look at each, as in pooled.results[0].{name}."
        )

    @property
    def _rows(self) -> RowData:
        raise NotOffered(self._one_at_a_time("influential()"))

    @property
    def results(self) -> list[Any]:
        """Each imputation's own result."""
        return self._members

    @property
    def groups(self) -> dict[Any, Any]:
        """For subgroups, each one's own pooled result by its label."""
        self._require("groups")
        return Labelled(
            zip(self._data.labels, self._subgroups.values(), strict=True), "Subgroup"
        )

    @property
    def _imputations(self) -> list[Any]:
        return self._members

    @property
    def _subgroups(self) -> dict[str, Any]:
        each = [member._subgroups for member in self._members]
        return {name: pooled([by_name[name] for by_name in each]) for name in each[0]}

    def _imputed(self, view: Callable[[Any], Estimates]) -> Imputed:
        return Imputed(list(map(view, self._members)))

    def _describe(self, measure: str) -> list[Effect]:
        found = []
        for each in zip(
            *(member._describe(measure) for member in self._members), strict=True
        ):
            quotient = each[0].quotient and partial(_pooled, [e.quotient for e in each])
            estimate = partial(_pooled, [effect.estimate for effect in each])
            found.append(replace(each[0], estimate=estimate, quotient=quotient))
        return found

    @property
    def _checked(self) -> list[str]:
        return list(self._first._checked)

    @property
    def _tabulated(self) -> list[str]:
        return list(self._first._tabulated)

    @property
    def _reported(self) -> list[str]:
        return list(self._first._reported)

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The table of any effects, with two more columns.

        Parameters
        ----------
        names, alpha
            As for one imputation. A ratio is pooled on the log scale.

        Returns
        -------
        pandas.DataFrame
            Also each effect's degrees of freedom, `df`, and its fraction of missing
            information, `fmi`.
        """
        estimates = self._named(names)
        each = self._imputed(lambda member: member._named(estimates.names))
        return self._table(estimates, alpha).assign(
            df=each.df, fmi=each.missing_information
        )

    def _df_of(self, matrix: Floats) -> float:
        return float(
            self._imputed(lambda member: member._params.times(matrix)).df.min()
        )

    @property
    def _ipw(self) -> Estimates:
        return self._imputed(lambda member: member._ipw).pooled

    @property
    def regression(self) -> pd.Series:
        """The mean of the estimates from the outcome models alone."""
        return pd.concat([member.regression for member in self._members], axis=1).mean(
            axis=1
        )

    def _require(self, method: str) -> None:
        if not hasattr(self._first, method):
            lacking = f"{type(self._first).__name__} has no {method} to pool."
            raise NotOffered(self._first._instead_of(method) or lacking)

    def equality_test(self) -> wald.EqualityTest:
        """For subgroups or several arms, the test of Li, Raghunathan and Rubin (1991).

        Returns
        -------
        EqualityTest
        """
        self._require("equality_test")
        return wald.all_zero_when_pooled(
            self._imputed(lambda member: member._differences)
        )

    def robust_interval(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """For an instrument, the interval from the pooled ITT and share of compliers.

        Parameters
        ----------
        alpha : float
            It has level 1 - `alpha`.

        Returns
        -------
        list of (lower, upper)
        """
        self._require("robust_interval")
        return robust_set(self._params, alpha)

    def e_value(self, effect: str | None = None, alpha: float = 0.05) -> pd.Series:
        """The E-value of the pooled risk ratio, if each imputation has one.

        Parameters
        ----------
        effect, alpha
            As for one imputation.

        Returns
        -------
        pandas.Series
        """
        self._require("e_value")
        return sensitivity.e_value(
            self.effects(self._first._risk_ratio(effect), alpha).iloc[0]
        )

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        usual, to_add = self._first._wording(whole, label), []
        if self._record.imputation is None:
            to_add.append("which values were missing, and how they were imputed")
        return replace(
            usual,
            title=f"Pooled {usual.title}",
            header=[*usual.header, ("Imputations", str(len(self._record.members)))],
            meanings=[*usual.meanings, _COLUMNS],
            findings=[*usual.findings, _POOLED],
            to_add=[*to_add, *usual.to_add],
        )

    @property
    def _in_summary(self) -> Imputed:
        names = self._available(self._tabulated).names
        return self._imputed(lambda member: member._named(names))

    def _notes(self) -> list[Note]:
        return [*_too_few_imputations(self._in_summary), *super()._notes()]

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import (
            facts_table,
            imputations_table,
            text_table,
        )

        # Subgroups have none of their own, and nor do the oldest files.
        facts = list(filter(None, (member._facts() for member in self._members)))
        mean = facts_table(_mean_facts(facts) if facts else None)
        tables = [
            imputations_table(self._in_summary),
            *text_table(wording.table),
            *mean,
        ]
        if imputation := self._record.imputation:
            tables += text_table(
                gaps_table(imputation, self._labeller(None), _MOST_GAPS)
            )
        return tables

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return mean_and_range(tables)

    def _check(self, effect: str | None) -> pd.DataFrame:
        """Each covariate's worst imputation comes first."""
        members = enumerate(self._members)
        return worst_first(
            member._check(effect).assign(imputation=k) for k, member in members
        )

    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool, form: Form
    ) -> pd.DataFrame:
        return mean_table_one(
            [m._table_one(estimand, label, lost, form) for m in self._members]
        )

    def _by_column(self, estimand: str | None) -> pd.DataFrame:
        table = mean_and_range(
            [member._by_column(estimand) for member in self._members]
        )
        return table.assign(main=table["main"] > 0)

    def _by_covariate(self, estimand: str | None) -> pd.DataFrame:
        table = mean_and_range(
            [member._by_covariate(estimand) for member in self._members]
        )
        return table.assign(main=True)

    def _weights_by_arm(
        self, estimand: str | None, label: Labeller
    ) -> dict[str, Floats]:
        return together(
            [member._weights_by_arm(estimand, label) for member in self._members]
        )

    def _named_fits(self) -> dict[str, LassoResults]:
        return dict(self._first._named_fits())

    def _of_the_first(self, figure: "Figure", ax: "Axes | None") -> "Figure":
        axes = ax or figure.axes[0]
        axes.set_xlabel(f"{axes.get_xlabel()}\n(first imputation)")
        return figure

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the curves of the first imputation's fits.

        Parameters
        ----------
        {plot}
        """
        return self._of_the_first(super().plot_cv(labels=labels, ax=ax), ax)

    def plot_influence(
        self,
        effect: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw that of the first imputation.

        Parameters
        ----------
        effect : str, optional
            As in `influential`.
        {plot}
        """
        return self._of_the_first(
            self._first.plot_influence(effect, labels=labels, ax=ax), ax
        )


def _mean(counts: Iterable[int]) -> int:
    return round(float(np.mean(list(counts))))


def _on_average(members: list[Record]) -> DataRecord:
    """The first one's data, with the means of the counts that may differ."""
    each = [member.data for member in members]
    groups = {
        name: _mean(data.groups.get(name, 0) for data in each)
        for name in each[0].groups
    }
    nobs = _mean(data.nobs for data in each)
    return replace(each[0], groups=groups, nobs=nobs, rows=None, notes=[])


def _trimming(members: list[Record]) -> Trimming | None:
    if (first := members[0].trimming) is None:
        return None
    count = _mean(required(member.trimming).count for member in members)
    return Trimming(count, None, None, first.asked)


def pooled(
    results: Sequence[EstimateResults],
    notes: Sequence[Note] = (),
    imputation: ImputationRecord | None = None,
) -> PooledResults:
    """From results that are known to be one analysis of one study's imputations."""
    first, members = results[0], [result._record for result in results]
    estimates = Imputed([result._params for result in results]).pooled
    record = Record(
        _on_average(members),
        list(notes),
        effects=EffectsRecord(estimates, first._shown.shown, first.cov_type, None),
        members=members,
        trimming=_trimming(members),
        members_kind=first._kind,
        pooled=True,
        imputation=imputation,
    )
    return cast(PooledResults, Results._kinds[first._pooled_kind](record))
