"""The diagnostics of the fits behind some estimates, whether of one analysis or of several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.roles import find_label
from causalcal.design.levels import levels_without_columns
from causalcal.design.matrix import count_without_bends
from causalcal.errors import InputError, check_count, check_option, listing
from causalcal.present import plots
from causalcal.present.balance_tables import differences_in
from causalcal.present.label_keys import Labels
from causalcal.present.labels import Labeller
from causalcal.present.plain_words import PlainWords
from causalcal.present.table_one import SHOWN_AS
from causalcal.results.base import Results
from causalcal.results.single import LassoResults
from causalcal.results.table_one import Form, TableOne
from causalcal.scale import whole_index
from causalcal.storage.records import required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causalcal.inference.estimates import Estimates

Value = TypeVar("Value")


class Labelled(dict[Any, Value]):
    """A dict that also finds a label by how it reads, and says what it has."""

    def __init__(self, items: Iterable[tuple[Any, Value]], what: str = "Arm") -> None:
        super().__init__(items)
        self._what = what

    def __missing__(self, label: Any) -> Value:
        if (place := find_label(label, list(self))) is None:
            raise KeyError(
                f"{self._what} {label!r} was not fitted. The fitted {self._what.lower()}s "
                f"are [{listing(self, 20)}]."
            )
        return list(self.values())[place]


def _under_covariates(label: PlainWords, columns: list[str]) -> list[str]:
    """In the same order, but with each added term after the lines of its first covariate."""
    order = [column for column in columns if not label.is_added(column)]
    for term in filter(label.is_added, columns):
        first = label.covariates_in(term)[0]
        places = [
            k
            for k, column in enumerate(order)
            if (parts := label.covariates_in(column))[0] == first
            and (len(parts) == 1 or label.is_added(column))
        ]
        order.insert(max(places, default=len(order)) + 1, term)
    return order


def _renaming(
    names: Collection[str], old: Callable[[str], str], new: Callable[[str], str]
) -> dict[str, str]:
    pairs = zip(
        Labeller.distinct(names, old), Labeller.distinct(names, new), strict=True
    )
    return dict(pairs)


class Diagnostics(Results, ABC):
    """A subclass gives the tables and the fits. The plots follow from those."""

    @property
    @abstractmethod
    def _ipw(self) -> "Estimates": ...

    @abstractmethod
    def _check(self, effect: str | None) -> pd.DataFrame:
        """The rows for one effect or for all, the worst first."""

    @abstractmethod
    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool, form: Form
    ) -> pd.DataFrame:
        """With `lost`, it counts the rows whose outcome was lost."""

    @abstractmethod
    def _weights_by_arm(
        self, estimand: str | None, label: Labeller
    ) -> dict[str, Floats]:
        """Each arm's sum to the sample's size."""

    @abstractmethod
    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        """Two groups' propensity scores, and what they are the probability of."""

    @abstractmethod
    def _named_fits(self) -> dict[str, LassoResults]: ...

    @abstractmethod
    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def _comparisons(self) -> list[str | None]:
        """The estimands whose weights the diagnostics cover. None is the default one."""

    @property
    def _has_lost(self) -> bool:
        return any(part.data.lost for part in self._record.analyses)

    def _by_group(self, values: pd.Series, label: Labeller) -> dict[str, Floats]:
        names, groups = (
            label.distinct(self._data.groups, label.arm),
            np.asarray(self._rows.group),
        )
        return {name: values.to_numpy()[groups == k] for k, name in enumerate(names)}

    def _histograms(self, scores: Floats, label: Labeller) -> dict[str, Floats]:
        """By group, its rows in each bin of the score. This needs no value for each person."""
        names, count = label.distinct(self._data.groups, label.arm), plots.SCORE_BINS
        bins = np.minimum(np.floor(scores * count), count - 1).astype(np.intp)
        cells = required(self._rows.group) * count + bins
        rows = np.bincount(cells, minlength=len(names) * count).reshape(-1, count)
        return dict(zip(names, rows.astype(float), strict=True))

    @property
    def ipw(self) -> pd.DataFrame:
        """The ratio IPW estimates. Their standard errors take the weights as known."""
        return self._ipw.table(0.05)

    @property
    def trimmed(self) -> pd.Series:
        """For each of the model's rows, whether `trim` left it out."""
        rows = self._rows
        if (trimming := self._record.trimming) is None:
            return pd.Series(False, whole_index(rows.index), name="trimmed")
        return pd.Series(
            np.asarray(required(trimming.trimmed)),
            whole_index(trimming.index),
            name="trimmed",
            copy=True,
        )

    def adjustment(self, effect: str | None = None) -> pd.DataFrame:
        """The check: would closer adjustment for one covariate move an effect?

        **That no covariate fails is no proof that the fit is right.**

        Parameters
        ----------
        effect : str, optional
            By default, each covariate's row is for the effect that it would move most.

        Returns
        -------
        pandas.DataFrame
            A row for each covariate, the worst first. `shift` is how far the estimate would
            move if the weights balanced the covariate's levels or deciles exactly, and
            `shift_in_errors` is that over the effect's standard error. `z_outcome` and
            `z_propensity` test the shift, supposing that model to be right. A covariate
            `fails` if all three are large.
        """
        table = self._check(effect)
        return table[~table.index.duplicated()]

    def table_one(
        self, estimand: str | None = None, *, labels: Labels = None
    ) -> TableOne:
        """By covariate and level, each arm before and after weighting, in the data's own units.

        With `missing_outcome="adjust"` the table describes the rows whose outcome was observed,
        and two lines under `Rows` count those and the lost. With `missing="impute"` it
        describes the values that were seen, and counts the gaps.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.
        labels : dict, optional
            Text to show in place of the names of covariates, levels or arms. One covariate's
            level has a key such as `("sex", 1)` or `"C(sex)[T.1]"`, or is in a dict such as
            `{"sex": {0: "Male", 1: "Female"}}`. `(..., "yes")` is that level of all covariates.

        Returns
        -------
        TableOne
            A level has a `count` and a `percent`, and a number a `mean` and an `sd`. `smd` is
            an arm's difference from the first, as in `balance`. A count after weighting is the
            arm's rows times the weighted share.
        """
        return self._worded_table_one(estimand, self._labeller(labels))

    def _worded_table_one(
        self, estimand: str | None, label: PlainWords, form: Form = "seen"
    ) -> TableOne:
        given, data = label.as_given, self._data
        table = TableOne(self._table_one(estimand, given, self._has_lost, form))
        arms = self._record.analyses[0].data.arm_names
        table.attrs[SHOWN_AS] = {
            "arm": _renaming(arms, given.arm, label.arm),
            "subgroup": _renaming(
                data.groups if data.by else [], given.subgroup, label.subgroup
            ),
        }
        return table

    def _imbalance(self, estimand: str | None, all_levels: bool = True) -> pd.DataFrame:
        """By column or level, the largest standardized differences over all comparisons.

        The score's bends are left out, since they are no covariates.
        """
        table = self.balance(estimand, all_levels=all_levels)
        sizes = table[differences_in(table)].abs()
        designs = [member.data.design for member in self._record.analyses]
        bends = {
            name
            for design in designs
            for name in design.names[count_without_bends(design) :]
        }
        worst = sizes.groupby(level="column", sort=False).max()
        return worst[~worst.index.isin(bends)]

    def _whole_by_covariate(self, estimand: str | None) -> pd.Series | None:
        """Under whole weights, the largest difference in each of Table 1's lines."""
        found = []
        for member in self._record.analyses:
            weightings, lines = (
                required(member.analysis).weightings,
                required(member.descriptives).lines,
            )
            groups = weightings[estimand or next(iter(weightings))]
            totals = {group.source: required(group.totals) for group in groups}
            means = {
                arm: of_arm.whole
                for arm, of_arm in totals.items()
                if of_arm.whole is not None
            }
            if not means:
                return None
            if len(means) == 1:
                first = required(groups[0].totals).target[1]
            else:
                first = means.pop(member.data.reference)
            spread = np.where(lines.sd > 0, lines.sd, np.inf)
            found += [
                pd.Series(np.abs(arm - first) / spread, lines.covariates)
                for arm in means.values()
            ]
        return pd.concat(found).groupby(level=0, sort=False).max()

    def _by_column(self, estimand: str | None) -> pd.DataFrame:
        """The love plot's lines. A factor with two values needs only its column."""
        design, levels = self.design, levels_without_columns(self.design)
        repeats = list(compress(levels.names, levels.repeats))
        table = self._imbalance(estimand).drop(repeats, errors="ignore")
        single = compress(design.names, ~design.encoder.is_interaction)
        columns = self._imbalance(estimand, all_levels=False).index
        return table.assign(main=~table.index.isin(columns.difference(list(single))))

    def _by_covariate(self, estimand: str | None) -> pd.DataFrame:
        """The worst of Table 1's lines, of any other level, such as a 0/1 number's 0, and
        of the terms that were added in the covariate alone.
        """
        table = self._table_one(estimand, Labeller(), lost=False, form="completed")
        words = self._vocabulary
        sizes = table.xs("smd", axis=1, level="statistic").abs()
        worst = {f"smd_{when}": sizes[when].max(axis=1) for when in ("before", "after")}
        lines = pd.DataFrame(worst).dropna()
        lines.index = lines.index.get_level_values("covariate")
        if (whole := self._whole_by_covariate(estimand)) is not None:
            lines["smd_whole"] = whole.reindex(lines.index).to_numpy()
        columns = self._imbalance(estimand)
        owners = {
            name: words.factors[found[0]]
            for name in columns.index
            if (found := words.indicated(name)) and found[0] in words.factors
        }
        for name in columns.index.intersection(list(words.terms)):
            first, *others = {piece.factor for piece in words.terms[name]}
            if not others:
                owners[name] = words.factors.get(first, first)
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
        """Draw a love plot: standardized differences before and after weighting.

        A third mark has those under each row's whole weight, which is `smd_whole` in `balance`.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.
        top : int
            So many of the worst are named. The others share one line.
        by : {"column", "covariate"}
            With "column" the lines are the design's columns and the levels that have none, and
            main effects come first, with any added terms under their covariate. With
            "covariate" each has one line, for its worst level or added term.
        {plot}
        """
        check_option("by", by, ("column", "covariate"))
        top, label = check_count("top", top, 1), self._labeller(labels)
        if by == "covariate":
            figure = plots.love(self._by_covariate(estimand), top, label.covariate, ax)
        else:
            table, order = self._by_column(estimand), partial(_under_covariates, label)
            figure = plots.love(table, top, label.column, ax, order)
        if self._data.by:
            axes = ax or figure.axes[0]
            axes.set_xlabel(f"{axes.get_xlabel()}\n(the largest of any subgroup)")
        return figure

    def plot_weights(
        self,
        estimand: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a box plot of each arm's weights.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.
        {plot}
        """
        return plots.weights(self._weights_by_arm(estimand, self._labeller(labels)), ax)

    def plot_overlap(
        self, arm: Any = None, *, labels: Labels = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw two arms' propensity scores, in the rows whose outcome was observed.

        Parameters
        ----------
        arm : optional
            An arm's label, for its fit against the controls or the reference, or any key of
            `propensity`. By default the last key, or if outcomes were lost the last arm.
            Subgroups are drawn together, each under its own fit, unless a key names one. If a
            warning found rows with no one to compare with, the default is the score that it
            used, with those ends shaded.
        {plot}
        """
        label, scarce = self._labeller(labels), self._record.scarce
        if arm is not None or scarce is None:
            return plots.overlap(*self._scores(arm, label), ax)
        scores = self._histograms(scarce.score, label)
        by_arm = dict(list(scores.items())[:2])
        title = f"{plots.probability_of(list(by_arm)[1])}, by the ordinary score"
        return plots.overlap(by_arm, title, ax, scarce.bands)

    def plot_cv(self, *, labels: Labels = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the cross-validation curves of all the fits together.

        Parameters
        ----------
        {plot}
        """
        fits, label = self._named_fits(), self._labeller(labels)
        curves = {}
        for name, fit in zip(
            label.distinct(fits, label.fit), fits.values(), strict=True
        ):
            if fit.cv is not None and not fit.cv.empty:
                curves[name] = fit.cv, fit.penalty
        if not curves:
            raise InputError("No fit has a cross-validation curve to draw.")
        return plots.curves(curves, ax)
