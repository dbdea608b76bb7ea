"""The results of `MultiArmEffect`."""

from dataclasses import replace
from itertools import chain

import pandas as pd

from causalcal.errors import plural
from causalcal.inference.estimates import Estimates
from causalcal.notes import Text
from causalcal.present.balance_tables import between_arms, stacked_tables
from causalcal.present.descriptions import EVERYONE, Arm, Effect, Title, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.results import sensitivity, wald
from causalcal.results.analysis import POPULATIONS, AnalysisResults
from causalcal.storage.records import Record, required


class MultiArmResults(AnalysisResults, kind="multi-arm effect"):
    """Each arm's mean, and its contrasts with the reference.

    For each other arm b, `effects` also has "ATT[b]", "risk_ratio[b]" and "odds_ratio[b]". The
    diagnostics take the estimand "ATE" or "ATT[b]". `propensity` and `outcome` are keyed by
    (source, target).
    """

    _equality_words = "The test of no difference between the arms"

    def _instead_of(self, name: str) -> str | None:
        if name not in sensitivity.METHODS:
            return None
        treatment, labels = required(self._data.arms)[0], self._data.labels
        base, other = labels[self._reference], labels[0 if self._reference else 1]
        return (
            f"{name}() compares two arms. Fit a TreatmentEffect to the rows of two, as with "
            f"subset=data[{treatment!r}].isin([{base!r}, {other!r}]) and treated={other!r}, "
            f"and call {name}() on that. Its ATT is the same effect as here, and its ATE is "
            "for those two arms' rows alone."
        )

    def _describe(self, measure: str) -> list[Effect]:
        arms, base = self._data.arm_names, required(self._data.arms)[1]
        found, ratios, plain = [], [], []
        for arm in arms:
            words = Text(Title("mu", f"Adjusted {measure}"), ", ", Arm(arm))
            found.append(self._effect(f"mu[{arm}]", words, kind="mu", arm=arm))
            if arm == base:
                continue
            pair, means = (
                Text(Arm(arm), " against ", Arm(base)),
                (f"mu[{base}]", f"mu[{arm}]"),
            )
            for kind, whom in (
                ("ATE", EVERYONE),
                ("ATT", "those who were given each treatment"),
            ):
                words = Text(pair, " (", Title(kind, kind), ")")
                where = {"kind": kind, "arm": arm, "population": whom}
                found.append(self._effect(f"{kind}[{arm}]", words, **where))
            ratios.append(
                self._ratios(f"[{arm}]", means, ": " + pair, measure, arm=arm)
            )
            plain.append(
                self._unadjusted(
                    f"unadjusted[{arm}]", f"ATT[{arm}]", ": " + pair, arm=arm
                )
            )
        by_name = {effect.name: effect for effect in found}
        fitted = [by_name[name] for name in self._effects.estimates.names]
        if "ATE" not in self._analysis.weightings:
            return fitted + plain
        return [*fitted, *chain(*zip(*ratios, strict=True)), *plain]

    @property
    def _comparisons(self) -> list[str | None]:
        """Each arm's ATT has weights of its own."""
        weightings = self._analysis.weightings
        return [None] if "ATE" in weightings else list(weightings)

    @property
    def _differences(self) -> Estimates:
        return self._params.select(self._checked)

    def equality_test(self) -> wald.EqualityTest:
        """Test that all arms' means are equal. If only ATTs were fitted, that all are 0.

        Returns
        -------
        EqualityTest
        """
        return wald.all_zero(self._differences)

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By arm and column, its means and the reference's, before and after weighting.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            For each arm, `TreatmentEffectResults.balance` with the reference as the control.
        """
        groups = {group.source: group.balance for group in self._weighting(estimand)}
        base, scale = groups.pop(self._reference), self._scale(all_levels)
        tables = [between_arms(scale, base, arm) for arm in groups.values()]
        return stacked_tables(tables, [self._data.labels[k] for k in groups], "arm")

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        data, usual = self._data, super()._wording(whole, label)
        (treatment, base), kind = required(data.arms), self._main[0].kind
        meanings = {
            "ATE": [
                "Each mu is the mean outcome had everyone been given that arm",
                f"each ATE is its difference from mu[{base}]",
            ],
            "ATT": [
                f"Each ATT is an arm's effect against {base}, on those who were given it"
            ],
        }
        others = plural(len(data.arm_names) - 1, "other arm")
        return replace(
            usual,
            title="Multi-Arm Effect Results",
            header=[*usual.header, ("Treatment", treatment), ("Reference", base)],
            meanings=meanings[kind],
            estimand=POPULATIONS[kind][1],
            treatment=f"the treatment (against {label.arm(base)})",
            asked=[f"We compared {others} with {label.arm(base)}."],
            findings=[
                "The propensity models, one for each two arms, are right if a multinomial "
                "logit is."
            ],
            counts={f"Rows, {name}": rows for name, rows in whole.data.groups.items()},
        )
