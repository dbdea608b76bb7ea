"""The one sentence that gives a result's effect in its outcome's units."""

import math
from typing import Any

import pandas as pd

from causalcal._digits import beside
from causalcal.errors import joined, sentence
from causalcal.inference.weak_instrument import is_weak, robust_set
from causalcal.notes import Note
from causalcal.present import survival_wording
from causalcal.present.plain_words import PlainWords
from causalcal.storage.records import Record, required

_PEOPLE = {
    "ATE": "everyone",
    "ATT": "the treated",
    "ATC": "the untreated",
    "ATO": "those who could have had either treatment",
    "ITT": "those whom the instrument moves",
}
# By a difference, the means without and with treatment.
_MEANS = {
    "ATE": ["mu0", "mu1"],
    "ATT": ["nu0", "nu1"],
    "ATO": ["overlap0", "overlap1"],
    "risk_difference": ["risk0", "risk1"],
}
_MOST_LISTED = 3


def estimand_of(record: Record) -> str:
    """That of the first effect, and of the default weights."""
    weightings = required(record.analyses[0].analysis).weightings
    return next(iter(weightings)).partition("[")[0]


def comparisons_of(record: Record) -> list[str | None]:
    """The estimands whose weights the diagnostics cover. Each arm's ATT has its own."""
    weightings = required(record.analyses[0].analysis).weightings
    return list(weightings) if record.data.arms and "ATE" not in weightings else [None]


def narrowing_of(record: Record) -> str:
    """What to say after "those", if a subset or trimming left some out."""
    said = ""
    if (flow := record.data.flow) and flow.is_narrowed:
        said = (
            f" in the subset ({flow.condition})" if flow.condition else " in the subset"
        )
    if record.trimming and record.trimming.count:
        said += " left after trimming"
    return said


def people_of(record: Record) -> str:
    """Whom the first effect is an average over."""
    people = _PEOPLE.get(estimand := estimand_of(record), "everyone")
    if record.data.arms and estimand == "ATT":
        people = "those who were given each treatment"
    people += narrowing_of(record)
    return people + " in each subgroup" if record.data.by else people


def quantity_of(record: Record, label: PlainWords) -> str:
    """What an effect is a change in."""
    data, outcome = record.data, label(record.data.response)
    if survival := record.analyses[0].survival:
        event = survival_wording.event(survival, label)
        risk = (
            f"the risk of {event} {survival_wording.by_the_horizon(survival, outcome)}"
        )
        return risk + survival_wording.competing(survival, label)
    per = ""
    if data.exposure:
        per = " per day" if data.per_day else f" per unit of {label(data.exposure)}"
    return f"the {label.measure} of {outcome}{per}"


def named_arms(record: Record, label: PlainWords) -> str | None:
    """As in "surgery against pill", if there are two arms that have names of their own."""
    arms = label.arm("treated"), label.arm("control")
    if record.data.arms or record.data.instrument or arms == ("treated", "control"):
        return None
    return " against ".join(arms)


def compared_in(record: Record, label: PlainWords) -> str:
    """What a title says that it gives the effect of."""
    name = label(required(record.data.treatment or record.data.arms)[0])
    if (arms := named_arms(record, label)) is None:
        return name
    says_no_more = name.casefold() in ("treatment", label.arm("treated").casefold())
    return arms if says_no_more else f"{name} ({arms})"


def treatment_of(record: Record, label: PlainWords) -> str:
    data = record.data
    if data.arms:
        return f"the treatment (against {label.arm(data.arms[1])})"
    name, treated = required(data.treatment)
    arms = named_arms(record, label) or f"{label(name)} = {treated}"
    return f"the treatment ({arms})"


def _interval(row: Any, scale: float, level: str, sign: str, unit: str) -> str:
    numbers = (scale * row[name] for name in ("estimate", "ci_lower", "ci_upper"))
    estimate, low, high = beside(scale * row["std_err"], *numbers, sign=sign)
    return f"{estimate}{unit} ({level} CI {low} to {high})"


def _weak_instrument(
    record: Record, scale: float, alpha: float, unit: str
) -> str | None:
    """The usual interval would mislead, so the robust one stands in its place."""
    params = required(record.effects).estimates
    if not is_weak(params):
        return None
    late, pieces = params.select(["LATE"]), robust_set(params, alpha)
    error, ends = scale * late.std_err[0], "has no ends"
    if len(pieces) == 1 and all(map(math.isfinite, pieces[0])):
        low, high = beside(error, *(scale * end for end in pieces[0]), sign="+")
        ends = f"is {low} to {high}"
    (estimate,) = beside(error, scale * late.values[0], sign="+")
    level = f"{100 - 100 * alpha:g}%"
    return f"{estimate}{unit} (the {level} CI that allows for a weak instrument {ends})"


def _in_groups(
    record: Record, label: PlainWords, rows: pd.DataFrame, changes: dict[str, str]
) -> str:
    def placed(name: str) -> str:
        group = name.removesuffix("]").partition("[")[2]
        where = (
            f"for {label.subgroup(group)}"
            if record.data.by
            else f"with {label.arm(group)}"
        )
        return f"{changes[name]} {where}"

    if len(rows) <= _MOST_LISTED:
        return joined([placed(name) for name in rows.index])
    least, most = rows["estimate"].idxmin(), rows["estimate"].idxmax()
    return f"between {placed(least)} and {placed(most)}"


def _finding(record: Record, label: PlainWords, alpha: float) -> str:
    effects, level = required(record.effects), f"{100 - 100 * alpha:g}%"
    params = effects.estimates.select(effects.shown)
    table, quantity = params.table(alpha), quantity_of(record, label)
    percent = label.measure in ("risk", "probability")
    scale, of_means, of_changes = (
        (100, "%", " percentage points") if percent else (1, "", "")
    )
    changed = [
        n for n, own in zip(params.names, params.scales, strict=True) if own != "mean"
    ]
    if not changed:
        mean = _interval(table.iloc[0], scale, level, "-", of_means)
        return f"Over {people_of(record)}, {quantity} is estimated at {mean}."
    stem = "LATE" if record.data.instrument else changed[0].partition("[")[0]
    rows = table.loc[[name for name in changed if name.partition("[")[0] == stem]]
    changes = {
        name: _interval(row, scale, level, "+", of_changes)
        for name, row in rows.iterrows()
    }
    if record.data.instrument:
        change = _weak_instrument(record, scale, alpha, of_changes) or changes[stem]
    elif stem in changes:
        means = scale * table.loc[_MEANS[stem], "estimate"]
        before, after = beside(scale * rows["std_err"].iloc[0], *means)
        change = f"{changes[stem]}, from {before}{of_means} to {after}{of_means}"
    else:
        change = _in_groups(record, label, rows, changes)
    return sentence(
        f"on average over {people_of(record)}, {treatment_of(record, label)} is estimated to "
        f"change {quantity} by {change}."
    )


def headline(record: Record, label: PlainWords, notes: list[Note], alpha: float) -> str:
    """It will be quoted, so it carries any doubt that the warnings above it raise."""
    finding = _finding(record, label, alpha)
    if any(note.severity == "doubt" for note in notes):
        return f"{finding[:-1]}, but see the warnings."
    return finding
