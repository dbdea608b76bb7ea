"""The results of `MultiArmEffect`."""

from dataclasses import replace
from itertools import chain

import pandas as pd

from causalcal.errors import InputError, check_option, plural
from causalcal.inference.estimates import Estimates
from causalcal.notes import Text
from causalcal.present.balance_tables import between_arms, stacked_tables
from causalcal.present.descriptions import EVERYONE, Arm, Effect, Title, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.results import wald
from causalcal.results.analysis import POPULATIONS
from causalcal.results.bounded import BoundedResults
from causalcal.storage.records import Record, WeightedGroup, required


class SeveralArms(BoundedResults):
    """What a result has if it compares each of several arms with a reference."""

    _equality_words = "The test of no difference between the arms"

    @property
    def _comparisons(self) -> list[str | None]:
        """Each arm's ATT has weights of its own."""
        weightings = self._analysis.weightings
        return [None] if "ATE" in weightings else list(weightings)

    @property
    def _differences(self) -> Estimates:
        return self._params.select([effect.name for effect in self._main])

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

    def _compared(self, effect: str | None) -> tuple[str, list[WeightedGroup]]:
        main = [each.name for each in self._main]
        effect, weightings = effect or main[0], self._analysis.weightings
        on_own = [name for name in weightings if name != "ATE"]
        check_option("effect", effect, dict.fromkeys([*main, *on_own]))
        groups = weightings[effect if effect in on_own else "ATE"]
        arm = self._data.arm_names.index(required(self._described[effect].arm))
        by_source = {group.source: group for group in groups}
        return effect, [by_source[self._reference], by_source[arm]]

    def _ratio_for(self, effect: str | None) -> str:
        effect = self._compared(effect)[0]
        if effect in self._analysis.weightings:
            raise InputError(
                f"{effect} has no risk ratio. Use sensitivity(), or an ATE."
            )
        return f"risk_ratio[{self._described[effect].arm}]"

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        data, usual = self._data, super()._wording(whole, label)
        treatment, base = required(data.arms)
        others = plural(len(data.arm_names) - 1, "other arm")
        multinomial = (
            "The propensity models, one for each two arms, are right if a multinomial "
            "logit is."
        )
        return replace(
            usual,
            header=[*usual.header, ("Treatment", treatment), ("Reference", base)],
            treatment=f"the treatment (against {label.arm(base)})",
            asked=[f"We compared {others} with {label.arm(base)}."],
            findings=[multinomial] * (not data.randomized),
            counts={f"Rows, {name}": rows for name, rows in whole.data.groups.items()},
        )


class MultiArmResults(SeveralArms, kind="multi-arm effect"):
    """Each arm's mean, and its contrasts with the reference.

    For each other arm b, `effects` also has "ATT[b]", "risk_ratio[b]" and "odds_ratio[b]". The
    diagnostics take the estimand "ATE" or "ATT[b]". `propensity` and `outcome` are keyed by
    (source, target).
    """

    def _describe(self, measure: str) -> list[Effect]:
        arms, base = self._data.arm_names, required(self._data.arms)[1]
        found, ratios, plain, names = [], [], [], self._effects.estimates.names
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
            # A trial may have no ATTs.
            alike = next(n for n in (f"ATT[{arm}]", f"ATE[{arm}]") if n in names)
            plain.append(
                self._unadjusted(f"unadjusted[{arm}]", alike, ": " + pair, arm=arm)
            )
        by_name = {effect.name: effect for effect in found}
        fitted = [by_name[name] for name in names]
        if "ATE" not in self._analysis.weightings:
            return fitted + plain
        return [*fitted, *chain(*zip(*ratios, strict=True)), *plain]

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        base, kind = required(self._data.arms)[1], self._main[0].kind
        meanings = {
            "ATE": [
                "Each mu is the mean outcome had everyone been given that arm",
                f"each ATE is its difference from mu[{base}]",
            ],
            "ATT": [
                f"Each ATT is an arm's effect against {base}, on those who were given it"
            ],
        }
        return replace(
            super()._wording(whole, label),
            title="Multi-Arm Effect Results",
            meanings=meanings[kind],
            estimand=POPULATIONS[kind][1],
        )
