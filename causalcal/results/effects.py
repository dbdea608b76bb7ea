"""The results of `TreatmentEffect` and of `PopulationMean`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError, check_option
from causalcal.inference.balance import Balance
from causalcal.results import plots, sensitivity, wald
from causalcal.results.balance_tables import against_target, between_arms
from causalcal.results.base import too_old
from causalcal.results.estimated import EstimateResults
from causalcal.results.label_keys import Labels
from causalcal.results.refusals import SENSITIVITY
from causalcal.results.wording import LOST, TWO_ARMS, Wording
from causalcal.storage.records import WeightedGroup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATIOS = {
    "risk_ratio": ("mu1", "mu0", False),
    "odds_ratio": ("mu1", "mu0", True),
    "risk_ratio_treated": ("nu1", "nu0", False),
    "odds_ratio_treated": ("nu1", "nu0", True),
}
_MEANINGS = {
    "mu0": "mu0 and mu1 are the mean outcome had no one, or everyone, been treated",
    "nu0": "nu0 and nu1 are the treated's mean outcome without and with treatment",
    "ATE": "ATE is mu1 - mu0",
    "ATT": "ATT is the average effect on the treated",
}


def _needs_arm_one(what: str) -> InputError:
    return InputError(
        f"{what} needs the fits of arm 1, which estimand='ATT' leaves out. "
        "Fit again without that argument."
    )


class TreatmentEffectResults(EstimateResults, kind="treatment effect"):
    """The means under each treatment, and the effects that compare them.

    `effects` has "mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", "risk_ratio",
    "odds_ratio", "risk_ratio_treated" and "odds_ratio_treated". When it is named it also has
    "SATT", the effect on this sample's treated, whose error leaves out the spread of effects,
    and "unadjusted", the plain difference of means.

    Examples
    --------
    >>> import causalcal as cc
    >>> model = cc.TreatmentEffect.from_formula(
    ...     "recovered ~ .", cc.datasets.make_cohort(1000), "treated", family="binomial"
    ... )
    >>> list(model.fit().effects(["ATC", "risk_ratio"]).index)
    ['ATC', 'risk_ratio']
    """

    @property
    def _ratios(self) -> Mapping[str, wald.Ratio]:
        return _RATIOS

    @property
    def _offered(self) -> list[str]:
        return ["mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", *_RATIOS]

    @property
    def _on_request(self) -> list[str]:
        return ["SATT", *self._unadjusted]

    @property
    def _unadjusted(self) -> dict[str, str]:
        return {"unadjusted": "ATT"}

    def _effect(self, name: str, alpha: float) -> pd.DataFrame:
        if name == "SATT":
            return self._in_sample(name, alpha)
        if not set(_RATIOS.get(name, (self._unadjusted.get(name, name),))[:2]) <= set(
            self._record.augmented.names
        ):
            raise _needs_arm_one(name)
        return super()._effect(name, alpha)

    def _in_sample(self, name: str, alpha: float) -> pd.DataFrame:
        if self._about.weights or self._about.clusters or self._has_lost:
            raise InputError(
                f"The {name} is the effect on these very rows, with independent noise, so it "
                "is not defined with weights or clusters, or with missing outcomes. "
                "Use the ATT."
            )
        if self._record.in_sample is None:
            raise too_old(f"the {name}")
        return self._table(self._record.in_sample, [name], alpha)

    def _wording(self) -> Wording:
        return Wording(
            "Treatment Effect Results",
            [text for name, text in _MEANINGS.items() if name in self._record.shown],
            TWO_ARMS,
            findings=[LOST] * self._has_lost,
        )

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        check_option("estimand", estimand, (None, "ATE", "ATT", "ATC"))
        weightings = self._record.weightings
        if estimand and estimand not in weightings:
            raise _needs_arm_one(f"The {estimand}")
        return weightings[estimand or next(iter(weightings))]

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """For each design column, the arms' means before and after weighting.

        `smd_before` and `smd_after` are the treated's mean less the controls'.
        `distance_control` and `distance_treated` are how far each weighted arm is from
        the group that the estimand is about. All four are in standard deviations of the
        whole sample.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.
        all_levels : bool
            Add a row, named like `g[east]`, for each level that has no column of its own: a
            reference level, any level under a contrast such as `Sum`, or one whose column was
            dropped as a duplicate. Those can be the worst balanced. They come after the
            columns, and need their factor to be a main effect.
        """
        control, treated = self._weighting(estimand)
        scale = self._scale.with_levels(self.design, all_levels)
        return between_arms(scale, control.balance, treated.balance)

    def _bounds(self, effect: str | None) -> sensitivity.Bounds:
        if self._has_lost:
            raise InputError(
                "The bounds do not allow for outcomes that are missing, so they are not given "
                "with missing_outcome='adjust'. Fit the complete rows for them."
            )
        effect = effect or self._headline[0]
        check_option("effect", effect, ("ATE", "ATT", "ATC"))
        if effect not in self._record.contrasts:
            raise _needs_arm_one(effect)
        return sensitivity.Bounds(self._rows, self._record, effect, self._df)

    def sensitivity(
        self,
        strengths: float | Sequence[float] | Floats = (1, 1.1, 1.25, 1.5, 2, 3),
        effect: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Bounds on an effect under hidden confounding. They need the propensity model right.

        Parameters
        ----------
        strengths : number or sequence of numbers
            Each is the most by which a hidden confounder may multiply or divide the odds of
            treatment. At 1 there is none.
        effect : {"ATE", "ATT", "ATC"}, optional
            By default the ATE, or the ATT if only that was fitted.
        alpha : float
            The interval has level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            By strength, `lower` and `upper`, and around those `ci_lower` and `ci_upper`.
        """
        return self._bounds(effect).table(strengths, alpha)

    def tipping_point(
        self, effect: str | None = None, alpha: float = 0.05
    ) -> pd.Series:
        """The least strength at which the bounds reach 0, and that at which the interval does.

        They are under `estimate` and `interval`. Infinity means that no strength is enough.
        """
        return self._bounds(effect).tipping_point(alpha)

    def e_value(self, effect: str | None = None, alpha: float = 0.05) -> pd.Series:
        """VanderWeele and Ding's E-value of the risk ratio's `estimate`, and of its `interval`.

        It is the risk ratio that a hidden confounder would need, with both the treatment and
        the outcome, to explain the effect away. `effect` is "ATE" or "ATT".
        """
        if self._record.family == "gaussian":
            raise InputError(
                "An E-value is for a risk ratio, and needs family='binomial' or 'poisson'. "
                "Use sensitivity()."
            )
        ratios = {"ATE": "risk_ratio", "ATT": "risk_ratio_treated"}
        check_option("effect", effect := effect or self._headline[0], ratios)
        return sensitivity.e_value(self._effect(ratios[effect], alpha).iloc[0])

    def plot_sensitivity(
        self,
        strengths: Sequence[float] | Floats | None = None,
        effect: str | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the bounds and their interval, by default to well past the tipping point."""
        bounds, label = self._bounds(effect), self._labeller(labels)
        if strengths is None:
            tipping = bounds.tipping_point(alpha)["estimate"]
            strengths = np.linspace(1, np.clip(2 * tipping - 1, 1.5, 10), 41)
        table = bounds.table(strengths, alpha).sort_index()
        return plots.sensitivity(
            table, f"{label(bounds.effect)} on {label(self._about.response)}", alpha, ax
        )


class PopulationMeanResults(EstimateResults, kind="population mean"):
    """The mean of an outcome that is missing at random. The observed rows are arm 1.

    Examples
    --------
    >>> import causalcal as cc
    >>> data = cc.datasets.make_paper_design(n=400, p=10).drop(columns="t")
    >>> list(cc.PopulationMean.from_formula("y ~ .", data).fit().params.index)
    ['mean']
    """

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The same as `summary_frame`, since "mean" is the only effect."""
        return super().effects(names or "mean", alpha)

    def _refusal(self, name: str) -> str | None:
        if name not in SENSITIVITY:
            return None
        return (
            f"{name}() is for the effect of a treatment, and not for a population mean. If the "
            "missing outcomes are on average d above those of observed rows like them, the "
            "mean is result.params['mean'] + d * share, where share is the part of the "
            "population whose outcome is missing."
        )

    def _described(self, estimand: str | None) -> dict[str, tuple[int, Balance]]:
        own = super()._described(estimand)
        target = own["observed"][1].target
        return {"everyone": (self.nobs, Balance(target, target, target))} | own

    def _wording(self) -> Wording:
        assumes = (
            "that the outcome is missing at random given the covariates, "
            "that any row could have been observed"
        )
        return Wording("Population Mean Results", [], assumes)

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The observed rows' means, before and after weighting, beside everyone's.

        `all_levels=True` adds the levels that have no column, such as reference levels.
        """
        scale = self._scale.with_levels(self.design, all_levels)
        return against_target(scale, self._weighting(estimand)[0].balance)
