"""What only a study's authors know. The topics follow STROBE and TARGET."""

from collections.abc import Mapping, Sequence
from typing import Any

from causalcal.errors import InputError, listing, sentence, show
from causalcal.present.report.document import Heading, Paragraph, Part

# By key, its heading, and what it should say.
_TOPICS = {
    "question": ("Question", "the causal question, and what was specified beforehand"),
    "setting": (
        "Setting",
        "the design, the source of the data, the places and the dates",
    ),
    "eligibility": (
        "Eligibility",
        "who could enter, and how that was found in the data",
    ),
    "treatment": (
        "Treatment",
        "the strategies that were compared, and how each was recorded",
    ),
    "assignment": (
        "Assignment",
        "how the arms were drawn and concealed, and who was blind",
    ),
    "time_zero": (
        "Time zero",
        "when follow-up began, and how eligibility and treatment met it",
    ),
    "follow_up": ("Follow-up", "when it ended, and why people were lost"),
    "outcome": ("Outcome", "how it was defined and measured"),
    "covariates": (
        "Covariates",
        "why these, and that all were measured before the treatment",
    ),
    "sample_size": ("Sample size", "how it was arrived at"),
    "limitations": (
        "Limitations",
        "the likely biases, and whom the results may not apply to",
    ),
    "registration": (
        "Registration",
        "the protocol, ethical approval, and access to the data",
    ),
    "funding": ("Funding", "its source and role, and any conflicts of interest"),
}


def checked(study: Any) -> dict[str, str]:
    """Without those that are blank."""
    if study is None:
        return {}
    if not isinstance(study, Mapping):
        raise InputError(
            "study must be a dict of your own sentences, such as {'question': 'Does it "
            f"help?'}}, not {show(study)}."
        )
    for key, text in study.items():
        if key != "title" and key not in _TOPICS:
            raise InputError(
                f"study has no topic {show(key)}. Use {listing(['title', *_TOPICS], 20)}."
            )
        if not isinstance(text, str):
            raise InputError(f"study[{key!r}] must be text, not {show(text)}.")
    return {key: text for key, text in study.items() if text.strip()}


def as_told(study: Mapping[str, str]) -> list[Part]:
    told = [
        Paragraph(study[key], lead=f"{heading}.")
        for key, (heading, _) in _TOPICS.items()
        if key in study
    ]
    return [Heading("The study"), *told] if told else []


def still_to_add(
    study: Mapping[str, str], others: Sequence[str], is_trial: bool
) -> list[Part]:
    """`others` are what this kind of analysis needs said."""
    skipped = {*study, "time_zero" if is_trial else "assignment"}
    items = [
        Paragraph(f"{sentence(wanted)}.", "item", f"{heading}.")
        for key, (heading, wanted) in _TOPICS.items()
        if key not in skipped
    ]
    items += [Paragraph(f"{sentence(text)}.", "item") for text in dict.fromkeys(others)]
    return [Heading("For the authors to add"), *items] if items else []
