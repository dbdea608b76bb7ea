"""The estimates of a question, in the forms that statsmodels has."""

from abc import ABC
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from causalcal.errors import InputError, check_option
from causalcal.results import wald
from causalcal.results.base import by_row, too_old
from causalcal.results.labels import Labelling
from causalcal.results.refusals import Refusing
from causalcal.storage.records import EffectRecord, Estimates


class Tabulated(Labelling[EffectRecord], Refusing, ABC):
    """Augmented IPW estimates, labelled by effect."""

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<{type(self).__name__}: {shown}>"

    @property
    def _ratios(self) -> Mapping[str, wald.Ratio]:
        return {}

    @property
    def _offered(self) -> list[str]:
        """The effects that are given by default, as far as the fit allows."""
        return [*self._record.augmented.names, *self._ratios]

    @property
    def _on_request(self) -> list[str]:
        """Those that are given only when named."""
        return list(self._unadjusted)

    @property
    def _unadjusted(self) -> dict[str, str]:
        """By its name, the effect that each plain difference of means stands for."""
        return {}

    def _null(self, effect: str) -> float | None:
        """An effect's value if the treatment does nothing. A mean has none."""
        if effect in self._ratios:
            return 1.0
        return 0.0 if effect in (*self._record.contrasts, *self._on_request) else None

    @property
    def _headline(self) -> list[str]:
        """The effects that the check is for. The first is the default."""
        shown = self._record.shown
        return [name for name in shown if name in self._record.contrasts] or shown

    def _shown(self, effect: str | None) -> str:
        check_option("effect", effect or self._headline[0], self._record.shown)
        return effect or self._headline[0]

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A table like `summary_frame`, for any effects.

        Parameters
        ----------
        names : str or list of str, optional
            By default, all that the fit and the outcome allow. A ratio's standard error is
            on its own scale. Its interval, and its test of 1, are made on the log scale.
        alpha : float
            The intervals have level 1 - `alpha`.
        """
        if names is None:
            first, *others = self._offered
            rows = [self._effect(first, alpha)]
            for name in others:
                with suppress(InputError):
                    rows.append(self._effect(name, alpha))
            return pd.concat(rows)
        several = isinstance(names, Iterable) and not isinstance(names, str)
        listed: list[Any] = list(names) if several else [names]
        for name in listed or [None]:
            check_option("effect", name, [*self._offered, *self._on_request])
        return pd.concat([self._effect(name, alpha) for name in listed])

    def _effect(self, name: str, alpha: float) -> pd.DataFrame:
        if name in self._unadjusted:
            if (plain := self._record.unadjusted) is None:
                raise too_old("the unadjusted difference")
            return self._table(plain, [self._unadjusted[name]], alpha).set_axis([name])
        if name not in self._ratios:
            return self._table(self._record.augmented, [name], alpha)
        top, bottom, odds = self._ratios[name]
        parts = [top, bottom]
        table = self._table(self._record.augmented, parts, alpha)
        not_negative, at_most_one = self._record.outcome_bounds
        if not not_negative or (odds and not at_most_one):
            found = "values above 1" if not_negative else "negative values"
            raise InputError(
                f"{name} makes no sense for the outcome {self._about.response!r}, which "
                f"has {found}. A risk ratio needs an outcome that is never negative, and "
                "an odds ratio one between 0 and 1. Report the difference."
            )
        covariance = self._covariance(parts).to_numpy()
        return wald.ratio(name, odds, table["estimate"], covariance, alpha, self._df)

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, as they do with clusters."""
        return self._about.clusters is not None

    @property
    def df_resid(self) -> float:
        """Its degrees of freedom: the clusters less one, or infinity without any."""
        return self._df or np.inf

    @property
    def _df(self) -> int | None:
        return None if self._about.clusters is None else self._about.clusters - 1

    @property
    def cov_type(self) -> str:
        """The covariance that was asked for."""
        return self._record.cov_type

    def _table(self, source: Estimates, names: list[str], alpha: float) -> pd.DataFrame:
        places = [source.names.index(name) for name in names]
        std_err = np.sqrt(source.covariance.diagonal()[places])
        return wald.table(names, source.values[places], std_err, alpha, self._df)

    def _covariance(self, names: list[str]) -> pd.DataFrame:
        source = self._record.augmented
        return pd.DataFrame(
            source.covariance, source.names, source.names, copy=True
        ).loc[names, names]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`estimate`, `std_err`, `statistic`, `p_value`, `ci_lower` and `ci_upper`."""
        return self._table(self._record.augmented, self._record.shown, alpha)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self.summary_frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self.summary_frame()["std_err"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors. NaN where the standard error is 0."""
        return self.summary_frame()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypothesis of 0."""
        return self.summary_frame()["p_value"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals at level 1 - `alpha`, in the columns 0 and 1."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].set_axis(
            [0, 1], axis=1
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`. It is singular if one is a difference of others."""
        return self._covariance(self._record.shown)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses such as "ATE - ATT = 0", as statsmodels does."""
        return wald.t_test(
            self.params, self.cov_params().to_numpy(), r_matrix, self._df
        )

    @property
    def ipw(self) -> pd.DataFrame:
        """The ratio IPW estimates. Their standard errors take the weights as known."""
        return self._table(self._record.ipw, self._record.shown, 0.05)

    @property
    def regression(self) -> pd.Series:
        """The estimates from the outcome models alone."""
        return pd.Series(self._record.regression)[self._record.shown]

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence on each estimate: the values behind `cov_params`."""
        values = by_row(self._record.influence).T
        return pd.DataFrame(values, self._rows.index, self._record.shown, copy=True)
