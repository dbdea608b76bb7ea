"""What a summary says of its question, and of its method."""

from dataclasses import dataclass, field

from causalcal.notes import Code, Text, fill
from causalcal.storage.records import Record, required


@dataclass(frozen=True)
class Wording:
    """A question's title, what its effects mean, and what it assumes beyond its models."""

    title: str
    meanings: list[str]
    assumes: str
    # More lines for the head of the summary, and what to print under its effects.
    header: list[tuple[str, str]] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    # Before those come the findings that have this result's own numbers.
    tests: list[str] = field(default_factory=list)
    # The groups' numbers of rows, if they are not to be named as the groups are.
    counts: dict[str, int] | None = None
    # The family that decides which model must be right, if it is not the outcome's.
    family: str | None = None
    # Which model must be right, if the method does not decide that.
    model: str | None = None


@dataclass(frozen=True)
class Facts:
    """What a summary sets beside the effects. The sizes and events are by arm."""

    unadjusted: dict[str, float]
    largest_smd: float | None
    effective_sizes: dict[str, float]
    events: dict[str, float]


TWO_ARMS = "no unmeasured confounding, overlap between the arms"
OVERLAP_MODEL = (
    "the propensity model is right, or if the effect is constant and the outcome model "
    "is right"
)
_LOST = (
    "Rows that lack the outcome were kept. This assumes that it is missing at random, given "
    "the arm and the covariates. The propensity models are then right if the arms, split into "
    "observed and lost, follow one multinomial logit. Separate logits for treatment and for "
    "loss do not imply that"
)


def small_effects_in(record: Record) -> int:
    """The most columns that one of its analyses adjusted for together."""
    return max(required(own.analysis).small_effects for own in record.analyses)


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
    covariates = "only a few of the covariates matter much"
    if small_effects_in(record):
        covariates = "the many small effects are about linear, and alike in all arms"
    text = (
        f"The intervals hold in large samples if {model}. "
        f"They also assume {wording.assumes}, independent {units}, and that {covariates}."
    )
    if any(own.data.design.added for own in record.analyses):
        text += " They do not allow for the search for terms."
    return text


def explanations(wording: Wording, record: Record) -> list[str]:
    """How to read the effects, beyond what each means."""
    notes = [*wording.tests, *wording.findings]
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
                "The means are rates per unit of {column!r}, or per day of a duration{ratio}. "
                "Each row counts by its exposure, in the balance and Table 1 too.",
                column=exposure,
                ratio=Code(", and a risk_ratio is a rate ratio"),
            )
        )
    if any(own.data.lost for own in record.analyses):
        adaptive = required(record.analyses[0].analysis).adaptive
        notes.append(
            Text(_LOST, Code("" if adaptive else ", so prefer fit_adaptive()"), ".")
        )
    return notes
