"""The summary and the plots, which complete the results of any question."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal.errors import InputError, check_count, check_option, sentence
from causalcal.results import plots
from causalcal.results.diagnosed import Diagnosed
from causalcal.results.labels import Labeller, Labels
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

    def _facts(self) -> dict[str, dict[str, str]]:
        """For the summary, and by subgroup if there are any. An older file has none."""
        if self._record.unadjusted is None:
            return {}
        names, events, facts = list(self._about.groups), self._record.events, {}
        for name in self._unadjusted:
            facts[sentence(name)] = f"{self._effect(name, 0.05)['estimate'].item():.4g}"
        if len(left := self._imbalance(None)["smd_after"]):
            facts["Largest SMD left"] = f"{left.max():.3f}"
        arms = self._weighting(None)[::-1]
        facts |= {
            f"Effective size, {names[g.source]}": f"{g.overlap['effective_size']:.0f}"
            for g in arms
        }
        if events is not None:
            facts |= {
                f"Events, {names[g.source]}": f"{events[g.source]:.0f}" for g in arms
            }
        return {"": facts}

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The analysis as a statsmodels `Summary`: text, HTML, LaTeX or CSV."""
        from causalcal.results.summaries import of_effects

        table = self.summary_frame(alpha)
        return of_effects(
            self._about, self._record, self._wording(), table, self._facts(), alpha
        )

    def _axis(self, effect: str, outcome: str) -> str:
        """What an effect's axis shows. Effects share an axis if this is the same."""
        return {None: "Mean of ", 0.0: "Difference in ", 1.0: "Ratio for "}[
            self._null(effect)
        ] + outcome

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw estimates with their intervals: those of `params`, or the effects named.

        Means, differences and ratios get an axis each, unless `ax` is given. Ratios are on a
        log scale. In every plot, `labels` is a dict of text to show in place of names.
        """
        table, label = (
            self.effects(self._record.shown if names is None else names, alpha),
            Labeller(labels),
        )
        outcome = label(self._about.response)
        table["null"] = np.array(
            [self._null(name) for name in table.index], dtype=float
        )
        table["axis"] = [self._axis(name, outcome) for name in table.index]
        if ax is not None and table["axis"].nunique() > 1:
            table["axis"] = f"Estimate for {outcome}"
        return plots.effects(table.rename(label.effect), alpha, ax)

    def _imbalance(self, estimand: str | None) -> pd.DataFrame:
        """By column, the largest standardized differences over all comparisons."""
        sizes = self.balance(estimand)[["smd_before", "smd_after"]].abs()
        return sizes.groupby(level="column", sort=False).max()

    def plot_balance(
        self,
        estimand: str | None = None,
        *,
        top: int = 25,
        by: str = "column",
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a love plot: the `top` worst by name, and the others on one line.

        With `by="column"` those are the design's columns, of which main effects come first.
        With `by="covariate"` each covariate of `table_one` has one line, for its worst level.
        """
        check_option("by", by, ("column", "covariate"))
        label, design = Labeller(labels), self.design
        if by == "column":
            table, single = (
                self._imbalance(estimand),
                design.encoder.recipes[:, -2] == 0,
            )
            main = [
                name for name, flag in zip(design.names, single, strict=False) if flag
            ]
            table = table.assign(main=table.index.isin(main)).rename(label.column)
        else:
            sizes = (
                self._table_one(estimand, Labeller(None))
                .xs("smd", axis=1, level="statistic")
                .abs()
            )
            worst = {
                f"smd_{when}": sizes[when].max(axis=1) for when in ("before", "after")
            }
            table = (
                pd.DataFrame(worst)
                .dropna()
                .groupby(level="covariate", sort=False)
                .max()
            )
            table = table.assign(main=True).rename(label.column)
        return plots.love(table, check_count("top", top, 1), ax)

    def _by_arm(self, values: pd.Series, label: Labeller) -> dict[str, Any]:
        names = label.distinct(self._about.groups)
        return {
            name: values.to_numpy()[self._rows.group == k]
            for k, name in enumerate(names)
        }

    def plot_weights(
        self,
        estimand: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a box plot of each arm's weights."""
        by_arm = self._by_arm(self.weights(estimand), Labeller(labels))
        return plots.weights(
            {arm: w for arm, w in by_arm.items() if w.any()}, self.nobs, ax
        )

    def plot_overlap(
        self, arm: Any = None, *, labels: Labels = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw two arms' scores under one fit of `propensity`, by default the last."""
        fits = self.propensity
        fit = fits[list(fits)[-1] if arm is None else arm]
        score, names = fit._record, Labeller(labels).distinct(fit._about.groups)
        scores, groups = fit.fittedvalues.to_numpy(), fit._rows.group
        both = sorted((score.source, score.target))
        title = f"Probability of being {names[both[1]]}"
        title += f", and not {names[both[0]]}" * (len(names) > 2)
        return plots.overlap({names[k]: scores[groups == k] for k in both}, title, ax)

    def plot_influence(
        self,
        effect: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a normal QQ plot of the rows' shares in an effect's error."""
        effect = self._shown(effect)
        shares = self.influence[effect].to_numpy() * self._rows.weights
        return plots.influence(shares, Labeller(labels).effect(effect), ax)

    def _named_fits(self) -> dict[str, Any]:
        fits = [*self.propensity.values(), *self.outcome.values()]
        return {fit._record.name: fit for fit in fits}

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validation curves of all the fits together."""
        fits, label = self._named_fits(), Labeller(labels)
        curves = {
            name: (fit.cv, fit.penalty)
            for name, fit in zip(
                label.distinct(fits, label.fit), fits.values(), strict=True
            )
            if fit.cv is not None and not fit.cv.empty
        }
        if not curves:
            raise InputError("No fit has a cross-validation curve to draw.")
        return plots.curves(curves, ax)
