"""The summary and the plots, which complete the results of any question."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.design.levels import levels_without_columns
from causalcal.errors import (
    InputError,
    check_count,
    check_option,
    listing,
    sentence,
    show,
)
from causalcal.intake.roles import find_label
from causalcal.results import plots
from causalcal.results.diagnosed import Diagnosed
from causalcal.results.label_keys import Labels
from causalcal.results.labels import Labeller
from causalcal.results.single import PropensityResults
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
            self._labeller(labels),
        )
        outcome = label(self._about.response)
        table["null"] = np.array(
            [self._null(name) for name in table.index], dtype=float
        )
        table["axis"] = [self._axis(name, outcome) for name in table.index]
        if ax is not None and table["axis"].nunique() > 1:
            table["axis"] = f"Estimate for {outcome}"
        table.index = list(map(label.effect, table.index))
        return plots.effects(table, alpha, ax)

    def _imbalance(self, estimand: str | None, all_levels: bool = True) -> pd.DataFrame:
        """By column or level, the largest standardized differences over all comparisons."""
        table = self.balance(estimand, all_levels=all_levels)
        sizes = table[["smd_before", "smd_after"]].abs()
        return sizes.groupby(level="column", sort=False).max()

    def _by_column(self, estimand: str | None) -> pd.DataFrame:
        """The love plot's lines. A factor with two values needs only its column."""
        design, levels = self.design, levels_without_columns(self.design)
        table = self._imbalance(estimand).drop(
            list(compress(levels.names, levels.repeats)), errors="ignore"
        )
        single = compress(design.names, design.encoder.recipes[:, -2] == 0)
        columns = self._imbalance(estimand, all_levels=False).index
        return table.assign(main=~table.index.isin(columns.difference(list(single))))

    def _by_covariate(self, estimand: str | None) -> pd.DataFrame:
        """The worst of Table 1's lines and of any other level, such as a 0/1 number's 0."""
        table, words = self._table_one(estimand, Labeller(), False), self._vocabulary
        sizes = table.xs("smd", axis=1, level="statistic").abs()
        worst = {f"smd_{when}": sizes[when].max(axis=1) for when in ("before", "after")}
        lines = pd.DataFrame(worst).dropna()
        lines.index = lines.index.get_level_values("covariate")
        columns = self._imbalance(estimand)
        owners = {
            name: words.factors[found[0]]
            for name in columns.index
            if (found := words.indicated(name)) and found[0] in words.factors
        }
        levels = columns.loc[list(owners)].rename(owners)
        both = pd.concat([lines, levels[levels.index.isin(lines.index)]])
        return both.groupby(level=0, sort=False).max().assign(main=True)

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

        With `by="column"` those are the design's columns and the levels that have none, and
        main effects come first. With `by="covariate"` each covariate of `table_one` has one
        line, for its worst level.
        """
        check_option("by", by, ("column", "covariate"))
        label = self._labeller(labels)
        if by == "column":
            table, named = self._by_column(estimand), label.column
        else:
            table, named = self._by_covariate(estimand), label.covariate
        table.index = list(map(named, table.index))
        return plots.love(table, check_count("top", top, 1), ax)

    def _by_arm(self, values: pd.Series, label: Labeller) -> dict[str, Any]:
        names = label.distinct(self._about.groups, label.arm)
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
        by_arm = self._by_arm(self.weights(estimand), self._labeller(labels))
        return plots.weights(
            {arm: w for arm, w in by_arm.items() if w.any()}, self.nobs, ax
        )

    @property
    def _reference_place(self) -> int:
        return 0

    def _place_of(self, arm: Any) -> int:
        """That of an arm, from its label or its name, or from the treated's value."""
        about, arms = self._scored, self._arms
        labels = list(about.labels or range(2))[: len(arms)]
        for known in (labels, arms):
            if (place := find_label(arm, known)) is not None:
                return place
        if about.treatment and find_label(arm, [about.treatment[1]]) is not None:
            return 1
        raise InputError(
            f"arm={show(arm)} is not an arm. Use one of {listing(labels, 20)}, or a key of "
            "propensity."
        )

    def _fit_for(self, arm: Any) -> PropensityResults:
        """The fit under a key, or else one between an arm and the reference."""
        keys, fits = zip(*self.propensity.items(), strict=True)
        if arm is None and not self._has_lost:
            return fits[-1]
        if arm is not None and (found := find_label(arm, keys)) is not None:
            return fits[found]
        base = self._reference_place
        others = [k for k in range(len(self._arms)) if k != base]
        own = others[-1] if arm is None else self._place_of(arm)
        other = others[-1] if own == base else base
        by_groups = {(fit._record.source, fit._record.target): fit for fit in fits}
        # If only the ATT was fitted, the reference's fit is the only one.
        return by_groups.get((own, other)) or by_groups[other, own]

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """Two groups' scores under one fit, and what they are the probability of."""
        fit, names = self._fit_for(arm), label.distinct(self._about.groups, label.arm)
        scores, groups = fit.fittedvalues.to_numpy(), self._rows.group
        first, last = sorted((fit._record.source, fit._record.target))
        between_arms = last < len(self._arms)
        title = f"Probability of being {names[last]}"
        if len(self._arms) > 2 or not between_arms:
            title += f", and not {names[first]}"
        if self._has_lost and between_arms:
            title += ", among rows with an outcome"
        return {names[k]: scores[groups == k] for k in (first, last)}, title

    def plot_overlap(
        self, arm: Any = None, *, labels: Labels = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw two arms' propensity scores, in the rows whose outcome was observed.

        `arm` is an arm's label, for its fit against the controls or the reference, or any key
        of `propensity`. By default it is the last key, or if outcomes were lost the last arm.
        Subgroups are drawn together, each under its own fit, unless a key names one.
        """
        return plots.overlap(*self._scores(arm, self._labeller(labels)), ax)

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
        return plots.influence(shares, self._labeller(labels).effect(effect), ax)

    def _named_fits(self) -> dict[str, Any]:
        fits = [*self.propensity.values(), *self.outcome.values()]
        return {fit._record.name: fit for fit in fits}

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validation curves of all the fits together."""
        fits, label = self._named_fits(), self._labeller(labels)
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
