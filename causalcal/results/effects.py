"""The results of `TreatmentEffect` and of `PopulationMean`."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from causalcal.errors import InputError, check_option
from causalcal.results import wald
from causalcal.results.balance_tables import against_target, between_arms
from causalcal.results.base import too_old
from causalcal.results.estimated import EstimateResults
from causalcal.results.wording import Wording
from causalcal.storage.records import WeightedGroup

_EFFECTS = ("mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", *wald.RATIOS)
_MEANINGS = {
    "mu0": "mu0 and mu1 are the mean outcome had no one, or everyone, been treated",
    "nu0": "nu0 and nu1 are the treated's mean outcome without and with treatment",
    "ATE": "ATE is mu1 - mu0",
    "ATT": "ATT is the average effect on the treated",
}


def _names(names: str | Sequence[str], valid: Sequence[str]) -> list[str]:
    listed = (
        [names]
        if isinstance(names, str) or not hasattr(names, "__iter__")
        else list(names)
    )
    for name in listed or [None]:
        check_option("effect", name, valid)
    return listed  # type: ignore[return-value]


def _needs_arm_one(what: str) -> InputError:
    return InputError(
        f"{what} needs the fits of arm 1, which estimand='ATT' leaves out. "
        "Fit again without that argument."
    )


class TreatmentEffectResults(EstimateResults, kind="treatment effect"):
    """The means under each treatment, and the effects that compare them.

    Examples
    --------
    >>> import causalcal as cc
    >>> model = cc.TreatmentEffect.from_formula(
    ...     "recovered ~ .", cc.datasets.make_cohort(1000), "treated", family="binomial"
    ... )
    >>> list(model.fit().effects(["ATC", "risk_ratio"]).index)
    ['ATC', 'risk_ratio']
    """

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A table like `summary_frame`, for any effects.

        Parameters
        ----------
        names : str or list of str, optional
            From "mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1", "risk_ratio",
            "odds_ratio", "risk_ratio_treated" and "odds_ratio_treated". By default, all
            that the fitted arms and the outcome allow. A ratio's standard error is on its
            own scale. Its interval, and its test of 1, are made on the log scale.
            "SATT" is given only when named. It is the effect on this sample's treated,
            and so has the ATT's estimate without the spread of effects in its error.
        alpha : float
            The intervals have level 1 - `alpha`.
        """
        if names is not None:
            return pd.concat(
                [
                    self._effect(name, alpha)
                    for name in _names(names, (*_EFFECTS, "SATT"))
                ]
            )
        rows = [self._effect(_EFFECTS[0], alpha)]
        for name in _EFFECTS[1:]:
            with suppress(InputError):
                rows.append(self._effect(name, alpha))
        return pd.concat(rows)

    def _effect(self, name: str, alpha: float) -> pd.DataFrame:
        if name == "SATT":
            return self._in_sample(name, alpha)
        source = self._record.augmented
        parts = list(wald.RATIOS[name][:2]) if name in wald.RATIOS else [name]
        if not set(parts) <= set(source.names):
            raise _needs_arm_one(name)
        table = self._table(source, parts, alpha)
        if name not in wald.RATIOS:
            return table
        not_negative, at_most_one = self._record.outcome_bounds
        if not not_negative or (wald.RATIOS[name][2] and not at_most_one):
            found = "values above 1" if not_negative else "negative values"
            raise InputError(
                f"{name} makes no sense for the outcome {self._about.response!r}, which "
                f"has {found}. A risk ratio needs an outcome that is never negative, and "
                "an odds ratio one between 0 and 1. Report the difference."
            )
        return wald.ratio(
            name, table["estimate"], self._covariance(parts).to_numpy(), alpha, self._df
        )

    def _in_sample(self, name: str, alpha: float) -> pd.DataFrame:
        if self._about.weights or self._about.clusters:
            raise InputError(
                f"The {name} is the effect on these very rows, with independent noise, so it "
                "is not defined with weights or clusters. Use the ATT."
            )
        if self._record.in_sample is None:
            raise too_old(f"the {name}")
        return self._table(self._record.in_sample, [name], alpha)

    def _null(self, effect: str) -> float | None:
        nulls = {"SATT": 0.0, **dict.fromkeys(wald.RATIOS, 1.0)}
        return nulls.get(effect, super()._null(effect))

    def _wording(self) -> Wording:
        return Wording(
            "Treatment Effect Results",
            [text for name, text in _MEANINGS.items() if name in self._record.shown],
            "no unmeasured confounding, overlap between the arms",
        )

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        check_option("estimand", estimand, (None, "ATE", "ATT", "ATC"))
        weightings = self._record.weightings
        if estimand and estimand not in weightings:
            raise _needs_arm_one(f"The {estimand}")
        return weightings[estimand or next(iter(weightings))]

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight in `ipw`, times any sampling weight scaled to mean 1.

        A regression of the outcome on the treatment with these weights gives that
        estimate, but not a valid standard error.

        Parameters
        ----------
        estimand : {"ATE", "ATT", "ATC"}, optional
            By default the ATE, or the ATT if only that was fitted.
        """
        return self._weights(estimand)

    def balance(self, estimand: str | None = None) -> pd.DataFrame:
        """For each design column, the arms' means before and after weighting.

        `smd_before` and `smd_after` are the treated's mean less the controls'.
        `distance_control` and `distance_treated` are how far each weighted arm is from
        the group that the estimand is about. All four are in standard deviations of the
        whole sample. `estimand` is as in `weights`.
        """
        control, treated = self._weighting(estimand)
        return between_arms(self._scale, control.balance, treated.balance)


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
        return self.summary_frame(alpha).loc[_names(names or "mean", ["mean"])]

    def _wording(self) -> Wording:
        assumes = (
            "that the outcome is missing at random given the covariates, "
            "that any row could have been observed"
        )
        return Wording("Population Mean Results", [], assumes)

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        check_option("estimand", estimand, (None, "mean"))
        return self._record.weightings["mean"]

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight in `ipw`, which is 0 where the outcome is missing."""
        return self._weights(estimand)

    def balance(self, estimand: str | None = None) -> pd.DataFrame:
        """The observed rows' means, before and after weighting, beside everyone's."""
        return against_target(self._scale, self._weighting(estimand)[0].balance)
