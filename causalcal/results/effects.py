"""The results of `TreatmentEffect` and of `PopulationMean`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from causalcal.errors import (
    InputError,
    check_option,
)
from causalcal.inference.balance import Balance
from causalcal.inference.estimates import Estimates
from causalcal.notes import Text
from causalcal.present.balance_tables import against_target
from causalcal.present.descriptions import Arm, Effect, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.how_fitted import outcome_model
from causalcal.results import sensitivity
from causalcal.results.analysis import POPULATIONS, AnalysisResults
from causalcal.results.bounded import BoundedResults
from causalcal.storage.records import Record, WeightedGroup, required

# By estimand: its means, what its ratios' names end in, and the words for its population.
_PARTS = {
    "ATE": (("mu0", "mu1"), "", "everyone"),
    "ATT": (("nu0", "nu1"), "_treated", "the treated"),
    "ATO": (("overlap0", "overlap1"), "_overlap", "the overlap"),
}
_USUAL = [
    *("mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", "risk_ratio", "odds_ratio"),
    *("risk_ratio_treated", "odds_ratio_treated", "SATT"),
]
_IN_OVERLAP = [
    "overlap0",
    "overlap1",
    "ATO",
    "risk_ratio_overlap",
    "odds_ratio_overlap",
]
EFFECT_NAMES = frozenset([*_USUAL, *_IN_OVERLAP, "unadjusted"])
_NEED_ARM_ONE = ("mu1", "ATE", "ATC", "risk_ratio", "odds_ratio")
_MEANINGS = {
    "mu0": "mu0 and mu1 are the mean outcome had no one, or everyone, been treated",
    "nu0": "nu0 and nu1 are the treated's mean outcome without and with treatment",
    "ATE": "ATE is mu1 - mu0",
    "ATT": "ATT is the average effect on the treated",
    "overlap0": "overlap0 and overlap1 are the mean outcome without and with treatment among "
    "those who could have had either, where a row counts by p(1 - p) of its propensity score",
    "ATO": "ATO is their difference",
}


class TreatmentEffectResults(BoundedResults, kind="treatment effect"):
    """The means under each treatment, and the effects that compare them.

    `effects` has "mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", "risk_ratio",
    "odds_ratio", "risk_ratio_treated" and "odds_ratio_treated". When it is named it also has
    "SATT", the effect on this sample's treated, whose error leaves out the spread of effects,
    and "unadjusted", the plain difference of means. After `estimand="ATO"` it has "overlap0",
    "overlap1", "ATO", "risk_ratio_overlap" and "odds_ratio_overlap" in place of the others.

    Examples
    --------
    >>> import causalcal as cc
    >>> model = cc.TreatmentEffect.from_formula(
    ...     "recovered ~ .", cc.datasets.make_cohort(1000), "treated", family="binomial"
    ... )
    >>> list(model.fit().effects(["ATC", "risk_ratio"]).index)
    ['ATC', 'risk_ratio']
    """

    def _describe(self, measure: str) -> list[Effect]:
        untreated, in_sample = (
            POPULATIONS["ATC"][0],
            {"estimate": self._in_sample, "listed": False},
        )
        found = [
            self._effect("ATC", "Effect in the controls (ATC)", population=untreated),
            self._effect(
                "SATT",
                "Effect in these treated (SATT)",
                population="these treated",
                **in_sample,
            ),
        ]
        for estimand, (means, suffix, whom) in _PARTS.items():
            over = {"population": POPULATIONS[estimand][0]}
            among = f", in {whom}" if suffix else ""
            for name, arm in zip(means, ("control", "treated"), strict=True):
                words = Text(f"Adjusted {measure}, ", Arm(arm), among)
                found.append(self._effect(name, words, **over))
            title = f"Effect in {whom} ({estimand})"
            found.append(self._effect(estimand, title, means=means, **over))
            found += self._ratios(suffix, means, among, measure, **over)
        by_name, in_overlap = (
            {effect.name: effect for effect in found},
            self._analysis.in_overlap,
        )
        plain = self._unadjusted("unadjusted", "ATO" if in_overlap else "ATT", "")
        return [*map(by_name.__getitem__, _IN_OVERLAP if in_overlap else _USUAL), plain]

    @property
    def _reported(self) -> list[str]:
        """The first effect with its means and its ratios, and then the others."""
        described, (main,) = self._described, self._main
        ratios = [
            name
            for name, effect in described.items()
            if effect.reported and effect.population == main.population
        ]
        first = [*required(main.means), main.name, *ratios]
        return list(dict.fromkeys([*first, *self._effects.shown, "unadjusted"]))

    def _named(self, names: str | Sequence[str] | None) -> Estimates:
        if isinstance(names, str):
            self._check_fitted(names)
        return super()._named(names)

    def _check_fitted(self, effect: str | None, prefix: str = "") -> None:
        if effect in _IN_OVERLAP and not self._analysis.in_overlap:
            raise InputError(f"{prefix}{effect} needs a fit with estimand='ATO'.")
        if effect in _USUAL and self._analysis.in_overlap:
            raise InputError(f"{prefix}{effect} needs a fit without estimand='ATO'.")
        if effect in _NEED_ARM_ONE and "ATE" not in self._analysis.weightings:
            raise InputError(
                f"{prefix}{effect} needs the fits of arm 1, which estimand='ATT' leaves out. "
                "Fit again without that argument."
            )

    def _fitted(self, name: str) -> Estimates:
        self._check_fitted(name)
        return super()._fitted(name)

    def _ratio(self, name: str, top: str, bottom: str, odds: bool) -> Estimates:
        self._check_fitted(name)
        return super()._ratio(name, top, bottom, odds)

    def _in_sample(self) -> Estimates:
        data = self._data
        if any(
            (data.weights, data.exposure, data.clusters, data.strata, self._has_lost)
        ):
            raise InputError(
                "The SATT is the effect on these very rows, with independent noise, so it "
                "is not defined with weights or clusters, or with missing outcomes, "
                "strata or an exposure. Use the ATT."
            )
        return required(self._record.in_sample, "the SATT").select(["SATT"])

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        shown = self._effects.shown
        wording = replace(
            super()._wording(whole, label),
            title="Treatment Effect Results",
            meanings=[text for name, text in _MEANINGS.items() if name in shown],
        )
        if not {"ATE", "ATT"} <= set(required(whole.effects).shown):
            return wording
        return replace(
            wording,
            estimand=f"{wording.estimand} and {POPULATIONS['ATT'][1]}",
            weights_note="These weights, and the balance, are those of the ATE and not of the "
            "ATT.",
        )

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        check_option("estimand", estimand, (None, "ATE", "ATT", "ATC", "ATO"))
        self._check_fitted(estimand, "The ")
        return super()._weighting(estimand)

    def _compared(self, effect: str | None) -> tuple[str, list[WeightedGroup]]:
        effect = effect or self._checked[0]
        check_option("effect", effect, ("ATE", "ATT", "ATC", "ATO"))
        self._check_fitted(effect)
        return effect, self._weighting(effect)

    def _ratio_for(self, effect: str | None) -> str:
        check_option("effect", effect := effect or self._checked[0], _PARTS)
        return f"risk_ratio{_PARTS[effect][1]}"


class PopulationMeanResults(AnalysisResults, kind="population mean"):
    """The mean of an outcome that is missing at random. The observed rows are arm 1.

    "mean" is its only effect.

    Examples
    --------
    >>> import causalcal as cc
    >>> data = cc.datasets.make_paper_design(n=400, p=10).drop(columns="t")
    >>> list(cc.PopulationMean.from_formula("y ~ .", data).fit().params.index)
    ['mean']
    """

    def _instead_of(self, name: str) -> str | None:
        if name not in sensitivity.METHODS:
            return None
        return (
            f"{name}() is for the effect of a treatment, and not for a population mean. If the "
            "missing outcomes are on average d above those of observed rows like them, the "
            "mean is result.params['mean'] + d * share, where share is the part of the "
            "population whose outcome is missing."
        )

    def _describe(self, measure: str) -> list[Effect]:
        return [self._effect("mean", f"Adjusted {measure}")]

    def _named(self, names: str | Sequence[str] | None) -> Estimates:
        return super()._named(names or "mean")

    def _arms_described(
        self, estimand: str | None, seen: bool
    ) -> dict[str, tuple[int, Balance]]:
        described = super()._arms_described(estimand, seen)
        target = described["observed"][1].target
        return {"everyone": (self.nobs, Balance(target, target, target))} | described

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        return replace(
            super()._wording(whole, label),
            title="Population Mean Results",
            assumes="that the outcome is missing at random given the covariates, that any row "
            "could have been observed",
            outcome_model=list(
                outcome_model(whole, label, "the observed rows", "observed")
            ),
        )

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The observed rows' means, before and after weighting, beside everyone's.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            `smd_before` and `smd_after` are the observed rows' mean less everyone's, in
            standard deviations, and `distance` is the size of the second. `smd_whole` is under
            each row's whole weight in the estimate, which counts the outcome model too.
        """
        return against_target(
            self._scale(all_levels), self._weighting(estimand)[0].balance
        )
