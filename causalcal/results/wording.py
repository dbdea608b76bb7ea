"""What a summary says of its question, and of its method."""

from dataclasses import dataclass, field

from causalcal.storage.records import AnalysisRecord, Record, present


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
    "loss do not imply that, so prefer fit_adaptive()."
)


def assumptions(
    wording: Wording, record: Record, analysis: AnalysisRecord
) -> list[str]:
    either = "either the propensity model or the outcome model is right"
    model = (
        wording.model
        or {
            "rcal": either
            if (wording.family or analysis.family) == "gaussian"
            else "the propensity model is right, even if the outcome model is not",
            "rml": "both the propensity model and the outcome model are right",
            "rwcal": "the outcome model is right, even if the propensity model is not",
            "two-step": either,
        }[analysis.method]
    )
    notes = [f"{'; '.join(wording.meanings)}."] if wording.meanings else []
    notes += [*wording.tests, *wording.findings]
    if exposure := record.data.exposure:
        notes.append(
            f"The means are rates per unit of {exposure!r}, or per day of a duration, and a "
            "risk_ratio is a rate ratio. Each row counts by its exposure, in the balance and "
            "Table 1 too."
        )
    if any(own.data.lost for own in record.analyses):
        notes.append(_LOST)
    units = "clusters" if record.data.clusters else "rows"
    if record.data.strata:
        units += " that were drawn with replacement within each stratum"
    notes.append(
        f"The intervals hold in large samples if {model}. They also assume "
        f"{wording.assumes}, independent {units}, "
        "and that few of the columns matter."
    )
    if analysis.adaptive:
        notes.append(
            "fit_adaptive searched for bends and interactions, and design.added lists those "
            "that it added. The intervals take them as given, which rests on simulation."
        )
    if present(record.effects).cov_type == "HC3":
        notes.append(
            "HC3 standard errors approximate the jackknife. They rest on simulation, and "
            "not on a theorem."
        )
    return notes
