"""The sections of a report, in order."""

from typing import Any

from causalcal.errors import DataWarning
from causalcal.notes import Note
from causalcal.present.descriptions import Wording, explanations
from causalcal.present.figures import pyplot
from causalcal.present.headline import headline
from causalcal.present.plain_words import PlainWords
from causalcal.present.report import (
    comparability,
    covariate_table,
    estimates_section,
    hidden_confounding,
    methods_paragraph,
    row_flow,
)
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


def _opening(draft: Draft, notes: list[Note]) -> list[Part]:
    parts: list[Part] = [
        Paragraph(f"Warning: {draft.label.in_report(note.text)}", "warning")
        for note in notes
        if note.is_warning
    ]
    parts.append(
        Paragraph(
            headline(draft.result, draft.wording, draft.label, notes, ALPHA), "finding"
        )
    )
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


def contents(result: Any, label: PlainWords) -> Document:
    pyplot()
    draft = Draft(result, label, result._wording(result._record, label))
    with caught_warnings() as caught:
        row_flow.add(draft)
        covariate_table.add(draft)
        row_flow.add_gaps(draft)
        estimates_section.add(draft)
        comparability.add(draft)
        (draft.wording.robustness or hidden_confounding.add)(draft)
    notes = list(dict.fromkeys(result._notes() + _told(caught)))
    references = methods_paragraph.add(draft)
    draft.heading("Notes")
    remarks = [note.text for note in notes if not note.is_warning]
    for text in (*explanations(draft.wording, draft.record), *remarks):
        draft.parts.append(Paragraph(label.in_report(text), "item"))
    draft.heading("References")
    draft.parts += [Paragraph(text, "item") for text in references]
    comparability.add_terms(draft)
    return Document(_title(draft.wording), [*_opening(draft, notes), *draft.parts])
