"""The results of `SubgroupEffects`."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError, listing
from causalcal.intake.roles import find_label
from causalcal.results import wald
from causalcal.results.balance_tables import stacked
from causalcal.results.diagnosed import Labelled
from causalcal.results.effects import TreatmentEffectResults
from causalcal.results.estimated import EstimateResults
from causalcal.results.labels import Labeller
from causalcal.results.refusals import SENSITIVITY
from causalcal.results.wording import LOST, TWO_ARMS, Wording
from causalcal.storage.records import Estimates, SubgroupsRecord


class SubgroupResults(EstimateResults, kind="subgroup effects"):
    """An effect in each subgroup. `plot_effects()` draws their forest plot.

    `effects` has each effect of `TreatmentEffectResults` for each subgroup, as in
    "risk_ratio[women]". `balance` and `overlap` are by subgroup, and `propensity` and
    `outcome` are keyed by (arm, subgroup).
    """

    _record: SubgroupsRecord

    @property
    def groups(self) -> dict[Any, TreatmentEffectResults]:
        """By label, each subgroup's own result. With several columns a label is a tuple."""
        about = self._about
        names = {*about.groups, *about.roles["by"]}
        parts = (
            TreatmentEffectResults(part.about, part.record, names)
            for part in self._record.parts
        )
        return Labelled(zip(self._about.labels, parts, strict=True), "Subgroup")

    def _refusal(self, name: str) -> str | None:
        if name not in SENSITIVITY:
            return None
        return (
            f"{name}() is for one subgroup at a time. Write result.groups[label].{name}(), "
            f"where the label is one of {listing(self._about.labels, 10)}."
        )

    @property
    def _has_lost(self) -> bool:
        return any(group._has_lost for group in self.groups.values())

    @property
    def _fit_names(self) -> list[str]:
        return list(self._named_fits())

    @cached_property
    def _own(self) -> dict[str, tuple[TreatmentEffectResults, str]]:
        """By an effect's name here, its subgroup's result and its name there."""
        groups = dict(zip(self._about.groups, self.groups.values(), strict=True))
        first = next(iter(groups.values()))
        return {
            f"{effect}[{name}]": (group, effect)
            for effect in (*first._offered, *first._on_request)
            for name, group in groups.items()
        }

    @property
    def _offered(self) -> list[str]:
        return [
            name
            for name, (group, effect) in self._own.items()
            if effect in group._offered
        ]

    @property
    def _on_request(self) -> list[str]:
        return [
            name
            for name, (group, effect) in self._own.items()
            if effect in group._on_request
        ]

    def _effect(self, name: str, alpha: float) -> pd.DataFrame:
        group, effect = self._own[name]
        return group._effect(effect, alpha).set_axis([name])

    def _null(self, effect: str) -> float | None:
        group, own = self._own[effect]
        return group._null(own)

    @property
    def _dfs(self) -> list[int | None]:
        return [group._df for group in self.groups.values()]

    @property
    def _df(self) -> int | None:
        """A test across subgroups counts the clusters of the one with the fewest."""
        return min(filter(None, self._dfs), default=None)

    def _table(self, source: Estimates, names: list[str], alpha: float) -> pd.DataFrame:
        """Each subgroup's interval counts its own clusters."""
        if self._df is None:
            return super()._table(source, names, alpha)
        errors, rows = np.sqrt(source.covariance.diagonal()), []
        for k, df in enumerate(self._dfs):
            rows.append(
                wald.table(
                    [source.names[k]], source.values[[k]], errors[[k]], alpha, df
                )
            )
        return pd.concat(rows).loc[names]

    def remove_data(self) -> None:
        """Forget everything that has a value for each row, in the subgroups too."""
        super().remove_data()
        vars(self).pop("_own", None)

    def equality_test(self) -> wald.EqualityTest:
        """Test that the effects in `params` are the same in all subgroups."""
        source = self._record.augmented
        steps = np.diff(np.eye(len(source.names)), axis=0)
        df: float | None = self._df
        if df and self._about.clusters:
            # The fewer subgroups that a cluster spans, the fewer covariances there
            # are to estimate.
            spans = (
                sum(p.about.clusters or 0 for p in self._record.parts)
                / self._about.clusters
            )
            df *= (len(steps) + 1) / (min(spans, len(steps)) + 1)
        return wald.all_zero(
            steps @ source.values, steps @ source.covariance @ steps.T, df
        )

    def _by_subgroup(
        self, view: Callable[[TreatmentEffectResults], pd.DataFrame]
    ) -> pd.DataFrame:
        return stacked(
            list(map(view, self.groups.values())), self._about.labels, "subgroup"
        )

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By subgroup and column, the arms' means before and after weighting.

        `all_levels=True` adds the levels that have no column, such as reference levels.
        """
        return self._by_subgroup(
            lambda group: group.balance(estimand, all_levels=all_levels)
        )

    def _table_one(
        self, estimand: str | None, label: Labeller, show_lost: bool
    ) -> pd.DataFrame:
        tables = [
            g._table_one(estimand, label, show_lost) for g in self.groups.values()
        ]
        names = label.distinct(self._about.groups, label.subgroup)
        return stacked(tables, names, "subgroup")

    def _facts(self) -> dict[str, dict[str, str]]:
        pairs = zip(self._about.groups, self.groups.values(), strict=True)
        return {
            name: facts for name, group in pairs for facts in group._facts().values()
        }

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """By subgroup and arm, how far the weights rest on a few rows."""
        return self._by_subgroup(lambda group: group.overlap(estimand))

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight within its subgroup, times any sampling weight scaled to mean 1."""
        rows, weights = self._rows, np.zeros(self.nobs)
        for k, group in enumerate(self.groups.values()):
            inside = rows.group == k
            weights[inside] = (
                group.weights(estimand).to_numpy() * rows.weights[inside].mean()
            )
        return self._series(weights, "weight")

    def _by_arm(self, values: pd.Series, label: Labeller) -> dict[str, Any]:
        names = label.distinct(self._about.groups, label.subgroup)
        pairs = zip(names, self.groups.values(), strict=True)
        return {
            f"{name}, {arm}": own
            for k, (name, group) in enumerate(pairs)
            for arm, own in group._by_arm(values[self._rows.group == k], label).items()
        }

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """All subgroups' rows, each under its own fit, unless a key names one subgroup."""
        about, groups = self._about, list(self.groups.values())
        keyed = isinstance(arm, tuple) and len(arm) > 1
        if keyed and (k := find_label(arm[-1], about.labels)) is not None:
            scores, title = groups[k]._scores(arm[:-1] if arm[2:] else arm[0], label)
            return scores, f"{title} ({label.subgroup(list(about.groups)[k])})"
        parts = [group._scores(arm, label) for group in groups]
        by_arm = zip(*(own.values() for own, _ in parts), strict=True)
        scores = dict(zip(parts[0][0], map(np.concatenate, by_arm), strict=True))
        # A subgroup that lost outcomes has more to say.
        title = max((title for _, title in parts), key=len)
        return scores, f"{title} (all subgroups)"

    def _fits(self, role: str) -> dict[Any, Any]:
        return Labelled(
            ((*(key if isinstance(key, tuple) else (key,)), label), fit)
            for label, group in self.groups.items()
            for key, fit in getattr(group, role).items()
        )

    @property
    def propensity(self) -> dict[Any, Any]:
        """By arm and subgroup, the fit behind its weights."""
        return self._fits("propensity")

    @property
    def outcome(self) -> dict[Any, Any]:
        """By arm and subgroup, the outcome fit."""
        return self._fits("outcome")

    def _named_fits(self) -> dict[str, Any]:
        return {
            f"{own} ({name})": fit
            for name, group in zip(
                self._about.groups, self.groups.values(), strict=True
            )
            for own, fit in group._named_fits().items()
        }

    def _wording(self) -> Wording:
        _, effect = self._own[self._record.shown[0]]
        whom = "the treated of a subgroup" if effect == "ATT" else "a subgroup"
        findings = [LOST] if self._has_lost else []
        with suppress(InputError):
            findings.insert(0, f"The test of equal effects has {self.equality_test()}.")
        return Wording(
            "Subgroup Effects Results",
            [
                f"Each {effect} is the average effect on {whom}, which is fitted by itself",
                "each interval is for one subgroup that was chosen beforehand",
            ],
            f"{TWO_ARMS} in each subgroup",
            header=[("Subgroups by", ", ".join(self._about.roles["by"]))],
            findings=findings,
            counts={"Subgroups": len(self._about.groups)},
        )
