"""What a summary and the plots say of times to an event."""

import re

from causalcal._digits import amount
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT
from causalcal.errors import listing
from causalcal.present.labels import Labeller
from causalcal.present.vocabulary import is_word
from causalcal.present.wording import TWO_ARMS, Wording
from causalcal.storage.records import Record, SurvivalRecord, required

_PEOPLE = {
    "ATE": "everyone",
    "ATT": "the treated",
    "ATC": "the untreated",
    "ATO": "those who could have had either treatment",
}
_UNITS = {"hours", "days", "weeks", "months", "years"}
_MODELS = "the models of treatment and of censoring are right, even if that of the event is not"
_CENSORING = (
    "uninformative censoring (among people of the same arm and covariates, those who left had "
    "the same outlook as those who stayed, and some could have stayed until the horizon)"
)


def horizon_of(survival: SurvivalRecord) -> str:
    """Without its unit."""
    return amount(survival.steps.times[-1], 6)


def _horizon(survival: SurvivalRecord) -> str:
    number = horizon_of(survival)
    return f"{number} days" if survival.in_days else number


def unit_of(survival: SurvivalRecord, time: str) -> str | None:
    """`time` is the name or the label of the times, which may name their unit."""
    if survival.in_days:
        return "days"
    named = _UNITS.intersection(re.findall("[a-z]+", time.lower()))
    # Code, such as I(days / 365), changes the unit that it names.
    is_code = re.match(r"[\w.]+\(", time) or re.search(r"[*/]", time)
    return named.pop() if len(named) == 1 and not is_code else None


def by_the_horizon(survival: SurvivalRecord, time: str) -> str:
    number, unit = horizon_of(survival), unit_of(survival, time)
    if unit is None:
        return f"up to {time} = {number}"
    return f"within {number} {unit.removesuffix('s') if number == '1' else unit}"


def _ending(survival: SurvivalRecord, end: int, label: Labeller) -> str:
    """Labels of the status's values stand by themselves, as "death" does."""
    values = [str(value) for value in survival.labels[end]]
    shown = [label.level(survival.status, value) for value in values]
    if not set(shown) & set(values):
        return " or ".join(dict.fromkeys(shown))
    return f"{label(survival.status)} = {' or '.join(shown)}"


def event(survival: SurvivalRecord, label: Labeller) -> str:
    values = [str(value) for value in survival.labels[EVENT]]
    plain = not survival.labels[COMPETING] and values in (["1"], ["1.0"], ["True"])
    return label(survival.status) if plain else _ending(survival, EVENT, label)


def competing(survival: SurvivalRecord, label: Labeller) -> str:
    if not survival.labels[COMPETING]:
        return ""
    return f" (with {_ending(survival, COMPETING, label)} as a competing event)"


def censoring(survival: SurvivalRecord, label: Labeller) -> str | None:
    """What ended follow-up without an event, unless the status has only a code for that."""
    named = [label.level(survival.status, own) for own in survival.labels[CENSORED]]
    return " or ".join(dict.fromkeys(named)) if any(map(is_word, named)) else None


def wording(record: Record) -> Wording:
    survival, (estimand,) = (
        required(record.survival),
        required(record.analysis).weightings,
    )
    competing, unit = survival.labels[COMPETING], "days"
    if not survival.in_days:
        unit = f"the units of {record.data.response!r}"
    mean = "the mean time without the event until then"
    ratio = "The hazard ratio is an average over the time to the horizon"
    header = [("Status", survival.status), ("Event", listing(survival.labels[EVENT]))]
    findings = []
    if competing:
        header.append(("Competing", listing(competing)))
        mean = "the horizon less the mean time lost to this event"
        ratio = "The hazard ratio compares subdistribution hazards, on average to the horizon"
        findings.append(
            "The risks are cumulative incidences: after a competing event, a person cannot "
            "have this one. So a treatment can lower this risk by raising the other. "
            "Report both, each from a fit of its own."
        )
    findings += [
        f"{ratio}. It changes with the horizon unless the hazards are proportional, and "
        "compares whole arms, unlike that of a Cox model with covariates.",
    ]
    return Wording(
        "Survival Effect Results",
        [
            f"For {_PEOPLE[estimand]}, risk0 and risk1 are the chance of the event by the "
            "horizon, without and with treatment",
            f"rmst0 and rmst1 are {mean}, in {unit}",
        ],
        f"{TWO_ARMS if estimand != 'ATO' else 'no unmeasured confounding'}, {_CENSORING}",
        header=[*header, ("Horizon", _horizon(survival)), ("Estimand", estimand)],
        findings=findings,
        model=_MODELS,
    )


def axis(survival: SurvivalRecord, effect: str, scale: str, time: str) -> str:
    """That of a forest plot."""
    if scale == "ratio":
        return "Ratio, treated to control"
    what = f"restricted mean of {time}"
    if effect not in ("rmst0", "rmst1", "rmst_difference"):
        what = f"risk {by_the_horizon(survival, time)}"
    return (
        f"Difference in {what}" if scale == "difference" else what[0].upper() + what[1:]
    )


def curve_axis(kind: str, competing: bool) -> str:
    if kind == "survival":
        return "Adjusted share without this event" if competing else "Adjusted survival"
    risk = "cumulative incidence" if competing else "risk"
    return f"Adjusted {risk}" if kind == "risk" else f"Difference in {risk}"
