"""The summary and the plots, which complete the results of any question."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal.errors import InputError, check_count
from causalcal.results import plots
from causalcal.results.diagnosed import Diagnosed
from causalcal.results.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class EstimateResults(Diagnosed):
    """The estimates of a question, with their diagnostics, summary and plots."""

    @abstractmethod
    def _wording(self) -> Wording:
        """What the summary says of the question."""

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The analysis as a statsmodels `Summary`: text, HTML, LaTeX or CSV."""
        from causalcal.results.summaries import of_effects

        return of_effects(
            self._about, self._record, self._wording(), self.summary_frame(alpha), alpha
        )

    def _by_arm(self, values: pd.Series) -> dict[str, Any]:
        return {
            name: values.to_numpy()[self._rows.group == arm]
            for arm, name in enumerate(self._about.groups)
        }

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw estimates with their intervals: those of `params`, or the effects named."""
        table = self.effects(self._record.shown if names is None else names, alpha)
        nulls = {self._null(name) for name in table.index}
        lines = sorted(null for null in nulls if null is not None)
        return plots.effects(table, lines, self._about.response, alpha, ax)

    def _imbalance(self, estimand: str | None) -> pd.DataFrame:
        """By column, the largest standardized differences over all comparisons."""
        sizes = self.balance(estimand)[["smd_before", "smd_after"]].abs()
        return sizes.groupby(level="column", sort=False).max()

    def plot_balance(
        self, estimand: str | None = None, *, top: int = 25, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a love plot: the `top` worst columns by name, and the others on one line."""
        return plots.love(self._imbalance(estimand), check_count("top", top, 1), ax)

    def plot_weights(
        self, estimand: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a box plot of each arm's weights."""
        by_arm = self._by_arm(self.weights(estimand))
        return plots.weights(
            {arm: w for arm, w in by_arm.items() if w.any()}, self.nobs, ax
        )

    def plot_overlap(self, arm: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw two arms' scores under one fit of `propensity`, by default the last."""
        fits = self.propensity
        fit = fits[list(fits)[-1] if arm is None else arm]
        score, names = fit._record, list(fit._about.groups)
        scores, groups = fit.fittedvalues.to_numpy(), fit._rows.group
        both = sorted((score.source, score.target))
        label = f"Probability of being {names[both[1]]}"
        label += f", and not {names[both[0]]}" * (len(names) > 2)
        return plots.overlap({names[k]: scores[groups == k] for k in both}, label, ax)

    def plot_influence(
        self, effect: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a normal QQ plot of the rows' shares in an effect's error."""
        effect = self._shown(effect)
        return plots.influence(
            self.influence[effect].to_numpy() * self._rows.weights, effect, ax
        )

    def _named_fits(self) -> dict[str, Any]:
        fits = [*self.propensity.values(), *self.outcome.values()]
        return {fit._record.name: fit for fit in fits}

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validation curves of all the fits together."""
        curves = {
            name: (fit.cv, fit.penalty)
            for name, fit in self._named_fits().items()
            if fit.cv is not None and not fit.cv.empty
        }
        if not curves:
            raise InputError("No fit has a cross-validation curve to draw.")
        return plots.curves(curves, ax)
