"""The sensitivity analyses of any result that compares two arms' means."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.errors import ClosedClientError, InputError, NoSolutionError
from causalcal.inference.strengths import beside_the_tipping_point
from causalcal.present import plots
from causalcal.present.label_keys import Labels
from causalcal.present.plain_words import PlainWords
from causalcal.results import sensitivity
from causalcal.results.analysis import AnalysisResults
from causalcal.results.benchmarking import covariate_strengths
from causalcal.results.sensitivity import Bounds
from causalcal.storage.records import WeightedGroup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKED = 3


class BoundedResults(AnalysisResults):
    """A subclass says which weighted groups an effect compares, and names its ratio."""

    @abstractmethod
    def _compared(self, effect: str | None) -> tuple[str, list[WeightedGroup]]:
        """Its name, and its two groups, the control's first. By default the main effect's."""

    @abstractmethod
    def _ratio_for(self, effect: str | None) -> str:
        """The name of its risk ratio."""

    def _bounds(self, effect: str | None) -> Bounds:
        return Bounds(self._record, *self._compared(effect), self.df_resid)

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
        effect : str, optional
            A difference, such as "ATT", "ATE[b]" or "risk_difference". By default the first.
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
        """The least strength of hidden confounding that could explain an effect away.

        Parameters
        ----------
        effect, alpha
            As in `sensitivity`.

        Returns
        -------
        pandas.Series
            That at which the bounds on the `estimate` reach 0, and that at which the
            `interval` does. Infinity means that no strength is enough.
        """
        return self._bounds(effect).tipping_point(alpha)

    def benchmarks(
        self, effect: str | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """How strong a confounder each covariate would be, had it not been measured.

        A factor's levels count as one, and so do a covariate's transforms, products and added
        terms. Like `sensitivity`, this looks only at how it moves the odds of treatment. It
        needs the covariates, which a saved result does not have.

        Parameters
        ----------
        effect, alpha
            As in `sensitivity`.

        Returns
        -------
        pandas.DataFrame
            By covariate, the strongest first. `strength` is on the scale of `sensitivity`, and
            is 1, without times, if chance could account for it. `times_for_estimate` is how
            many times as strong a hidden confounder would have to be to explain the estimate
            away, and `times_for_interval` to bring its interval to 0. Each is the log of that
            `tipping_point` over the log of the strength.
        """
        tipping = self.tipping_point(effect, alpha)
        return beside_the_tipping_point(self._covariate_strengths(effect), tipping)

    def _covariate_strengths(self, effect: str | None = None) -> pd.Series:
        arms = [group.source for group in self._compared(effect)[1]]
        return covariate_strengths(self._record, arms)

    def e_value(self, effect: str | None = None, alpha: float = 0.05) -> pd.Series:
        """VanderWeele and Ding's E-value, for a binary outcome, a count or a risk.

        It is the risk ratio that a hidden confounder would need, with both the treatment and
        the outcome, to explain the effect away.

        Parameters
        ----------
        effect : str, optional
            As in `sensitivity`. It is judged by its risk ratio.
        alpha : float
            The interval has level 1 - `alpha`.

        Returns
        -------
        pandas.Series
            That of the risk ratio's `estimate`, and that of its `interval`.
        """
        return sensitivity.e_value(
            self.effects(self._risk_ratio(effect), alpha).iloc[0]
        )

    @property
    def _has_e_value(self) -> bool:
        return self._analysis.family != "gaussian"

    def _risk_ratio(self, effect: str | None) -> str:
        if not self._has_e_value:
            raise InputError(
                "An E-value is for a risk ratio, and needs family='binomial' or 'poisson'. "
                "Use sensitivity()."
            )
        return self._ratio_for(effect)

    def plot_sensitivity(
        self,
        strengths: Sequence[float] | Floats | None = None,
        effect: str | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the bounds under hidden confounding, and their interval.

        Lines mark the three strongest of `benchmarks`, if the result has its covariates.

        Parameters
        ----------
        strengths, effect, alpha
            As in `sensitivity`. By default the strengths go well past the tipping point.
        {plot}
        """
        bounds, measured = self._bounds(effect), pd.Series(dtype=float)
        # The covariates may be gone, or on a cluster that has closed.
        with suppress(InputError, NoSolutionError, ClosedClientError):
            measured = self._covariate_strengths(effect)
        return self._draw_bounds(
            bounds, strengths, measured, alpha, self._labeller(labels), ax
        )

    def _draw_bounds(
        self,
        bounds: Bounds,
        strengths: Sequence[float] | Floats | None,
        measured: pd.Series,
        alpha: float,
        label: PlainWords,
        ax: "Axes | None" = None,
    ) -> "Figure":
        strongest = measured[measured > 1][:_MOST_MARKED]
        if strengths is None:
            past = 2 * bounds.crossings(alpha)["estimate"] - 1
            end = min(max(past, 1.05 * max(strongest, default=0)), 10, bounds.reach)
            strengths = np.linspace(1, max(end, 1.5), 41)
        outcome = self._wording(self._record, label).outcome
        title = f"{label.briefly(bounds.effect)} on {outcome}{label.scale_words}"
        table = label.scale * bounds.table(strengths, alpha).sort_index()
        return plots.sensitivity(table, strongest.rename(label), title, alpha, ax)
