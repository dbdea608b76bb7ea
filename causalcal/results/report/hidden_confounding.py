"""Whatever sensitivity analyses a result has."""

import math
from typing import Any

import pandas as pd

from causalcal._digits import amount, beside
from causalcal.documents.parts import GridRow
from causalcal.results.benchmarking import beside_the_tipping_point, covariate_strengths
from causalcal.results.report.draft import ALPHA, Draft
from causalcal.storage.records import present

_STRENGTHS = 1, 1.1, 1.25, 1.5, 2, 3
_MOST_BENCHMARKS = 5
_BOUNDS = "The bounds under hidden confounding"
_SCALE = (
    "A strength is the most by which a hidden confounder multiplies or divides the odds of "
    "treatment, among people with the same covariates."
)


def _two(value: float) -> str:
    return f"{value:,.2f}" if math.isfinite(value) else "none"


def _times(value: float) -> str:
    return amount(value, 2) if math.isfinite(value) else "no multiple"


def _tipping_sentence(effect: str, tipping: pd.Series) -> str:
    if math.isinf(tipping["estimate"]):
        said = f"No strength could explain the {effect} away"
    else:
        said = (
            f"A strength of {tipping['estimate']:.2f} could explain the {effect} away"
        )
    if tipping["interval"] == 1:
        return f"{said}. Its interval includes 0 even without hidden confounding."
    if math.isinf(tipping["interval"]):
        return f"{said}."
    return (
        f"{said}, and one of {tipping['interval']:.2f} could bring its interval to 0."
    )


def _benchmarks(draft: Draft, strengths: pd.Series, tipping: pd.Series) -> None:
    table = beside_the_tipping_point(strengths[strengths > 1], tipping)[
        :_MOST_BENCHMARKS
    ]
    draft.analyses.add("benchmarks")
    if table.empty:
        draft.paragraph("No covariate predicts the treatment more than chance would.")
        return
    rows = [
        GridRow(draft.label(name), [_two(strength), *map(_times, times)])
        for name, strength, *times in table.itertuples()
    ]
    draft.table(
        "The strongest measured covariates, as benchmarks",
        ["", "Strength", "Times, for the estimate", "Times, for the interval"],
        rows,
        "Times are how many times as strong, on the log scale, a hidden confounder would have "
        "to be to explain the estimate away, or to bring its interval to 0. Under 1, a weaker "
        "one would do.",
    )


def _bounds(draft: Draft) -> None:
    result, label = draft.result, draft.label
    bounds = result._bounds(None)
    effect, tipping = label(bounds.effect), bounds.tipping_point(ALPHA)
    draft.analyses.add("bounds")
    draft.paragraph(f"{_SCALE} {_tipping_sentence(effect, tipping)}")
    supported = [strength for strength in _STRENGTHS if strength <= bounds.reach]
    rows = []
    for strength, own in bounds.table(supported, ALPHA).iterrows():
        ends = beside(result.effects(bounds.effect)["std_err"].iloc[0], *own)
        rows.append(
            GridRow(f"{strength:g}", [" to ".join(ends[:2]), " to ".join(ends[2:])])
        )
    draft.table(
        f"Bounds on the {effect} under hidden confounding",
        ["Strength", "Bounds", "95% CI"],
        rows,
        "They need the propensity model to be right.",
    )
    strengths = pd.Series(dtype=float)
    with draft.if_possible("The benchmarks"):
        strengths = covariate_strengths(draft.record)
        _benchmarks(draft, strengths, tipping)
    draft.figure(
        f"Bounds on the {effect}, by the strength of hidden confounding.",
        lambda: result._draw_bounds(bounds, None, strengths, ALPHA, label),
    )


def _tipping_points(draft: Draft, by_name: dict[str, list[Any]]) -> None:
    """For each of some subgroups, its result in each imputation."""
    rows = []
    for name, results in by_name.items():
        points = pd.DataFrame([own.tipping_point() for own in results])
        cells = [_two(value) for value in points.median()]
        if len(results) > 1:
            ranges = zip(cells, points.min(), points.max(), strict=True)
            cells = [
                f"{mid} ({_two(low)} to {_two(high)})" for mid, low, high in ranges
            ]
        rows.append(GridRow(name, cells))
    draft.analyses.add("bounds")
    pooled = (
        " Each is the median (range) over the imputations."
        if draft.record.pooled
        else ""
    )
    draft.table(
        "The least strength of hidden confounding that could explain an effect away",
        ["", "The estimate", "Its interval"],
        rows,
        f"{_SCALE} At 1, the interval includes 0 already.{pooled}",
    )


def _e_value(draft: Draft) -> None:
    estimate, interval = draft.result.e_value()
    draft.analyses.add("E-value")
    draft.paragraph(
        f"The E-value is {estimate:.2f} for the risk ratio, and {interval:.2f} for its "
        "interval. It is the risk ratio that a hidden confounder would need, with both the "
        "treatment and the outcome, to explain the effect away."
    )


def add(draft: Draft) -> None:
    result, record, label = draft.result, draft.record, draft.label
    each = result.results if record.pooled else [result]
    draft.heading("Hidden confounding")
    if record.data.by:
        by_name = {
            label.subgroup(name): [own._members[name] for own in each]
            for name in record.data.groups
        }
        with draft.if_possible(_BOUNDS):
            _tipping_points(draft, by_name)
    elif not hasattr(each[0], "e_value"):
        draft.paragraph(
            "The package has no sensitivity analysis for this kind of estimate."
        )
    elif record.analyses[0].survival:
        with draft.if_possible("The E-value"):
            _e_value(draft)
    else:
        with draft.if_possible(_BOUNDS):
            if record.pooled:
                _tipping_points(draft, {label.effect(result._headline[0]): each})
            else:
                _bounds(draft)
        if present(record.analyses[0].analysis).family != "gaussian":
            with draft.if_possible("The E-value"):
                _e_value(draft)
