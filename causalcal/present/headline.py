"""The one sentence that gives a result's effect in its outcome's units."""

import math
from typing import Any

from causalcal._digits import beside
from causalcal.errors import joined
from causalcal.inference.weak_instrument import is_weak, robust_set
from causalcal.notes import Note
from causalcal.present.descriptions import Effect, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.storage.records import Record

_MOST_LISTED = 3


def narrowing_of(record: Record) -> str:
    """What to say after "those", if a subset, a landmark or trimming left some out."""
    said = ""
    if (flow := record.data.flow) and flow.is_narrowed:
        said = (
            f" in the subset ({flow.condition})" if flow.condition else " in the subset"
        )
    if (survival := record.analyses[0].survival) and survival.landmark:
        said += " still followed at the landmark"
    if record.trimming and record.trimming.count:
        said += " left after trimming"
    return said


def people_of(effect: Effect, record: Record) -> str:
    """Whom an effect, and any others of its kind, are averages over."""
    within = "" if effect.subgroup is None else " in each subgroup"
    return f"{effect.population}{narrowing_of(record)}{within}"


def _with_interval(
    result: Any, effect: Effect, alpha: float, scale: float, unit: str, sign: str
) -> str:
    row, level = (
        scale * result._table(effect.estimate(), alpha).iloc[0],
        f"{100 - 100 * alpha:g}%",
    )
    error, numbers = row["std_err"], row[["estimate", "ci_lower", "ci_upper"]]
    if not (effect.quotient and is_weak(parts := effect.quotient())):
        estimate, low, high = beside(error, *numbers, sign=sign)
        return f"{estimate}{unit} ({level} CI {low} to {high})"
    # The usual interval would mislead, so the robust one stands in its place.
    (piece, *others), ends = robust_set(parts, alpha), "has no ends"
    if not others and all(map(math.isfinite, piece)):
        low, high = beside(error, *(scale * end for end in piece), sign=sign)
        ends = f"is {low} to {high}"
    (estimate,) = beside(error, row["estimate"], sign=sign)
    return f"{estimate}{unit} (the {level} CI that allows for a weak instrument {ends})"


def in_units(label: PlainWords) -> tuple[int, str, str]:
    """What a sentence multiplies by, and the units of its means and of its changes."""
    if label.measure in ("risk", "probability"):
        return 100, "%", " percentage points"
    return 1, "", ""


def change_of(result: Any, effect: Effect, label: PlainWords, alpha: float) -> str:
    scale, _, unit = in_units(label)
    return _with_interval(result, effect, alpha, scale, unit, "+")


def _finding(result: Any, wording: Wording, label: PlainWords, alpha: float) -> str:
    effects: list[Effect] = result._main
    first, (scale, of_means, _) = effects[0], in_units(label)
    people = people_of(first, result._record)
    if first.estimate().scales == ["mean"]:
        mean = _with_interval(result, first, alpha, scale, of_means, "-")
        return f"Over {people}, {wording.quantity} is estimated at {mean}."

    def placed(effect: Effect) -> str:
        return (
            f"{change_of(result, effect, label, alpha)} {label.place(effect)}".rstrip()
        )

    if len(effects) > _MOST_LISTED:
        least, most = (
            end(effects, key=lambda effect: effect.estimate().values[0])
            for end in (min, max)
        )
        change = f"between {placed(least)} and {placed(most)}"
    else:
        change = joined(list(map(placed, effects)))
    if len(effects) == 1 and first.means:
        means = scale * result._named(first.means).values
        before, after = beside(scale * first.estimate().std_err[0], *means)
        change += f", from {before}{of_means} to {after}{of_means}"
    return (
        f"On average over {people}, {wording.treatment} is estimated to change "
        f"{wording.quantity} by {change}."
    )


def headline(
    result: Any, wording: Wording, label: PlainWords, notes: list[Note], alpha: float
) -> str:
    finding = _finding(result, wording, label, alpha)
    if wording.opening:
        finding = f"{wording.opening(result, alpha)} {finding}"
    return with_doubt(finding, notes)


def with_doubt(finding: str, notes: list[Note]) -> str:
    """It will be quoted, so it carries any doubt that the warnings above it raise."""
    if any(note.severity == "doubt" for note in notes):
        return f"{finding[:-1]}, but see the warnings."
    return finding
