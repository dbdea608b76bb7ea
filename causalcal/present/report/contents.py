"""The sections of a report, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from causalcal.errors import DataWarning, joined, plural, sentence
from causalcal.notes import Note
from causalcal.present.descriptions import Wording, explanations
from causalcal.present.figures import pyplot
from causalcal.present.headline import headline, with_doubt
from causalcal.present.plain_words import PlainWords
from causalcal.present.report import (
    comparability,
    covariate_table,
    estimates_section,
    hidden_confounding,
    methods_paragraph,
    outcomes,
    row_flow,
)
from causalcal.present.report import study as authors
from causalcal.present.report.document import Document, Heading, Paragraph, Part
from causalcal.present.report.draft import ALPHA, Draft
from causalcal.scale import caught_warnings

_NO_FONT = Note.of(
    "no_font",
    "No installed font has some of the characters in the names or labels, so the figures show "
    "boxes for them.",
    "Install a font for that script, such as one of the Noto family.",
    "caution",
    UserWarning,
)


def _title(wording: Wording) -> str:
    if not wording.compared:
        return f"The population mean of {wording.outcome}"
    return f"The effect of {wording.compared} on {wording.outcome}"


def _opening(draft: Draft, notes: list[Note], finding: str) -> list[Part]:
    parts: list[Part] = [
        Paragraph(f"Warning: {draft.label.in_report(note.text)}", "warning")
        for note in notes
        if note.is_warning
    ]
    parts.append(Paragraph(finding, "finding"))
    if draft.lacking:
        parts.append(Heading("Not in this report"))
        parts += [Paragraph(text, "item") for text in draft.lacking]
    return parts


def _told(caught: list[Note]) -> list[Note]:
    """Give each warning once. Those about the data are returned, for the report too."""
    # matplotlib has one for each character that its fonts lack.
    given = dict.fromkeys(
        _NO_FONT if note.code == "foreign" and "Glyph" in note.text else note
        for note in caught
    )
    for note in given:
        note.warn()
    return [note for note in given if issubclass(note.category, DataWarning)]


def _begun(result: Any, label: PlainWords) -> Draft:
    """With the people, and their covariates."""
    pyplot()
    draft = Draft(result, label, result._wording(result._record, label))
    row_flow.add(draft)
    covariate_table.add(draft)
    row_flow.add_gaps(draft)
    return draft


def _add_robustness(draft: Draft) -> None:
    if not draft.record.data.randomized:
        (draft.wording.robustness or hidden_confounding.add)(draft)


def _add_the_end(
    drafts: Sequence[Draft], told: Mapping[str, str], notes: list[Note], joint: str = ""
) -> None:
    """There is a draft for each outcome, and they share their parts."""
    first = replace(drafts[0], topic="")
    references = methods_paragraph.add(first, drafts, joint)
    first.heading("Notes")
    by_text: dict[str, list[str]] = {}
    for draft in drafts:
        given = draft.result._notes() if joint else notes
        remarks = [note.text for note in given if not note.is_warning]
        for text in (*explanations(draft.wording, draft.record), *remarks):
            by_text.setdefault(draft.label.in_report(text), []).append(draft.topic)
    for text, topics in by_text.items():
        lead = f"{joined(topics)}." if len(topics) < len(drafts) else ""
        first.parts.append(Paragraph(text, "item", lead))
    first.heading("References")
    first.parts += [Paragraph(text, "item") for text in references]
    comparability.add_terms(first)
    others = [text for draft in drafts for text in draft.wording.to_add]
    first.parts += authors.still_to_add(told, others, first.record.data.randomized)


def contents(result: Any, label: PlainWords, study: Any) -> Document:
    told, label = authors.checked(study), label.for_a_report()
    with caught_warnings() as caught:
        draft = _begun(result, label)
        estimates_section.add(draft)
        comparability.add(draft)
        _add_robustness(draft)
    notes = list(dict.fromkeys(result._notes() + _told(caught)))
    _add_the_end([draft], told, notes)
    finding = headline(result, draft.wording, label, notes, ALPHA)
    return Document(
        told.get("title") or _title(draft.wording),
        [*_opening(draft, notes, finding), *authors.as_told(told), *draft.parts],
    )


def of_outcomes(
    combined: Any, each: Sequence[outcomes.Outcome], study: Any
) -> Document:
    told = authors.checked(study)
    each = [replace(one, label=one.label.for_a_report()) for one in each]
    whose = (
        f"The flow, Table 1 and any balance are those of the analysis of {each[0].title}. "
        "The table of estimates has the number of people in each of the others."
    )
    with caught_warnings() as caught:
        first = _begun(each[0].result, each[0].label)
        first.parts.insert(1, Paragraph(whose))
        outcomes.add(first, combined, each)
        comparability.add(first)
        drafts = [
            first.about(one.result, one.label, sentence(one.title)) for one in each
        ]
        for draft, one in zip(drafts, each, strict=True):
            estimates_section.add(draft, with_forest=False)
            if not one.is_control:
                _add_robustness(draft)
    notes = list(dict.fromkeys(combined._notes() + _told(caught)))
    _add_the_end(drafts, told, notes, outcomes.methods(each))
    count = plural(sum(not one.is_control for one in each), "outcome")
    finding = with_doubt(outcomes.finding(each, ALPHA), notes)
    return Document(
        told.get("title") or f"The effect of {first.wording.compared} on {count}",
        [*_opening(first, notes, finding), *authors.as_told(told), *first.parts],
    )
