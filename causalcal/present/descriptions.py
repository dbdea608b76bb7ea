"""What effects and questions say of themselves. Views read this, and know no question."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from causalcal.inference.estimates import EffectScale, Estimates
from causalcal.notes import Code, Fact, Text, fill
from causalcal.storage.records import Record, required

EVERYONE = "everyone"
TWO_ARMS = "no unmeasured confounding, overlap between the arms"
A_TRIAL = (
    "that everyone who was randomized is analysed in that arm or was lost by chance"
)


class Arm(Fact):
    """Its name, for which the user may have a label or a word of their own."""


@dataclass(frozen=True)
class Title(Fact):
    """A name such as "ATE". It reads as its `words`, unless the user has labelled it."""

    words: str


@dataclass(frozen=True)
class Effect:
    """One estimate. `estimate` gives its numbers and scale, or raises an `InputError`."""

    name: str
    # What a reader calls it. A `Text` may have an `Arm` or a `Title` in it.
    words: str
    estimate: Callable[[], Estimates]
    # Whom it is an average over. None is for the rows as they come.
    population: str | None = EVERYONE
    # Effects with the same unit share their digits and their axis. The outcome's is "".
    unit: str = ""
    # For a difference, the names of the means without and with treatment.
    means: tuple[str, str] | None = None
    # For a quotient that may be weakly identified: its top, its bottom and itself, together.
    quotient: Callable[[], Estimates] | None = None
    # Whether `effects()` has it unasked, and whether a report has it though `params` does not.
    listed: bool = True
    reported: bool = False
    # Where it lies. `kind` is its name without that, and `within` its name in its subgroup.
    arm: str | None = None
    subgroup: str | None = None
    kind: str = ""
    within: str = ""


@dataclass(frozen=True)
class Wording:
    """A question's sentences, with the user's labels in those that a report prints."""

    # The summary's title, the lines of its head, and its notes on what the effects mean.
    title: str
    header: list[tuple[str, str]]
    method: list[tuple[str, str]]
    meanings: list[str]
    # What the intervals assume beyond the models.
    assumes: str
    # As in "the average effect (ATE) of `compared` on `quantity`", such as "the mean of y".
    estimand: str
    compared: str
    quantity: str
    # A title's word for the outcome, and the headline's for the treatment.
    outcome: str
    treatment: str
    # The sentences of the methods: on the question, on the outcome model, and after the models.
    asked: list[str]
    outcome_model: list[str]
    afterwards: list[str] = field(default_factory=list)
    # What a paper must say, and a result cannot know.
    to_add: list[str] = field(default_factory=list)
    # How to read the effects, in any view. Then the notes under a report's tables.
    findings: list[str] = field(default_factory=list)
    estimates_notes: list[str] = field(default_factory=list)
    weights_note: str = ""
    # Whether the caption of the estimates must say whom they are over.
    caption_has_population: bool = False
    # The groups' numbers of rows, if they are not to be named as the groups are.
    counts: dict[str, int] | None = None
    # The family that decides which model must be right, if it is not the outcome's.
    family: str | None = None
    # Which model must be right, if the method does not decide that.
    model: str | None = None
    # By unit and scale, a forest plot's axis, if it is not that of the outcome.
    axes: Mapping[tuple[str, EffectScale], str] = field(default_factory=dict)
    # A table of its own for the summary, with its head first.
    table: list[list[str]] = field(default_factory=list)
    # The headline's first sentence, for a result and its alpha, before that of the main effect.
    opening: Callable[[Any, float], str] | None = None
    # Adds its own tables and figures to a report's draft, for a result and its place in words.
    exhibits: Callable[[Any, Any, str], None] | None = None
    # Adds a section of its own to a draft, in place of that on hidden confounding.
    robustness: Callable[[Any], None] | None = None


@dataclass(frozen=True)
class Facts:
    """What a summary sets beside the effects. The sizes and events are by arm."""

    unadjusted: dict[str, float]
    largest_smd: float | None
    effective_sizes: dict[str, float]
    events: dict[str, float]
    # A heading and a count, for those who were not seen to the end, if not "lost" outcomes.
    losses: tuple[str, float] | None = None


_LOST = (
    "Rows that lack the outcome were kept. This assumes that it is missing at random, given "
    "the arm and the covariates. The propensity models are then right if the arms, split into "
    "observed and lost, follow one multinomial logit. Separate logits for treatment and for "
    "loss do not imply that"
)


def small_effects_in(record: Record) -> int:
    """The most columns that one of its analyses adjusted for together."""
    return max(required(member.analysis).small_effects for member in record.analyses)


def has_known_odds(record: Record) -> bool:
    """Whether it is a trial that needed no propensity fit, as one that lost outcomes does."""
    return record.data.randomized and not any(
        part.data.lost for part in record.analyses
    )


def assumptions(wording: Wording, record: Record) -> str:
    analysis = required(record.analyses[0].analysis)
    either = "either the propensity model or the outcome model is right"
    by_method = {
        "rcal": "the propensity model is right, even if the outcome model is not",
        "rml": "both the propensity model and the outcome model are right",
        "rwcal": "the outcome model is right, even if the propensity model is not",
        "two-step": either,
    }
    if (wording.family or analysis.family) == "gaussian":
        by_method["rcal"] = either
    units = "clusters" if record.data.clusters else "rows"
    if record.data.strata:
        units += " that were drawn with replacement within each stratum"
    model = wording.model or by_method[analysis.method]
    if has_known_odds(record):
        model = wording.model or (
            "the arms were randomized as stated, even if the outcome model is wrong"
        )
        return (
            f"The intervals hold in large samples if {model}. "
            f"They also assume independent {units}, and {wording.assumes}."
        )
    covariates = "only a few of the covariates matter much"
    if small_effects_in(record):
        covariates = "the many small effects are about linear, and alike in all arms"
    text = (
        f"The intervals hold in large samples if {model}. "
        f"They also assume {wording.assumes}, independent {units}, and that {covariates}."
    )
    if any(member.data.design.added for member in record.analyses):
        text += " They do not allow for the search for terms."
    return text


def explanations(wording: Wording, record: Record) -> list[str]:
    """How to read the effects, beyond what each means."""
    notes = list(wording.findings)
    if count := small_effects_in(record):
        notes.append(
            Text(
                f"Up to {count:,} columns may each matter a little, so they were adjusted for "
                "together.",
                Code(" smd_whole in balance() has what is left of their differences."),
            )
        )
    if exposure := record.data.exposure:
        notes.append(
            fill(
                "The means are rates per unit of {column!r}{day}{ratio}. "
                "Each row counts by its exposure, in {where} too.",
                column=exposure,
                day=Code(
                    ", or per day of a duration", ", the day" * record.data.per_day
                ),
                where=Code(
                    "the balance and Table 1", "any Table 1 and balance of this outcome"
                ),
                ratio=Code(", and a risk_ratio is a rate ratio"),
            )
        )
    if any(member.data.lost for member in record.analyses):
        adaptive = required(record.analyses[0].analysis).adaptive
        notes.append(
            Text(_LOST, Code("" if adaptive else ", so prefer fit_adaptive()"), ".")
        )
    return notes
