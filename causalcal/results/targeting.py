"""The results of `Targeting`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from causalcal._digits import amount
from causalcal.design.terms.factors import capture
from causalcal.errors import check_option
from causalcal.inference.estimates import Estimates
from causalcal.inference.ranking import FIFTHS, GAINS, SHARES
from causalcal.notes import Level, Text
from causalcal.present import variation_plots
from causalcal.present.descriptions import Effect, Wording
from causalcal.present.headline import change_of, in_units
from causalcal.present.label_keys import Labels
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import Draft
from causalcal.results.base import NotOffered
from causalcal.results.effects import TreatmentEffectResults
from causalcal.results.pooled import PooledResults
from causalcal.results.single import LassoResults
from causalcal.results.varying import (
    NOT_A_CAUSE,
    VaryingViews,
    interval_cells,
    said_once,
    with_p,
    with_subgroups,
)
from causalcal.results.wald import EqualityTest
from causalcal.storage.records import RankingRecord, Record, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causalcal.present.rendering import SummaryTable

# Each comparison's multiples of the values of the rule and of treating all.
_VALUES = {
    "rule against none": (1, 0),
    "rule against all": (1, -1),
    "all against none": (0, 1),
}
_WORDS = ["Fifth 1, predicted to gain least", "Fifth 2", "Fifth 3", "Fifth 4"]
_WORDS.append("Fifth 5, predicted to gain most")
# Among many covariates, some new row is always a little beyond the data.
_MARGIN = 0.25
# Of the gains' largest standard error. Near the ends, they rest on few rows.
_NARROWEST = 0.5
_MOST_PROFILED = 10


@dataclass(frozen=True)
class RankingTest(EqualityTest):
    """Its `statistic` is a z, and only a positive one counts against the hypothesis."""

    def __str__(self) -> str:
        return f"z = {self.statistic:.2f}, one-sided p = {self.pvalue:.3g}"


class _TargetingViews(VaryingViews):
    _equality_words = "The test that the ranking knows nothing"

    @property
    def _ranking(self) -> RankingRecord:
        return required(self._variation.ranking)

    @property
    def predicted(self) -> pd.Series:
        """Each row's effect, by a fit that never saw it. It has no interval."""
        each = [m._series(m._ranking.predicted, "predicted") for m in self._imputations]
        if not all(other.index.equals(each[0].index) for other in each):
            raise NotOffered(
                "The imputations do not have the same index, so their predictions cannot be "
                "averaged. Look at each, as in pooled.results[0].predicted."
            )
        return pd.Series(np.mean(each, axis=0), each[0].index, name="predicted")

    def predict(self, data: Any, *, eval_env: Any = 0) -> pd.DataFrame:
        """The effect for new people, by the fit of all the rows, and what the rule would do.

        A prediction for one person has no interval. Act on it only if `equality_test` and
        `value` show that the ranking is worth something.

        Parameters
        ----------
        data : data frame, dict of columns or array
            The covariates. A row that lacks one gives missing values, and a warning.
        eval_env : int or dict, optional
            Where a saved result finds what its formula needs and it could not save.

        Returns
        -------
        pandas.DataFrame
            Under the index of `data`: the `effect`, and whether to `treat`.
        """
        names, given = capture(eval_env, 1), isinstance(eval_env, Mapping)
        with said_once():
            self._new_rows(data, self._data.design.encoder.encodings, _MARGIN)
            each = [m._effect_for(data, names, given) for m in self._imputations]
        effect = sum(each[1:], each[0]) / len(each)
        treat = self._ranking.sign * effect > self._ranking.cost
        if (unknown := effect.isna()).any():
            treat = treat.astype("boolean").mask(unknown)
        return effect.to_frame("effect").assign(treat=treat.array)

    def equality_test(self) -> EqualityTest:
        """Test that the ranking knows nothing, by the area under the gain curve.

        Returns
        -------
        EqualityTest
            Its `statistic` is a z, and its `pvalue` is one-sided.
        """
        area = self._combined(lambda member: member._shown.estimates.select(["area"]))
        z, df = float(area.values[0] / (area.std_err[0] or np.inf)), area.df[0]
        return RankingTest(z, 1, float(ndtr(-z) if np.isinf(df) else stdtr(df, -z)))

    def gains(self, alpha: float = 0.05, *, band: str = "pointwise") -> pd.DataFrame:
        """The Qini curve: what treating the top share gains over treating a random one.

        A gain is for each member of the whole population. It is in the outcome's units, and is
        positive if it is good, also with `better="lower"`.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.
        band : {"pointwise", "simultaneous"}
            Whether each interval holds by itself, or all of them together.

        Returns
        -------
        pandas.DataFrame
            By the share treated: `estimate`, `std_err`, `ci_lower` and `ci_upper`.
        """
        check_option("band", band, ("pointwise", "simultaneous"))
        table = self._banded(
            SHARES, lambda m: m._shown.estimates.select(GAINS), _NARROWEST, alpha, band
        )
        table.iloc[[0, -1]] = 0.0
        return table.rename_axis("share")

    def plot_gains(
        self,
        alpha: float = 0.05,
        *,
        band: str | None = "pointwise",
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the curve of `gains`, with its band.

        Parameters
        ----------
        alpha, band
            As in `gains`. With None there is no band.
        {plot}
        """
        label = self._labeller(labels)
        quantity = self._wording(self._record, label).quantity + label.scale_words
        change = "Gain in" if self._ranking.sign > 0 else "Fall in"
        return variation_plots.gains(
            label.scale * self.gains(alpha, band=band or "pointwise"),
            f"{change} {quantity}, over treating at random",
            band and f"{100 - 100 * alpha:g}% {band}",
            ax,
        )

    def value(self, alpha: float = 0.05) -> pd.DataFrame:
        """What the rule gains over treating no one, and over treating all, net of the cost.

        The units are those of `gains`.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            As `effects`, for "rule against none", "rule against all" and "all against none".
            `share_treated` is the share whom the first of the two treats.
        """
        matrix = np.array(list(_VALUES.values()), dtype=float)
        values = self._combined(
            lambda member: member._shown.estimates.select(["rule", "all"]).times(matrix)
        )
        share = np.mean([member._ranking.share_treated for member in self._imputations])
        table = values.table(alpha).set_axis(list(_VALUES))
        return table.assign(share_treated=[share, share, 1.0])

    def profile(self, *, labels: Labels = None) -> pd.DataFrame:
        """Who is in each fifth: the mean of each number, and the share of each level.

        Parameters
        ----------
        labels : dict, optional
            As in `table_one`.

        Returns
        -------
        pandas.DataFrame
            By covariate and level, after the mean prediction. The columns are the fifths 1 to
            5, and `smd`, which is the last less the first, in standard deviations.
        """
        label = self._labeller(labels)
        table = pd.concat(member._profile(label) for member in self._imputations)
        return table.groupby(level=table.index.names, sort=False).mean()

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import text_table

        head = ["Net gain for each person", "estimate", "95% CI", "treats"]
        ours = text_table([head, *_value_rows(self.value())])
        return ours + super()._summary_tables(wording)  # type: ignore[safe-super]


def _value_rows(table: pd.DataFrame, scale: int = 1) -> list[list[str]]:
    rows = zip(
        table.index, interval_cells(table, scale), table["share_treated"], strict=True
    )
    return [[name.capitalize(), *cells, f"{share:.0%}"] for name, cells, share in rows]


def _opening(wording: Wording, label: PlainWords, result: Any, alpha: float) -> str:
    effect = f"effect of {wording.treatment} on {wording.quantity}"
    pvalue, described = result.equality_test().pvalue, result._described
    least, most = (
        change_of(result, described[FIFTHS[k]], label, alpha) for k in (0, -1)
    )
    way = "higher" if result._ranking.sign > 0 else "lower"
    said = f"The {effect} varies between people"
    if pvalue >= alpha:
        said = f"No variation between people was found in the {effect}"
    return (
        f"{said} ({with_p(pvalue)}): it is {least} in the fifth predicted to gain least, and "
        f"{most} in the fifth predicted to gain most, where a gain is a {way} outcome."
    )


def _add_ranking(draft: Draft, result: Any, place: str) -> None:
    label = draft.label
    draft.figure(
        f"The effect in each fifth{place}, with 95% intervals.",
        partial(result.plot_effects, labels=label),
    )
    draft.figure(
        f"The gain from treating those ranked highest{place}, for each member of the whole "
        "population, with a 95% band that holds at all shares together.",
        partial(result.plot_gains, band="simultaneous", labels=label),
    )
    draft.table(
        f"The net gain for each person from treating by the rule{place}{label.scale_words}",
        ["", "Estimate", "95% CI", "Share treated"],
        [
            GridRow(stub, cells)
            for stub, *cells in _value_rows(result.value(), label.scale)
        ],
        _rule(result._ranking, label),
    )
    profile, rows = result.profile(labels=label), []
    apart = profile["smd"].abs().fillna(np.inf).nlargest(1 + _MOST_PROFILED)
    for (name, level), *means, _ in profile.loc[apart.index].itertuples():
        stub = f"{name}: {label.in_report(Text(Level(level)))}" if level else name
        rows.append(
            GridRow(stub, [f"{v:.0%}" if level else amount(v, 3) for v in means])
        )
    draft.table(
        f"Who is in each fifth{place}",
        ["", *(f"Fifth {fifth}" for fifth in range(1, 6))],
        rows,
        "Means and shares, of the covariates in which the first and the last differ most.",
    )


def _rule(ranking: RankingRecord, label: PlainWords) -> str:
    way = "raise" if ranking.sign > 0 else "lower"
    scale, _, unit = in_units(label)
    by = f" by more than the cost of {amount(scale * ranking.cost)}{unit}" * bool(
        ranking.cost
    )
    return (
        f"The rule treats those whose outcome the treatment is predicted to {way}{by}."
    )


class TargetingResults(_TargetingViews, TreatmentEffectResults, kind="targeting"):
    """`params` are the effects in the fifths, from that predicted to gain least.

    It also has all that `TreatmentEffectResults` has. The diagnostics and the sensitivity
    analysis are those of the ATE, which is in `effects`.
    """

    _sections = ("effects", "analysis", "descriptives", "variation")
    _pooled_kind = "pooled targeting"

    def _effect_for(
        self, data: Any, names: Mapping[str, Any], given: bool
    ) -> pd.Series:
        control, treated = (
            LassoResults(Record(self._data, fit=fit))._predicted(data, names, given)
            for fit in self._analysis.between_arms
        )
        return treated - control

    def _profile(self, label: PlainWords) -> pd.DataFrame:
        lines, means = required(self._record.descriptives).lines, self._ranking.profile
        stubs = [
            (label(covariate), "" if level is None else label.level(covariate, level))
            for covariate, level in zip(lines.covariates, lines.levels, strict=True)
        ]
        index = pd.MultiIndex.from_tuples(
            [("Predicted effect", ""), *stubs], names=["covariate", "level"]
        )
        spread = np.append(np.nan, np.where(lines.sd > 0, lines.sd, np.inf))
        table = pd.DataFrame(means.T, index, range(1, 6))
        return table.assign(smd=(means[-1] - means[0]) / spread)

    def _fifth(self, name: str) -> Estimates:
        return self._params.select([name])

    def _describe(self, measure: str) -> list[Effect]:
        fifths = [
            Effect(name, words, partial(self._fifth, name), kind=name)
            for name, words in zip(FIFTHS, _WORDS, strict=True)
        ]
        return fifths + super()._describe(measure)

    @property
    def _tabulated(self) -> list[str]:
        return [*FIFTHS, "ATE"]

    @property
    def _reported(self) -> list[str]:
        return [*FIFTHS, *super()._reported]

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        usual, ranking = super()._wording(whole, label), self._ranking
        return replace(
            usual,
            title="Targeting Results",
            header=[
                *usual.header,
                ("Better", "higher" if ranking.sign > 0 else "lower"),
                ("Cost", amount(ranking.cost)),
            ],
            meanings=[
                "ATE[1] to ATE[5] are the average effects in the fifths, from that predicted "
                "to gain least to that predicted to gain most",
                "each row is predicted by a fit of other rows",
            ],
            afterwards=[
                f"We split the data into five folds with seed {ranking.seed}, and ranked each "
                "by the effects that the same analysis of the other four predicted. We "
                "estimated the average effect in each fifth of that ranking (Chernozhukov et "
                "al. 2025), and tested the area under its Qini curve (Yadlowsky et al. 2025). "
                "As the folds depend on each other, the test doubles that area's variance, and "
                "the intervals are widened as far as the folds' rankings disagree."
            ],
            findings=with_subgroups(
                f"{_rule(ranking, label)} A prediction for one person has no interval. "
                + NOT_A_CAUSE,
                whole,
            ),
            opening=partial(_opening, usual, label),
            exhibits=_add_ranking,
        )


class PooledTargetingResults(_TargetingViews, PooledResults, kind="pooled targeting"):
    """A pooled result with the views of `TargetingResults`. Predictions are averaged."""
