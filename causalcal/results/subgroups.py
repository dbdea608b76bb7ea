"""The results of `SubgroupEffects`: a combination, whose members are two-arm results."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.roles import find_label
from causalcal.errors import InputError, check_option, listing
from causalcal.inference.estimates import Estimates, stack
from causalcal.present.balance_tables import stacked
from causalcal.present.labels import Labeller
from causalcal.present.vocabulary import titles_of
from causalcal.present.wording import Wording
from causalcal.results import sensitivity, wald
from causalcal.results.diagnostics import Diagnostics, Labelled, worst_first
from causalcal.results.effects import TreatmentEffectResults
from causalcal.results.estimated import EstimateResults
from causalcal.results.single import LassoResults, PropensityResults

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable
_WHOM = {
    "ATE": "a subgroup",
    "ATT": "the treated of a subgroup",
    "ATO": "those of a subgroup who could have had either treatment",
}


class SubgroupResults(EstimateResults, Diagnostics, kind="subgroup effects"):
    """An effect in each subgroup. `plot_effects()` draws their forest plot.

    `effects` has each effect of `TreatmentEffectResults` for each subgroup, as in
    "risk_ratio[women]". `balance` and `overlap` are by subgroup, and `propensity` and
    `outcome` are keyed by (arm, subgroup).
    """

    _sections = ("effects", "members")
    _lacks = sensitivity.METHODS

    def _instead_of(self, name: str) -> str:
        return (
            f"{name}() is for one subgroup at a time. Write result.groups[label].{name}(), "
            f"where the label is one of {listing(self._data.labels, 10)}."
        )

    @property
    def _members(self) -> dict[str, TreatmentEffectResults]:
        """By the name that effects have for each subgroup."""
        elsewhere = {*self._data.groups, *self._data.by}
        results = (
            TreatmentEffectResults(own, elsewhere) for own in self._record.members
        )
        return dict(zip(self._data.groups, results, strict=True))

    @property
    def groups(self) -> dict[Any, TreatmentEffectResults]:
        """By label, each subgroup's own result. With several columns a label is a tuple."""
        pairs = zip(self._data.labels, self._members.values(), strict=True)
        return Labelled(pairs, "Subgroup")

    @property
    def _first(self) -> TreatmentEffectResults:
        return TreatmentEffectResults(self._record.members[0])

    @property
    def _estimand(self) -> str:
        return self._first._headline[0]

    def _in_each(self, effects: list[str]) -> list[str]:
        return [f"{effect}[{name}]" for effect in effects for name in self._data.groups]

    @property
    def _offered(self) -> list[str]:
        return self._in_each(self._first._offered)

    @property
    def _on_request(self) -> list[str]:
        return self._in_each(self._first._on_request)

    def _effect(self, name: str) -> Estimates:
        effect, _, subgroup = name.removesuffix("]").partition("[")
        return self._members[subgroup]._effect(effect).one(effect, name)

    def _axis(self, effect: str, scale: str, outcome: str) -> str:
        """The lines of the effects in `params` have only their subgroups' names."""
        usual = super()._axis(effect, scale, outcome)
        return f"{usual} ({self._estimand})" if effect in self._effects.shown else usual

    @property
    def _differences(self) -> Estimates:
        estimates, df = self._params, self.df_resid
        steps = np.diff(np.eye(len(estimates.names)), axis=0)
        if self._data.clusters:
            # The fewer subgroups that a cluster spans, the fewer covariances there
            # are to estimate.
            counts = (member.data.clusters or 0 for member in self._record.members)
            spans = sum(counts) / self._data.clusters
            df *= (len(steps) + 1) / (min(spans, len(steps)) + 1)
        return replace(estimates.times(steps), df=np.full(len(steps), df))

    def equality_test(self) -> wald.EqualityTest:
        """Test that the effects in `params` are the same in all subgroups.

        Returns
        -------
        EqualityTest
        """
        return wald.all_zero(self._differences)

    def _wording(self) -> Wording:
        whom, own = _WHOM[self._estimand], self._first._wording()
        tests = []
        with suppress(InputError):
            tests.append(f"The test of equal effects has {self.equality_test()}.")
        return Wording(
            "Subgroup Effects Results",
            [
                f"Each {self._estimand} is the average effect on {whom}, which is fitted by "
                "itself",
                "each interval is for one subgroup that was chosen beforehand",
            ],
            f"{own.assumes} in each subgroup",
            header=[("Subgroups by", ", ".join(self._data.by))],
            tests=tests,
            model=own.model,
            counts={"Subgroups": len(self._data.groups)},
        )

    def _summary_tables(self, alpha: float) -> list["SummaryTable"]:
        from causalcal.present.summaries import subgroup_tables

        facts = [member._facts() for member in self._members.values()]
        return subgroup_tables(self._record, facts, alpha)

    @property
    def _ipw(self) -> Estimates:
        pairs = zip(self._members.values(), self._effects.shown, strict=True)
        return stack([member._ipw.one(self._estimand, name) for member, name in pairs])

    @property
    def regression(self) -> pd.Series:
        """The estimates from the outcome models alone."""
        values = [
            member.regression[self._estimand] for member in self._members.values()
        ]
        return pd.Series(values, self._effects.shown)

    def _check(self, effect: str | None) -> pd.DataFrame:
        check_option("effect", effect, self._headline if effect else [None])
        pairs = zip(self._members.values(), self._effects.shown, strict=True)
        return worst_first(
            member._check(self._estimand).assign(effect=name)
            for member, name in pairs
            if effect in (None, name)
        )

    def _by_subgroup(
        self, view: Callable[[TreatmentEffectResults], pd.DataFrame]
    ) -> pd.DataFrame:
        tables = [view(member) for member in self._members.values()]
        return stacked(tables, self._data.labels, "subgroup")

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By subgroup and column, the arms' means before and after weighting.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            Each subgroup's `TreatmentEffectResults.balance`, under its label.
        """
        return self._by_subgroup(
            lambda own: own.balance(estimand, all_levels=all_levels)
        )

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """By subgroup and arm, how far the weights rest on a few rows.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.

        Returns
        -------
        pandas.DataFrame
            Each subgroup's `TreatmentEffectResults.overlap`, under its label.
        """
        return self._by_subgroup(lambda own: own.overlap(estimand))

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight within its subgroup, times any sampling weight scaled to mean 1.

        Parameters
        ----------
        estimand : {"ATE", "ATT", "ATC", "ATO"}, optional
            By default, that of `params`.

        Returns
        -------
        pandas.Series
            Under the index of the rows used.
        """
        rows, weights = self._rows, np.zeros(len(self._index))
        for k, member in enumerate(self._members.values()):
            inside = np.asarray(rows.group == k)
            weights[inside] = (
                member.weights(estimand).to_numpy() * rows.weights[inside].mean()
            )
        return self._series(weights, "weight")

    @property
    def _has_lost(self) -> bool:
        return any(member.data.lost for member in self._record.members)

    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool
    ) -> pd.DataFrame:
        tables = [
            own._table_one(estimand, label, lost) for own in self._members.values()
        ]
        return stacked(
            tables, label.distinct(self._data.groups, label.subgroup), "subgroup"
        )

    def _by_arm(self, values: pd.Series, label: Labeller) -> dict[str, Floats]:
        names, found = label.distinct(self._data.groups, label.subgroup), {}
        for k, member in enumerate(self._members.values()):
            for arm, own in member._by_arm(
                values[np.asarray(self._rows.group == k)], label
            ).items():
                found[f"{names[k]}, {arm}"] = own
        return found

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """All subgroups' rows, each under its own fit, unless a key names one subgroup."""
        keyed = isinstance(arm, tuple) and len(arm) > 1
        if keyed and (k := find_label(arm[-1], self._data.labels)) is not None:
            name, member = list(self._members.items())[k]
            scores, title = member._scores(arm[:-1] if len(arm) > 2 else arm[0], label)
            return scores, f"{title} ({label.subgroup(name)})"
        parts = [member._scores(arm, label) for member in self._members.values()]
        by_arm = zip(*(own.values() for own, _ in parts), strict=True)
        scores = dict(zip(parts[0][0], map(np.concatenate, by_arm), strict=True))
        # A subgroup that lost outcomes has more to say.
        title = max((title for _, title in parts), key=len)
        return scores, f"{title} (all subgroups)"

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
            for name, member in self._members.items()
            for title, fit in member._named_fits().items()
        }

    @property
    def _titles(self) -> list[str]:
        return titles_of([*self._offered, *self._on_request], list(self._named_fits()))
