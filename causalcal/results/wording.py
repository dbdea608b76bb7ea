"""What a summary says of its question, and of its method."""

from dataclasses import dataclass, field

from causalcal.storage.records import EffectRecord


@dataclass(frozen=True)
class Wording:
    """A question's title, what its effects mean, and what it assumes beyond its models."""

    title: str
    meanings: list[str]
    assumes: str
    # More lines for the head of the summary, and what to print under its effects.
    header: list[tuple[str, str]] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    # The groups' numbers of rows, if they are not to be named as the groups are.
    counts: dict[str, int] | None = None
    # The family that decides which model must be right, if it is not the outcome's.
    family: str | None = None


TWO_ARMS = "no unmeasured confounding, overlap between the arms"
LOST = (
    "Rows that lack the outcome were kept. This assumes that it is missing at random, given "
    "the arm and the covariates. The propensity models are then right if the arms, split into "
    "observed and lost, follow one multinomial logit. Separate logits for treatment and for "
    "loss do not imply that, so prefer fit_adaptive()."
)


def assumptions(wording: Wording, record: EffectRecord, clustered: bool) -> list[str]:
    either = "either the propensity model or the outcome model is right"
    model = {
        "rcal": either
        if (wording.family or record.family) == "gaussian"
        else "the propensity model is right, even if the outcome model is not",
        "rml": "both the propensity model and the outcome model are right",
        "rwcal": "the outcome model is right, even if the propensity model is not",
        "two-step": either,
    }[record.method]
    notes = [f"{'; '.join(wording.meanings)}."] if wording.meanings else []
    notes += wording.findings
    notes.append(
        f"The intervals hold in large samples if {model}. They also assume "
        f"{wording.assumes}, independent {'clusters' if clustered else 'rows'}, and that "
        "few of the columns matter."
    )
    if record.adaptive:
        notes.append(
            "fit_adaptive searched for bends and interactions, and design.added lists those "
            "that it added. The intervals take them as given, which rests on simulation."
        )
    if record.cov_type == "HC3":
        notes.append(
            "HC3 standard errors approximate the jackknife. They rest on simulation, and "
            "not on a theorem."
        )
    return notes
