"""Estimates in the forms that statsmodels has. Nothing here needs the fits behind them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Floats
from causalcal.errors import InputError, check_count, check_option
from causalcal.inference.estimates import Estimates, stack, within_0_and_1
from causalcal.inference.rubin import Imputed
from causalcal.inference.weak_instrument import is_weak, robust_set
from causalcal.notes import EffectName, Note, Text, fill
from causalcal.present import plots
from causalcal.present.descriptions import Effect, Wording
from causalcal.present.headline import headline
from causalcal.present.label_keys import Labels
from causalcal.present.plain_words import PlainWords
from causalcal.results import wald
from causalcal.results.base import Results
from causalcal.scale import is_remote, labels_at, rows_of_largest
from causalcal.storage.in_rows import with_plain_rows
from causalcal.storage.records import EffectsRecord, Record, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from causalcal.present.rendering import SummaryTable

_AXES = {"mean": "Mean of", "difference": "Difference in", "ratio": "Ratio for"}


class EstimateResults(Results, ABC):
    """A subclass describes its effects, words its question, and gives its other tables."""

    # How a summary introduces `equality_test`, if there is one.
    _equality_words: ClassVar[str] = ""
    # The kind of result that pools several of these.
    _pooled_kind: ClassVar[str] = "pooled effects"

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={amount(value)}" for name, value in self.params.items()
        )
        return f"<{type(self).__name__}: {shown}>"

    @property
    def _effects(self) -> EffectsRecord:
        return required(self._record.effects)

    @property
    def _shown(self) -> EffectsRecord:
        """The record that has `params`."""
        variation = self._record.variation
        return variation.effects if variation else self._effects

    @property
    def _params(self) -> Estimates:
        return self._shown.estimates.select(self._shown.shown)

    @property
    @abstractmethod
    def _measure(self) -> str:
        """What a mean of the outcome is: a "risk", "rate", "probability" or "mean"."""

    @abstractmethod
    def _describe(self, measure: str) -> list[Effect]:
        """All that `effects` may be asked for, in order."""

    @abstractmethod
    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        """`whole` is its own record, or that of a combination which it stands for."""

    @abstractmethod
    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        """Those under the effects."""

    @property
    def _described(self) -> dict[str, Effect]:
        return {effect.name: effect for effect in self._describe(self._measure)}

    @property
    def _checked(self) -> list[str]:
        """The effects that the check is for. The first is the default."""
        shown = self._effects.estimates.select(self._effects.shown)
        pairs = zip(shown.names, shown.scales, strict=True)
        return [name for name, scale in pairs if scale != "mean"] or shown.names

    @property
    def _main(self) -> list[Effect]:
        """Those of the headline: the first that is checked, and any others of its kind."""
        effects = list(map(self._described.__getitem__, self._checked))
        return [effect for effect in effects if effect.kind == effects[0].kind]

    @property
    def _tabulated(self) -> list[str]:
        """Those in the summary."""
        return self._effects.shown

    @property
    def _reported(self) -> list[str]:
        """Those in a report."""
        more = (name for name, effect in self._described.items() if effect.reported)
        return list(dict.fromkeys([*self._tabulated, *more]))

    @property
    def _imputations(self) -> list[Any]:
        """The result of each, or the only one."""
        return [self]

    @staticmethod
    def _pooled(parts: list[Estimates]) -> Estimates:
        return Imputed(parts).pooled if len(parts) > 1 else parts[0]

    def _combined(self, view: Callable[[Any], Estimates]) -> Estimates:
        return self._pooled(list(map(view, self._imputations)))

    @property
    def _subgroups(self) -> dict[str, Any]:
        """The result of each by its name, if there are any."""
        return {}

    def _available(self, names: Iterable[str]) -> Estimates:
        """An old file has no plain difference, and an arm without events has no ratio."""
        described, found = self._described, []
        for name in names:
            with suppress(InputError):
                found.append(described[name].estimate())
        return stack(found)

    def _table(self, estimates: Estimates, alpha: float) -> pd.DataFrame:
        """The interval of a risk or a probability is cut at 0 and 1."""
        table = estimates.table(alpha)
        if self._measure not in ("risk", "probability"):
            return table
        described = self._described
        is_risk = [
            scale == "mean" and not described[name].unit
            for name, scale in zip(estimates.names, estimates.scales, strict=True)
        ]
        return within_0_and_1(table, is_risk)

    def _notes(self) -> list[Note]:
        estimates = self._available(self._tabulated)
        ends = [
            table[["ci_lower", "ci_upper"]]
            for table in (estimates.table(0.05), self._table(estimates, 0.05))
        ]
        if not len(cut := ends[0].compare(ends[1]).index):
            return super()._notes()
        note = Note.of(
            "interval_cut",
            "The interval of {effects} was cut at 0 or 1, which a risk cannot pass. So near a "
            "limit, it is only rough.",
            effects=list(map(EffectName, cut)),
        )
        return [*super()._notes(), note]

    def _precision_gained(self) -> list[str]:
        """A trial's, over the unadjusted difference. Of several, those of the first."""
        first, units = self._main[0], "clusters" if self._data.clusters else "people"
        for plain in self._described.values():
            where = plain.kind, plain.arm, plain.subgroup
            if where == ("unadjusted", first.arm, first.subgroup):
                ratio = float(
                    first.estimate().std_err[0] / (plain.estimate().std_err[0] or 1)
                )
                gain = "so the covariates gained nothing"
                if 0 < ratio < 1:
                    gain = f"which is worth {ratio**-2 - 1:.0%} more {units}"
                return [
                    fill(
                        "The standard error of {name} is {ratio:.2f} times that of the "
                        "unadjusted difference, {gain}.",
                        name=EffectName(first.name),
                        ratio=ratio,
                        gain=gain,
                    )
                ]
        return []

    def _tests(self) -> list[str]:
        """The sentences that give what the table of effects does not."""
        said = self._precision_gained() if self._data.randomized else []
        weak, main = False, self._main
        for effect in main:
            if effect.quotient:
                weak |= is_weak(parts := effect.quotient())
                pieces = robust_set(parts, 0.05)
                ends = " and ".join(f"{amount(a)} to {amount(b)}" for a, b in pieces)
                robust = f"95% interval that survives a weak instrument is {ends}."
                name = EffectName(effect.name)
                start = (
                    ("For ", name, ", the ")
                    if effect.subgroup
                    else ("The ", name, "'s ")
                )
                said.append(Text(*start, robust))
        if self._equality_words:
            with suppress(InputError):
                test = f"{self._equality_words} has {cast(Any, self).equality_test()}."
                if compared := list(dict.fromkeys(e.within for e in main if e.within)):
                    test += fill(
                        " It is for {names}.", names=list(map(EffectName, compared))
                    )
                said.append(test + " With a weak instrument it is not reliable." * weak)
        return said

    def _influence_on(self, effect: str | None) -> tuple[str, Floats]:
        """The effect's name, which by default is the main one, and its values by row."""
        records = {n: r for r in (self._effects, self._shown) for n in r.shown}
        check_option("effect", effect := effect or self._checked[0], records)
        record = records[effect]
        return effect, required(record.influence)[record.shown.index(effect)]

    def _named(self, names: str | Sequence[str] | None) -> Estimates:
        described = self._described
        if names is None:
            return self._available(name for name in described if described[name].listed)
        several = isinstance(names, Iterable) and not isinstance(names, str)
        listed: list[Any] = list(names) if several else [names]
        found = []
        for name in listed or [None]:
            # A name without its subgroup stands for that effect in all of them.
            in_each = [e for e in described.values() if e.within and e.within == name]
            if not in_each:
                check_option("effect", name, described)
            found += in_each or [described[name]]
        return stack([effect.estimate() for effect in found])

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Every warning, the effect in a sentence, the tables, and what they assume.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use its `as_html`, `as_latex` or `as_csv`.
        """
        from causalcal.present.summaries import effects_table, of_effects

        label, described = self._labeller(None), self._described
        wording, estimates = (
            self._wording(self._record, label),
            self._available(self._tabulated),
        )
        units = [described[name].unit for name in estimates.names]
        tables = [
            effects_table(estimates, self._table(estimates, alpha), units, alpha),
            *self._summary_tables(wording),
        ]
        notes = [
            replace(note, text=label.in_summary(note.text)) for note in self._notes()
        ]
        sentence = headline(self, wording, label, notes, alpha)
        return of_effects(self._record, wording, sentence, tables, self._tests(), notes)

    def report(
        self,
        path: str | os.PathLike[str],
        labels: Labels = None,
        *,
        study: Mapping[str, str] | None = None,
    ) -> None:
        """Write the whole analysis to one file, for a paper.

        It has every warning, the flow of rows, Table 1, the effects with 95% intervals, the
        figures, the sensitivity analysis, and a methods paragraph. It has no one's own row.
        What this result cannot give, as after `remove_data`, is listed in it.

        Parameters
        ----------
        path : str or path-like
            It ends in ".html", or in ".docx" for Word. A file that is there is replaced whole
            or not at all.
        labels : dict, optional
            Text to show in place of names, as in `table_one`.
        study : dict, optional
            Your own sentences, under any of "title", "question", "setting", "eligibility",
            "treatment", "assignment", "time_zero", "follow_up", "outcome", "covariates",
            "sample_size", "limitations", "registration" and "funding". The report ends with a
            list of those that it lacks.

        Raises
        ------
        ImportError
            Without matplotlib, or for Word without python-docx. The extra `report` has both.
        """
        from causalcal.present.report.contents import contents
        from causalcal.present.report.formats import write_document

        write_document(path, lambda: contents(self, self._labeller(labels), study))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects in `params`, with their tests and intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            By effect: `estimate`, `std_err`, `statistic`, `p_value`, `ci_lower`, `ci_upper`.
        """
        return self._table(self._params, alpha)

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A table like `summary_frame`, for any effects.

        Parameters
        ----------
        names : str or list of str, optional
            By default, all that the fit and the outcome allow. The class lists them.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            A row for each effect. A ratio's standard error is on its own scale. Its interval,
            and its test of 1, are made on the log scale.
        """
        return self._table(self._named(names), alpha)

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

    @property
    def df_resid(self) -> float:
        """The tests' degrees of freedom: the clusters less one, or infinity without any.

        With strata, the clusters or rows less the strata. Across subgroups or imputations,
        those of the effect with the fewest.
        """
        least = float(self._params.df.min())
        return int(least) if least.is_integer() else least

    @property
    def use_t(self) -> bool:
        """Whether tests use the t distribution, as they do with clusters or strata."""
        return self.df_resid < np.inf

    @property
    def cov_type(self) -> str:
        """The covariance that was asked for."""
        return self._effects.cov_type

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The intervals of `params`.

        Parameters
        ----------
        alpha : float
            They have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            The lower and upper ends, in the columns 0 and 1.
        """
        ends = self.summary_frame(alpha)[["ci_lower", "ci_upper"]]
        return ends.set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`.

        Returns
        -------
        pandas.DataFrame
            It is singular if one effect is a difference of others, as the ATE is.
        """
        return pd.DataFrame(
            self._params.covariance, self.params.index, self.params.index
        )

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Text such as "ATE - ATT = 0", a row of multiples for each hypothesis, or those
            rows and their right-hand sides.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald.t_test(self._params, r_matrix, self._df_of)

    def _df_of(self, matrix: Floats) -> float:
        return self.df_resid

    @property
    def influence(self) -> pd.DataFrame:
        """Each row's influence on each estimate: the values behind `cov_params`.

        That also has the doubt that `fit_adaptive` adds for its shrinkage, and that of arms
        which a covariate separates.
        """
        index, values = self._index, np.asarray(required(self._shown.influence)).T
        return pd.DataFrame(values, index, self._shown.shown, copy=True)

    def influential(self, n: int = 5, effect: str | None = None) -> pd.DataFrame:
        """The rows, or clusters, that an effect's variance rests on most.

        Parameters
        ----------
        n : int
            How many to give.
        effect : str, optional
            One of `params`. By default the ATE, or the ATT if only that was fitted.

        Returns
        -------
        pandas.DataFrame
            Each one's `share` of the variance, and about how far the estimate would `shift`
            without it.
        """
        rows, count = self._rows, check_count("n", n, 1)
        influence, labels = self._influence_on(effect)[1], rows.index
        if self._data.clusters:
            labels = required(rows.cluster_labels, "each row's cluster")
            # Blocks of rows may have the clusters in an order of their own.
            if is_remote(influence):
                rows, influence = (
                    required(with_plain_rows(self._record).data.rows),
                    np.asarray(influence),
                )
        parts = rows.sampling.deviations(influence)
        largest = rows_of_largest(parts**2, count)
        largest_parts, total = parts[largest], parts @ parts or 1.0
        return pd.DataFrame(
            {"share": largest_parts**2 / total, "shift": -largest_parts},
            labels_at(labels, largest),
        )

    def plot_effects(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a forest plot: estimates with their intervals.

        Means, differences and ratios get an axis each, unless `ax` is given. Ratios are on a
        log scale.

        Parameters
        ----------
        names : str or list of str, optional
            Any of `effects`. By default, those of `params`.
        alpha : float
            The intervals have level 1 - `alpha`.
        {plot}
        """
        estimates = self._params if names is None else self._named(names)
        table, label = self._table(estimates, alpha), self._labeller(labels)
        effects = list(map(self._described.__getitem__, estimates.names))
        axes, outcome = (
            self._wording(self._record, label).axes,
            label(self._data.response),
        )
        main, titles = [effect.name for effect in self._main], []
        for effect, scale in zip(effects, estimates.scales, strict=True):
            title = axes.get((effect.unit, scale), f"{_AXES[scale]} {outcome}")
            # Such a line may have only its subgroup's name.
            unnamed = effect.name in main and effect.subgroup is not None
            titles.append(
                f"{title} ({effect.kind})"
                if unnamed and effect.kind.isupper()
                else title
            )
        table["scale"], table["axis"] = estimates.scales, titles
        in_points = [not effect.unit for effect in effects]
        table.loc[in_points, ["estimate", "ci_lower", "ci_upper"]] *= label.scale
        table.loc[in_points, "axis"] += label.scale_words
        if ax is not None and table["axis"].nunique() > 1:
            table["axis"] = f"Estimate for {outcome}"
        table.index = [label.line(effect, effect.name in main) for effect in effects]
        return plots.effects(table, alpha, ax)

    def plot_influence(
        self,
        effect: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a normal QQ plot of the rows' shares in an effect's error.

        Parameters
        ----------
        effect : str, optional
            As in `influential`.
        {plot}
        """
        effect, influence = self._influence_on(effect)
        shares = np.asarray(influence) * np.asarray(self._rows.weights)
        return plots.influence(shares, self._labeller(labels).short_effect(effect), ax)
