"""The table of effects, and the curves or the forest plot."""

from contextlib import suppress
from typing import Any

import pandas as pd

from causalcal._digits import beside, p_value
from causalcal.data.follow_up import COMPETING
from causalcal.errors import InputError
from causalcal.inference.estimates import Estimates, stack
from causalcal.present.headline import estimand_of, narrowing_of, people_of, quantity_of
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import ALPHA, Draft
from causalcal.present.survival_wording import event, horizon_of, unit_of
from causalcal.present.vocabulary import units_of
from causalcal.storage.records import required

# By the estimand of two arms: its means, and what the names of its ratios end in.
_TWO_ARMS = {
    "ATE": (["mu0", "mu1"], ""),
    "ATT": (["nu0", "nu1"], "_treated"),
    "ATO": (["overlap0", "overlap1"], "_overlap"),
}
_RATIOS = {"probability": ["risk_ratio", "odds_ratio"], "rate": ["risk_ratio"]}


def _names(draft: Draft) -> list[str]:
    """Those in `params`, the ratios that suit the outcome, and the plain differences."""
    result, data = draft.result, draft.record.data
    ratios = _RATIOS.get(draft.label.measure, [])
    plain = [name for name in result._on_request if name.startswith("unadjusted")]
    if draft.record.analyses[0].survival:
        return [*result._offered, *plain]
    if data.arms or data.instrument or not data.treatment:
        offered = [name for name in result._offered if name.partition("[")[0] in ratios]
        return [*result._effects.shown, *offered, *plain]
    means, among = _TWO_ARMS[estimand := estimand_of(draft.record)]
    own = [*means, estimand, *(ratio + among for ratio in ratios)]
    if data.by:
        return [
            f"{name}[{group}]" for group in data.groups for name in (*own, "unadjusted")
        ]
    return list(dict.fromkeys([*own, *result._effects.shown, *plain]))


def _available(draft: Draft) -> Estimates:
    """An old file has no plain difference, and an arm without events has no ratio."""
    found = []
    for name in _names(draft):
        with suppress(InputError):
            found.append(draft.result._effect(name))
    return stack(found)


def _digits_of(table: pd.DataFrame) -> pd.Series:
    """For each effect, an error whose digits it shares with others in the same units."""
    units = pd.Index(units_of(table.index))
    usual = table["std_err"].groupby(units).transform("median")
    return usual.clip(upper=5 * table["std_err"].where(table["std_err"] > 0))


def _cells(row: Any, is_mean: bool) -> list[str]:
    numbers = row[["estimate", "std_err", "ci_lower", "ci_upper"]]
    estimate, error, low, high = beside(row["digits_of"], *numbers)
    return [
        estimate,
        error,
        f"{low} to {high}",
        "" if is_mean else p_value(row["p_value"]),
    ]


def _unit_of_time(draft: Draft) -> str:
    time = draft.label(draft.record.data.response)
    return (
        unit_of(required(draft.record.analyses[0].survival), time)
        or f"the units of {time}"
    )


def _effects_table(draft: Draft) -> None:
    record, label, estimates = draft.record, draft.label, _available(draft)
    table, rows, last = estimates.table(ALPHA), [], None
    table["digits_of"] = _digits_of(table)
    head = ["", "Estimate", "Standard error", "95% CI", "p"]
    notes = [*draft.result._wording().tests]
    if record.pooled:
        table["fmi"] = draft.result.effects(estimates.names)["fmi"]
        head.append("FMI")
        notes.append("FMI is the fraction of the information that is missing.")
    for (name, row), scale in zip(table.iterrows(), estimates.scales, strict=True):
        cells = _cells(row, scale == "mean")
        if record.pooled:
            cells.append(f"{row['fmi']:.2f}")
        if not record.data.by:
            rows.append(GridRow(label.effect(name), cells))
            continue
        stem, _, group = name.removesuffix("]").partition("[")
        if group != last:
            rows.append(GridRow(label.subgroup(last := group), bold=True))
        rows.append(GridRow(label.effect(stem), cells, indented=True))
    if label.measure in ("risk", "probability"):
        notes.insert(0, "Risks and their differences are proportions.")
    has_plain = any(name.startswith("unadjusted") for name in estimates.names)
    if has_plain and estimand_of(record) in ("ATT", "ATC", "ATO"):
        notes.append(
            "An unadjusted difference is over all the analysed rows, unlike the others."
        )
    if survival := record.analyses[0].survival:
        mean = "the time without the event up to the horizon"
        if survival.labels[COMPETING]:
            mean = (
                "not time alive, but the horizon less the time lost to this event alone"
            )
            notes.insert(1, "The hazard ratio is of subdistribution hazards.")
        notes.insert(1, f"A restricted mean is {mean}, in {_unit_of_time(draft)}.")
    caption = f"Estimates for {quantity_of(record, label)}"
    if record.analyses[0].survival:
        caption += f", over {people_of(record)}"
    elif narrowed := narrowing_of(record):
        caption += f", in those{narrowed}"
    draft.table(caption, head, rows, " ".join(notes))


def _follow_up(draft: Draft) -> None:
    from causalcal.present.survival_summary import course_rows

    record, label = draft.record, draft.label
    survival, courses = (
        required(record.analyses[0].survival),
        course_rows(record.analyses),
    )
    rows = [GridRow(stub, cells) for stub, *cells in courses]
    head = ["", *map(label.arm, record.data.groups)]
    estimator = "Aalen-Johansen" if survival.labels[COMPETING] else "Kaplan-Meier"
    note = (
        f"The event is {event(survival, label)}, and the horizon is "
        f"{horizon_of(survival)}. Times are in {_unit_of_time(draft)}. The "
        f"risk is the {estimator} estimate."
    )
    if courses != course_rows(record.analyses[:1]):
        note += " All are means over the imputations."
    draft.table("Follow-up, before weighting", head, rows, note)
    draft.figure(
        f"The adjusted risk of {event(survival, label)}, over {people_of(record)}. The "
        "numbers at risk are not weighted, and include those whose follow-up ends just then.",
        lambda: draft.result.plot_curves(labels=label),
    )


def add(draft: Draft) -> None:
    draft.heading("Estimates")
    _effects_table(draft)
    if draft.record.analyses[0].survival:
        _follow_up(draft)
        return
    result = draft.result
    draft.figure(
        "The estimates, with 95% intervals.",
        lambda: result.plot_effects(result._headline, labels=draft.label),
    )
