"""What a summary says of its question, and of its method."""

from dataclasses import dataclass

from causalcal.storage.records import EffectRecord


@dataclass(frozen=True)
class Wording:
    """A question's title, what its effects mean, and what it assumes beyond its models."""

    title: str
    meanings: list[str]
    assumes: str


def assumptions(wording: Wording, record: EffectRecord, clustered: bool) -> list[str]:
    either = "either the propensity model or the outcome model is right"
    model = {
        "rcal": either
        if record.family == "gaussian"
        else "the propensity model is right, even if the outcome model is not",
        "rml": "both the propensity model and the outcome model are right",
        "rwcal": "the outcome model is right, even if the propensity model is not",
        "two-step": either,
    }[record.method]
    notes = [f"{'; '.join(wording.meanings)}."] if wording.meanings else []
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
