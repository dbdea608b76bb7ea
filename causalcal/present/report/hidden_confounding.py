"""Whatever sensitivity analyses a result has."""

import math
from typing import Any

import pandas as pd

from causalcal._digits import amount, beside
from causalcal.inference.strengths import beside_the_tipping_point
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft

_STRENGTHS = 1, 1.1, 1.25, 1.5, 2, 3
_MOST_BENCHMARKS = 5
_BOUNDS = "The bounds under hidden confounding"
_SCALE = (
    "A strength is the most by which a hidden confounder multiplies or divides the odds of "
    "treatment, among people with the same covariates."
)
_NOT_OF_LOSS = (
    " They allow for a hidden cause of the treatment, and not of loss to follow-up."
)
_PAST_THE_DATA = "Larger strengths rest on too few rows to be judged."


def _shown(point: float, reach: float) -> str:
    """A tipping point. Past `reach`, the data cannot say where it is."""
    if point > reach:
        return f"over {reach:,.2f}"
    return f"{point:,.2f}" if math.isfinite(point) else "none"


def _tipping_sentence(effect: str, tipping: pd.Series, reach: float) -> str:
    estimate, interval = (_shown(point, reach) for point in tipping)
    said = f"It would take a strength of {estimate} to explain the {effect} away"
    if estimate == "none":
        said = f"No strength could explain the {effect} away"
    if tipping["interval"] == 1:
        said += ". Its interval includes 0 even without hidden confounding"
    elif interval != "none":
        said += f", and one of {interval} to bring its interval to 0"
    return f"{said}. {_PAST_THE_DATA}" if tipping.max() > reach else f"{said}."


def _times(value: float, is_past_the_data: bool) -> str:
    if not math.isfinite(value):
        return "no multiple"
    return f"over {amount(value, 2)}" if is_past_the_data else amount(value, 2)


def _benchmarks(
    draft: Draft, strengths: pd.Series, tipping: pd.Series, reach: float
) -> None:
    strongest = strengths[strengths > 1][:_MOST_BENCHMARKS]
    draft.analyses.add("benchmarks")
    if strongest.empty:
        draft.paragraph(
            "No covariate predicts the treatment, beyond the others, more than chance would."
        )
        return
    table = beside_the_tipping_point(strongest, tipping.clip(upper=reach))
    rows = [
        GridRow(
            draft.label(name),
            [f"{strength:,.2f}", *map(_times, times, tipping > reach)],
        )
        for name, strength, *times in table.itertuples()
    ]
    draft.table(
        "The strongest measured covariates, as benchmarks",
        ["", "Strength", "Times, for the estimate", "Times, for the interval"],
        rows,
        "Each strength is what a covariate adds to the others, so two that are much alike both "
        "look weak. Times are how many times as strong, on the log scale, a hidden confounder "
        "would have to be to explain the estimate away, or to bring its interval to 0. Under "
        "1, a weaker one would do.",
    )


def _bounds(draft: Draft) -> None:
    result, label = draft.result, draft.label
    bounds = result._bounds(None)
    effect, tipping = label.briefly(bounds.effect), bounds.crossings(ALPHA)
    draft.analyses.add("bounds")
    draft.paragraph(f"{_SCALE} {_tipping_sentence(effect, tipping, bounds.reach)}")
    supported = [strength for strength in _STRENGTHS if strength <= bounds.reach]
    rows, error = [], result.effects(bounds.effect)["std_err"].iloc[0]
    for strength, bound in bounds.table(supported, ALPHA).iterrows():
        ends = beside(label.scale * error, *(label.scale * bound))
        rows.append(
            GridRow(f"{strength:g}", [" to ".join(ends[:2]), " to ".join(ends[2:])])
        )
    draft.table(
        f"Bounds on the {effect} under hidden confounding{label.scale_words}",
        ["Strength", "Bounds", "95% CI"],
        rows,
        "They need the propensity model to be right."
        + _NOT_OF_LOSS * (result._has_lost or result._measure == "risk"),
    )
    strengths = pd.Series(dtype=float)
    with draft.if_possible("The benchmarks"):
        strengths = result._covariate_strengths()
        _benchmarks(draft, strengths, tipping, bounds.reach)
    draft.figure(
        f"Bounds on the {effect}, by the strength of hidden confounding.",
        lambda: result._draw_bounds(bounds, None, strengths, ALPHA, label),
    )


def _contrasts(draft: Draft) -> list[tuple[str, Any, str]]:
    """Each main effect of each subgroup: where it lies in words, its result and its name."""
    return [
        (
            ", ".join(filter(None, [subgroup, e.arm and draft.label.arm(e.arm)])),
            result,
            e.name,
        )
        for subgroup, result in draft.subgroups.items()
        for e in result._main
    ]


def _tipping_points(draft: Draft) -> None:
    """For each subgroup, or for the whole, over any imputations."""
    rows, said = [], [_SCALE, "At 1, the interval includes 0 already."]
    for name, result, effect in _contrasts(draft):
        each = [imputation._bounds(effect) for imputation in result._imputations]
        points = pd.DataFrame([bounds.crossings(ALPHA) for bounds in each])
        reach = min(bounds.reach for bounds in each)
        shown = points.agg(["median", "min", "max"]).map(_shown, reach=reach)
        form = "{} ({} to {})" if draft.record.pooled else "{}"
        rows.append(
            GridRow(
                name or draft.label.effect(effect),
                [form.format(*shown[name]) for name in shown],
            )
        )
        if points.max(axis=None) > reach:
            said.append(_PAST_THE_DATA)
    if draft.record.pooled:
        said.append("Each is the median (range) over the imputations.")
    draft.analyses.add("bounds")
    draft.table(
        "The least strength of hidden confounding that could explain an effect away",
        ["", "The estimate", "Its interval"],
        rows,
        " ".join(dict.fromkeys(said)),
    )


def _e_value(draft: Draft, place: str, result: Any, effect: str) -> None:
    estimate, interval = result.e_value(effect)
    said = (
        f"The E-value{place and f' for {place}'} is {estimate:.2f} for the {draft.ratio}, "
        f"and {interval:.2f} for its interval."
    )
    if "E-value" not in draft.analyses:
        said += (
            " An E-value is the risk ratio that a hidden confounder would need, with both the "
            "treatment and the outcome, to explain the effect away."
        )
    if interval == 1:
        said += " The interval includes no effect even without one."
    draft.analyses.add("E-value")
    draft.paragraph(said)


def add(draft: Draft) -> None:
    """By what the result of one subgroup, in one imputation, is able to give."""
    subgroups = draft.subgroups
    one = next(iter(subgroups.values()))._imputations[0]
    has_bounds, has_e_value = (
        hasattr(one, "sensitivity"),
        getattr(one, "_has_e_value", False),
    )
    draft.heading("Hidden confounding")
    if not (has_bounds or has_e_value):
        draft.paragraph(
            "The package has no sensitivity analysis for this kind of estimate."
        )
    if has_bounds:
        with draft.if_possible(_BOUNDS):
            (
                _bounds
                if one is draft.result and len(one._main) == 1
                else _tipping_points
            )(draft)
    if has_e_value and not (has_bounds and len(subgroups) > 1):
        for place, result, effect in _contrasts(draft):
            with draft.if_possible(f"The E-value{place and f' for {place}'}"):
                _e_value(draft, place, result, effect)
