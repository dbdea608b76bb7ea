"""The results of `ConditionalEffect`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from causalcal._digits import amount, beside
from causalcal._types import Floats, Ints
from causalcal.data.table import Table
from causalcal.design.axes import Axis, round_points
from causalcal.design.encoding import Encoding
from causalcal.design.terms.factors import capture
from causalcal.errors import InputError, joined, listing, show
from causalcal.inference.estimates import EffectScale, Estimates, critical
from causalcal.notes import Level, Name, Text, warn
from causalcal.present import variation_plots
from causalcal.present.descriptions import Effect, Wording
from causalcal.present.headline import in_units
from causalcal.present.label_keys import Labels
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft
from causalcal.results import wald
from causalcal.results.effects import TreatmentEffectResults
from causalcal.results.pooled import PooledResults
from causalcal.results.varying import (
    COLUMNS,
    NOT_A_CAUSE,
    VaryingViews,
    interval_cells,
    said_once,
    with_p,
    with_subgroups,
)
from causalcal.scale import slices
from causalcal.storage.records import Record, required

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causalcal.present.rendering import SummaryTable

# The most rows to hold a covariance for, and the points of a curve that a table has.
_AT_ONCE, _TABULATED = 500, 5


class _AlongViews(VaryingViews):
    _equality_words = "The test of a constant effect"

    def _axis(self, name: str | None) -> Axis:
        axes = {axis.name: axis for axis in self._variation.axes}
        if name is None and len(axes) == 1:
            return next(iter(axes.values()))
        for encoding in self._data.design.encoder.encodings:
            if encoding.factor.columns == [name] and encoding.factor.name in axes:
                return axes[encoding.factor.name]
        if name in self._imputations[0]._covariates and name not in axes:
            raise InputError(
                f"There is no curve along {name!r}, since it cannot change while the rest of "
                "on stays as it is. Write a:b for I(a * b), or use predict."
            )
        if not isinstance(name, str) or name not in axes:
            advice = f"Name one of {listing(axes, 10)}." if axes else "Use predict."
            raise InputError(f"There is no curve along {show(name)}. {advice}")
        return axes[name]

    def _usual(self, axis: Axis) -> Ints:
        """The places of its usual points, as far as all imputations have them."""
        each = (
            np.isin(axis.points, m._axis(axis.name).points) for m in self._imputations
        )
        shared = np.all([axis.usual, *each], axis=0)
        return np.flatnonzero(shared if shared.sum() > 1 else axis.usual)

    def _along(self, axis: Axis, points: Floats, member: Any) -> Estimates:
        """Imputations may each have points of their own."""
        of_member = member._axis(axis.name)
        lines = [np.interp(points, of_member.points, b) for b in of_member.basis.T]
        return member._params.times(np.transpose(lines))

    def _curve(
        self, axis: Axis, points: Floats, alpha: float, band: str | None = "pointwise"
    ) -> pd.DataFrame:
        view = partial(self._along, axis, points)
        return self._banded(points, view, 1e-6, alpha, band)

    def predict(
        self, data: Any, alpha: float = 0.05, *, eval_env: Any = 0
    ) -> pd.DataFrame:
        """The average effect among people with these values of the covariates in `on`.

        The interval is for that average, and not for one person's effect.

        Parameters
        ----------
        data : data frame or dict of columns
            It needs only the columns of `on`. A row that lacks a value gives NaN.
        alpha : float
            The intervals have level 1 - `alpha`.
        eval_env : int or dict, optional
            Where a saved result finds what `on` needs and it could not save.

        Returns
        -------
        pandas.DataFrame
            Under the index of `data`: `estimate`, `std_err`, `ci_lower` and `ci_upper`.
        """
        names, given = capture(eval_env, 1), isinstance(eval_env, Mapping)
        with said_once():
            table = self._new_rows(data, self._imputations[0]._encodings, 0)
            each = [
                (m._params, m._columns(table, names, given)) for m in self._imputations
            ]
        parts = (
            self._pooled([params.times(columns[rows]) for params, columns in each])
            for rows in slices(max(len(table.index), 1), _AT_ONCE)
        )
        found = pd.concat(part.table(alpha)[COLUMNS] for part in parts)
        if gaps := found["estimate"].isna().sum():
            warn(
                "predicted_gaps",
                "The prediction is NaN for {rows:row} with missing values.",
                rows=gaps,
            )
        return found.set_axis(table.index)

    def plot_along(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        *,
        band: str | None = "pointwise",
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the effect along one covariate, the average effect, and where the arms lie.

        A number goes from its 1st to its 99th percentile. The curve is averaged over any other
        covariates of `on`, and a part that lacks an arm is hatched.

        Parameters
        ----------
        name : str, optional
            A covariate of `on`, by its name in the data. It is not needed if there is only one.
        alpha : float
            The band has level 1 - `alpha`.
        band : {"pointwise", "simultaneous", None}
            Whether each interval holds by itself, or all of them together.
        {plot}
        """
        axis, label = self._axis(name), self._labeller(labels)
        main, quantity = self._main[0], self._wording(self._record, label).quantity
        return variation_plots.along(
            axis=replace(axis, levels=axis.levels and _levels(axis, label)),
            table=label.scale * self._curve(axis, axis.points, alpha, band),
            average=label.scale * main.estimate().values[0],
            words=variation_plots.Words(
                covariate=label.covariate(axis.name),
                effect=f"Effect on {quantity}{label.scale_words}",
                band=band and f"{100 - 100 * alpha:g}% {band}",
                average=f"Average ({main.name})",
                arms=label.distinct(self._data.arm_names, label.arm),
            ),
            ax=ax,
        )

    def _tables(self, label: PlainWords) -> dict[str, pd.DataFrame]:
        """By covariate, the effect at its levels or at a few of its usual values."""
        tables = {}
        for axis in self._variation.axes:
            points = axis.points[self._usual(axis)]
            if not axis.levels and len(points) > _TABULATED:
                points = _few_of(points)
            stubs = (
                _levels(axis, label)
                if axis.levels
                else [amount(point, 6) for point in points]
            )
            tables[axis.name] = self._curve(axis, points, ALPHA).set_axis(stubs)
        return tables

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import text_table

        rows = [
            [f"{name} = {stub}", *cells]
            for name, table in self._tables(self._labeller(None)).items()
            for stub, cells in zip(table.index, interval_cells(table), strict=True)
        ]
        ours = text_table([["Effect at", "estimate", "95% CI"], *rows] if rows else [])
        return ours + super()._summary_tables(wording)  # type: ignore[safe-super]


def _few_of(points: Floats) -> Floats:
    """Round ones, if they are evenly spaced. Otherwise they are crowded where the rows are."""
    steps = np.diff(points)
    if steps.max() > 4 * steps.min():
        return points[np.linspace(0, len(points) - 1, _TABULATED).astype(int)]
    wanted = round_points(points[0], points[-1], _TABULATED)
    return np.unique(points[np.abs(points - wanted[:, None]).argmin(axis=1)])


def _levels(axis: Axis, label: PlainWords) -> list[str]:
    return [label.level(axis.name, level) for level in required(axis.levels)]


def _place(axis: Axis, point: int, label: PlainWords) -> str:
    value = (
        _levels(axis, label)[point] if axis.levels else amount(axis.points[point], 6)
    )
    return f"{label.covariate(axis.name)} = {value}"


def _opening(wording: Wording, label: PlainWords, result: Any, alpha: float) -> str:
    """Whether the effect varies. Then its range, or the range that is not ruled out."""
    effect = f"effect of {wording.treatment} on {wording.quantity}"
    covariates = joined(list(map(label, result._imputations[0]._covariates)))
    try:
        pvalue = result.equality_test().pvalue
    except InputError:
        return f"Whether the {effect} varies with {covariates} could not be tested."
    varies, (scale, _, unit) = pvalue < alpha, in_units(label)
    said = f"The {effect} varies with {covariates} ({with_p(pvalue)})"
    if not varies:
        said = f"No variation with {covariates} was found in the {effect} ({with_p(pvalue)})"
    ranges = []
    for axis in result._variation.axes:
        usual = result._usual(axis)
        curve = result._combined(partial(result._along, axis, axis.points[usual]))
        values, variances = curve.values, curve.covariance.diagonal()
        errors = np.sqrt(np.abs(variances + variances[:, None] - 2 * curve.covariance))
        reach = 0 if varies else critical(alpha, curve.df.min())
        gaps = values - values[:, None] + reach * errors
        ends = np.sort(np.unravel_index(gaps.argmax(), gaps.shape))
        first, last = (_place(axis, point, label) for point in usual[ends])
        error = scale * curve.std_err[ends].max()
        a, b = beside(error, *(scale * values[ends]), sign="+")
        words = f": it goes from about {a}{unit} at {first} to {b} at {last}"
        if not varies:
            (gap,) = beside(error, scale * gaps.max())
            words = (
                f", but a difference of {gap}{unit} between {first} and {last} is not "
                "ruled out"
            )
        ranges.append((gaps.max(), words))
    return said + max(ranges, default=(0, ""))[1] + "."


def _add_curves(draft: Draft, result: Any, place: str) -> None:
    label, rows = draft.label, []
    for name, table in result._tables(label).items():
        rows.append(GridRow(label.covariate(name), bold=True))
        shown = interval_cells(table, label.scale)
        for stub, cells in zip(table.index, shown, strict=True):
            rows.append(
                GridRow(label.in_report(Text(Level(stub))), cells, indented=True)
            )
        draft.figure(
            f"The effect by {label.covariate(name)}{place}, with a 95% band that holds at all "
            "its values together.",
            partial(result.plot_along, name, band="simultaneous", labels=label),
        )
    if rows:
        note = "Each is averaged over any other covariates that the effect was projected on."
        draft.table(
            f"The effect at some values{place}{label.scale_words}",
            ["", "Estimate", "95% CI"],
            rows,
            note,
        )


class ConditionalResults(
    _AlongViews, TreatmentEffectResults, kind="conditional effect"
):
    """The effect along some covariates. `params` are the coefficients of its projection.

    It also has all that `TreatmentEffectResults` has. The diagnostics and the sensitivity
    analysis are those of the average effect, which is in `effects`.
    """

    _sections = ("effects", "analysis", "variation")
    _pooled_kind = "pooled conditional effect"

    @property
    def _encodings(self) -> list[Encoding]:
        blocks = required(self._variation.basis).blocks
        return [self._data.design.encoder.encodings[block.factor] for block in blocks]

    @property
    def _covariates(self) -> list[str]:
        return list(dict.fromkeys(c for e in self._encodings for c in e.factor.columns))

    def _columns(self, table: Table, names: Mapping[str, Any], given: bool) -> Floats:
        """Those with a coefficient, for new rows."""
        basis, encoder = required(self._variation.basis), self._data.design.encoder
        outside = replace(encoder, encodings=self._encodings).outside_values(
            names, given
        )
        base = basis.base_for(encoder, table, outside)
        return basis.columns(base)[list(map(basis.names.index, self._shown.shown))].T

    def _coefficient(self, name: str) -> Estimates:
        if name not in self._shown.shown:
            raise InputError(
                f"{name!r} has no coefficient, as the columns before span it."
            )
        return self._params.select([name])

    def _describe(self, measure: str) -> list[Effect]:
        usual, coefficients = super()._describe(measure), []
        people = next(e.population for e in usual if e.name == self._estimand)
        for name in required(self._variation.basis).names:
            words = (
                "Intercept"
                if name == "Intercept"
                else Text("Coefficient of ", Name(name))
            )
            estimate = partial(self._coefficient, name)
            coefficients.append(Effect(name, words, estimate, people, name, kind=name))
        return coefficients + usual

    @property
    def _tabulated(self) -> list[str]:
        return [*self._shown.shown, self._estimand]

    @property
    def _reported(self) -> list[str]:
        return [*required(self._variation.basis).names, *super()._reported]

    @property
    def _differences(self) -> Estimates:
        basis = required(self._variation.basis)
        of_gaps = np.array(basis.names)[basis.marks_gaps(self._data.design.encoder)]
        if not (
            slopes := [name for name in self._shown.shown[1:] if name not in of_gaps]
        ):
            raise InputError(
                "on has no covariate that varies, so there is nothing to test."
            )
        return self._params.select(slopes)

    def equality_test(self) -> wald.EqualityTest:
        """Test that the effect is constant: that all coefficients but the intercept are 0.

        Those that mark missing values are not tested.

        Returns
        -------
        EqualityTest
        """
        return wald.all_zero(self._differences)

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        usual, names = super()._wording(whole, label), self._covariates
        covariates = joined(list(map(label, names))) if names else "a constant"
        others = (
            f", with the other covariates as they are in {self._main[0].population}"
        )
        findings = (
            f"An effect at some value is an average over people{others * (len(names) > 1)}. "
            f"Its interval is not for one person. {NOT_A_CAUSE}"
        )
        axes: dict[tuple[str, EffectScale], str] = {
            (name, "difference"): "Coefficient of "
            + " \u00d7 ".join(map(label.covariate, label.covariates_in(name)))
            for name in self._shown.shown[1:]
        }
        return replace(
            usual,
            title="Conditional Effect Results",
            meanings=[
                f"The coefficients are the best fit of this form to the effect by {covariates}",
                f"{self._estimand} is its average",
            ],
            afterwards=[
                f"We projected the effect on {covariates}, by regressing each row's doubly "
                "robust score (Semenova and Chernozhukov 2021), and tested that it is constant."
            ],
            findings=with_subgroups(findings, whole),
            axes=axes,
            to_add=["whether those covariates were chosen beforehand", *usual.to_add],
            opening=partial(_opening, usual, label) if names else None,
            exhibits=_add_curves,
        )


class PooledConditionalResults(
    _AlongViews, PooledResults, kind="pooled conditional effect"
):
    """A pooled result with `predict` and `plot_along`, which are pooled point by point."""
