"""The results of `MultiArmEffect`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from causalcal.errors import InputError
from causalcal.inference.balance import Balance
from causalcal.results import wald
from causalcal.results.balance_tables import between_arms, stacked
from causalcal.results.estimated import EstimateResults
from causalcal.results.refusals import SENSITIVITY
from causalcal.results.wording import LOST, TWO_ARMS, Wording
from causalcal.storage.records import About


class MultiArmResults(EstimateResults, kind="multi-arm effect"):
    """Each arm's mean, and its contrasts with the reference.

    For each other arm b, `effects` also has "ATT[b]", "risk_ratio[b]" and "odds_ratio[b]". The
    diagnostics take the estimand "ATE" or "ATT[b]". `propensity` and `outcome` are keyed by
    (source, target).
    """

    @property
    def _reference(self) -> str:
        return self._about.roles["arms"][1]

    @property
    def _ratios(self) -> Mapping[str, wald.Ratio]:
        if "ATE" not in self._record.weightings:
            return {}
        return {
            f"{kind}_ratio[{arm}]": (
                f"mu[{arm}]",
                f"mu[{self._reference}]",
                kind == "odds",
            )
            for kind in ("risk", "odds")
            for arm in self._arms
            if arm != self._reference
        }

    @property
    def _unadjusted(self) -> dict[str, str]:
        others = (arm for arm in self._arms if arm != self._reference)
        return {f"unadjusted[{arm}]": f"ATT[{arm}]" for arm in others}

    def _described(self, estimand: str | None) -> dict[str, tuple[int, Balance]]:
        arms = super()._described(estimand)
        return {self._reference: arms[self._reference]} | arms

    @property
    def _scored(self) -> About:
        return replace(self._about, response=self._about.roles["arms"][0])

    def _refusal(self, name: str) -> str | None:
        if name not in SENSITIVITY:
            return None
        labels = dict(zip(self._about.groups, self._about.labels, strict=True))
        base = labels[self._reference]
        other = next(labels[arm] for arm in self._arms if arm != self._reference)
        treatment = self._about.roles["arms"][0]
        return (
            f"{name}() compares two arms. Fit a TreatmentEffect to the rows of two, as with "
            f"subset=data[{treatment!r}].isin([{base!r}, {other!r}]) and treated={other!r}, "
            f"and call {name}() on that. Its ATT is the same effect as here, and its ATE is "
            "for those two arms' rows alone."
        )

    @property
    def _reference_place(self) -> int:
        return self._arms.index(self._reference)

    def equality_test(self) -> wald.EqualityTest:
        """Test that all arms' means are equal. If only ATTs were fitted, that all are 0."""
        names = self._headline
        return wald.all_zero(
            self.params[names].to_numpy(), self._covariance(names).to_numpy(), self._df
        )

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By arm and column, the table of two arms, with the reference as the control.

        `all_levels=True` adds the levels that have no column, such as reference levels.
        """
        groups = {group.source: group.balance for group in self._weighting(estimand)}
        base = groups.pop(self._reference_place)
        scale = self._scale.with_levels(self.design, all_levels)
        tables = [between_arms(scale, base, arm) for arm in groups.values()]
        return stacked(tables, [self._about.labels[k] for k in groups], "arm")

    def _wording(self) -> Wording:
        about, base = self._about, self._reference
        meanings = [
            f"Each ATT is an arm's effect against {base}, on those who were given it"
        ]
        if "ATE" in self._record.weightings:
            meanings = [
                "Each mu is the mean outcome had everyone been given that arm",
                f"each ATE is its difference from mu[{base}]",
            ]
        findings = [
            "The propensity models, one for each two arms, are right if a multinomial logit is."
        ]
        with suppress(InputError):
            findings.insert(
                0,
                f"The test of no difference between the arms has {self.equality_test()}.",
            )
        return Wording(
            "Multi-Arm Effect Results",
            meanings,
            TWO_ARMS,
            header=[("Treatment", about.roles["arms"][0]), ("Reference", base)],
            findings=[*findings, LOST] if self._has_lost else findings,
            counts={f"Rows, {name}": rows for name, rows in about.groups.items()},
        )
