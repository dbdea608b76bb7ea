"""What the summary, the report and the plots say of times to an event."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from causalcal._digits import amount
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT
from causalcal.errors import joined, listing, sentence
from causalcal.inference.estimates import EffectScale
from causalcal.present.descriptions import Wording
from causalcal.present.headline import people_of
from causalcal.present.labels import Labeller
from causalcal.present.report.document import GridRow
from causalcal.present.report.draft import Draft
from causalcal.present.report.how_fitted import lasso_or_not
from causalcal.present.vocabulary import is_word
from causalcal.results.analysis import POPULATIONS
from causalcal.storage.records import Record, SurvivalRecord, required

# By the attribute of a `Course`, its line and its format.
_LINES = {
    "events": ("Events by the horizon", ".0f"),
    "competing": ("Competing events", ".0f"),
    "censored": ("Censored before the horizon", ".0f"),
    "followed": ("Followed to it without an event", ".0f"),
    "risk": ("Unadjusted risk", ".3f"),
    "median_follow_up": ("Median follow-up (reverse Kaplan-Meier)", None),
    "median_time": ("Median time to any event or censoring", None),
}
_UNITS = {"hours", "days", "weeks", "months", "years"}
_MODELS = "the models of treatment and of censoring are right, even if that of the event is not"
_MODEL_OF_A_TRIAL = (
    "the arms were randomized as stated, and the model of censoring or that of the event is "
    "right"
)
_FROM_THE_LANDMARK = "Lengths of time count from the landmark."
_CENSORING = (
    "uninformative censoring (among people of the same arm and covariates, those who left had "
    "the same outlook as those who stayed, and some could have stayed until the horizon)"
)


def _horizon(survival: SurvivalRecord) -> str:
    """Without its unit."""
    return amount(survival.landmark + survival.steps.times[-1], 6)


def _unit(survival: SurvivalRecord, time: str) -> str | None:
    """`time` is the name or the label of the times, which may name their unit."""
    if survival.in_days:
        return "days"
    named = _UNITS.intersection(re.findall("[a-z]+", time.lower()))
    # Code, such as I(days / 365), changes the unit that it names.
    is_code = re.match(r"[\w.]+\(", time) or re.search(r"[*/]", time)
    return named.pop() if len(named) == 1 and not is_code else None


def _by_the_horizon(survival: SurvivalRecord, time: str) -> str:
    number, unit = _horizon(survival), _unit(survival, time)
    if start := survival.landmark:
        span = f"from {amount(start, 6)} to {number}"
        return f"{span} {unit}" if unit else f"for {time} {span}"
    if unit is None:
        return f"up to {time} = {number}"
    return f"within {number} {unit.removesuffix('s') if number == '1' else unit}"


def _ending(survival: SurvivalRecord, end: int, label: Labeller) -> str:
    """Labels of the status's values stand by themselves, as "death" does."""
    values = [str(value) for value in survival.labels[end]]
    shown = [label.level(survival.status, value) for value in values]
    if all(label.has_level(survival.status, value) for value in values):
        return " or ".join(dict.fromkeys(shown))
    return f"{label(survival.status)} = {' or '.join(shown)}"


def _event(survival: SurvivalRecord, label: Labeller) -> str:
    values = [str(value) for value in survival.labels[EVENT]]
    plain = not survival.labels[COMPETING] and values in (["1"], ["1.0"], ["True"])
    return label(survival.status) if plain else _ending(survival, EVENT, label)


def _unit_of_time(record: Record, label: Labeller) -> str:
    time = label(record.data.response)
    return _unit(required(record.survival), time) or f"the units of {time}"


def _by_arm(record: Record, what: str) -> list[float]:
    if what == "risk":
        plain = required(record.descriptives).unadjusted
        risks = required(record.effects).shown[: len(record.data.groups)]
        return list(plain.select(risks).values)
    return [getattr(course, what) for course in required(record.survival).courses]


def _cell(value: float, spec: str | None) -> str:
    if np.isnan(value):
        return "not reached"
    return format(value, spec) if spec else amount(value, 3, commas=False)


def _courses(records: Sequence[Record], in_report: bool = False) -> list[list[str]]:
    """What became of each arm, on average over these imputations."""
    rows, lines = [], dict(_LINES)
    if in_report:
        lines["risk"] = lines["risk"][0], ".1%"
        if _by_arm(records[0], "person_time")[0] is not None:
            lines["person_time"] = "Person-time up to the horizon", ",.0f"
    for what, (line, spec) in lines.items():
        if what != "competing" or required(records[0].survival).labels[COMPETING]:
            values = np.mean([_by_arm(record, what) for record in records], axis=0)
            rows.append([line, *(_cell(value, spec) for value in values)])
    return rows


def _add_follow_up(draft: Draft, result: Any, place: str) -> None:
    records, label = result._record.analyses, draft.label
    survival, courses = required(records[0].survival), _courses(records, True)
    event = _event(survival, label)
    estimator = "Aalen-Johansen" if survival.labels[COMPETING] else "Kaplan-Meier"
    note = (
        f"The event is {event}, and the horizon is {_horizon(survival)}. Times are in "
        f"{_unit_of_time(records[0], label)}. The risk is the {estimator} estimate."
    )
    note += f" {_FROM_THE_LANDMARK}" * bool(survival.landmark)
    if courses != _courses(records[:1], True):
        note += " All are means over the imputations."
    draft.table(
        f"Follow-up{place}, before weighting",
        ["", *map(label.arm, records[0].data.groups)],
        [GridRow(stub, cells) for stub, *cells in courses],
        note,
    )
    people = people_of(result._main[0], draft.record)
    draft.figure(
        f"The adjusted risk of {event}{place}, over {people}. The numbers at risk are not "
        "weighted, and include those whose follow-up ends just then.",
        lambda: result.plot_curves(labels=label),
    )


def _hazard_models(whole: Record, competing: bool) -> str:
    ends = ["the event", *["the competing events"] * competing, "censoring"]
    fits = [record.outcome_fits for record in whole.analyses]
    rare = ""
    if any(
        len(hazards) < len(whole.analyses[0].data.groups) * len(ends)
        for hazards in fits
    ):
        rare = ", without covariates where an arm had under five of those"
    return (
        f"In each arm, the hazards of {joined(ends)} were fitted by "
        f"{lasso_or_not(chain(*fits))} Cox regression{rare}. From those, we allowed for "
        "censoring by a doubly robust transformation of the outcome (Rubin and van der Laan "
        "2007)."
    )


def _axes(risk: str, mean: str) -> dict[tuple[str, EffectScale], str]:
    axes: dict[tuple[str, EffectScale], str] = {
        ("ratio", "ratio"): "Ratio, treated to control"
    }
    for unit, what in (("", risk), ("time", mean)):
        axes[unit, "mean"], axes[unit, "difference"] = (
            sentence(what),
            f"Difference in {what}",
        )
    return axes


def wording(usual: Wording, whole: Record, label: Labeller) -> Wording:
    """`usual` is that of any outcome."""
    first = whole.analyses[0]
    survival, (estimand,) = (
        required(first.survival),
        required(first.analysis).weightings,
    )
    time, competing = label(first.data.response), survival.labels[COMPETING]
    event, within = _event(survival, label), _by_the_horizon(survival, time)
    quantity, findings = f"the risk of {event} {within}", []
    header = [
        ("Time", first.data.response),
        *usual.header[1:],
        ("Status", survival.status),
    ]
    header.append(("Event", listing(survival.labels[EVENT])))
    mean = "the mean time without the event until then"
    in_table, notes = "the time without the event up to the horizon", []
    ratio = "The hazard ratio is an average over the time to the horizon"
    if competing:
        quantity += (
            f" (with {_ending(survival, COMPETING, label)} as a competing event)"
        )
        header.append(("Competing", listing(competing)))
        mean = "the horizon less the mean time lost to this event"
        in_table = (
            "not time alive, but the horizon less the time lost to this event alone"
        )
        notes.append("The hazard ratio is of subdistribution hazards.")
        ratio = "The hazard ratio compares subdistribution hazards, on average to the horizon"
        findings.append(
            "The risks are cumulative incidences: after a competing event, a person cannot "
            "have this one. So a treatment can lower this risk by raising the other. "
            "Report both, each from a fit of its own."
        )
    findings.append(
        f"{ratio}. It changes with the horizon unless the hazards are proportional, and "
        "compares whole arms, unlike that of a Cox model with covariates."
    )
    header += [
        ("Horizon", _horizon(survival) + " days" * survival.in_days),
        ("Estimand", estimand),
    ]
    unit = "days" if survival.in_days else f"the units of {first.data.response!r}"
    # What ended follow-up without an event is worth a sentence, unless it is only a code.
    ended = dict.fromkeys(
        label.level(survival.status, v) for v in survival.labels[CENSORED]
    )
    censored = [f"Those recorded as {' or '.join(ended)} were censored."]
    means, risks = "rmst0 and rmst1 are", "risk0 and risk1 are"
    arms, curves = "without and with treatment", "two adjusted curves"
    if first.data.arms:
        means, risks = "each rmst is", "each risk is"
        arms, curves = "had all been given that arm", "adjusted curves"
    worded = replace(
        usual,
        title="Survival Effect Results",
        header=header,
        method=[],
        meanings=[
            f"For {POPULATIONS[estimand][0]}, {risks} the chance of the event by the horizon, "
            + arms,
            f"{means} {mean}, in {unit}",
        ],
        assumes=f"{usual.assumes}, {_CENSORING}",
        quantity=quantity,
        outcome=event,
        asked=usual.asked
        + censored * any(is_word(v) and v.lower() != "censored" for v in ended),
        outcome_model=[_hazard_models(whole, bool(competing))],
        afterwards=[
            "The restricted means and the hazard ratio, which is an average up to that time, "
            f"come from the {curves}."
        ],
        findings=[*usual.findings, *findings],
        estimates_notes=[
            f"A restricted mean is {in_table}, in {_unit_of_time(first, label)}.",
            *notes,
        ],
        caption_has_population=True,
        model=_MODEL_OF_A_TRIAL if first.data.randomized else _MODELS,
        axes=_axes(f"risk {within}", f"restricted mean of {time}"),
        table=[["", *first.data.groups], *_courses(whole.analyses)],
        exhibits=_add_follow_up,
    )
    if not survival.landmark:
        return worded
    column = required(first.data.treatment)[0]
    treatment = "the treatment" if label(column) == column else label(column)
    return _from_the_landmark(worded, survival, time, treatment)


def _from_the_landmark(
    usual: Wording, survival: SurvivalRecord, time: str, treatment: str
) -> Wording:
    number, unit = amount(survival.landmark, 6), _unit(survival, time)
    when = f"{number} {unit}" if unit else f"{time} = {number}"
    design = (
        f"Time starts at a landmark of {when}. Those whose follow-up had ended by then were "
        "left out. The treated are those who had started by then, and the controls all others, "
        "with any who started later."
    )
    return replace(
        usual,
        header=[
            *(entry for entry in usual.header if entry[0] != "Treated label"),
            ("Landmark", number + " days" * survival.in_days),
        ],
        treatment=f"starting {treatment} by the landmark ({when})",
        compared=f"starting {treatment} by the landmark ({when})",
        asked=[*usual.asked, design],
        estimates_notes=[*usual.estimates_notes, _FROM_THE_LANDMARK],
        findings=[
            f"{design} The restricted means and the median times count from the landmark.",
            *usual.findings,
        ],
    )


def curve_axis(kind: str, competing: bool) -> str:
    if kind == "survival":
        return "Adjusted share without this event" if competing else "Adjusted survival"
    risk = "cumulative incidence" if competing else "risk"
    return f"Adjusted {risk}" if kind == "risk" else f"Difference in {risk}"
