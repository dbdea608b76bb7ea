"""The sections of a report, in order."""

from dataclasses import replace
from typing import Any

from causalcal.errors import DataWarning
from causalcal.notes import Note
from causalcal.present import survival_wording
from causalcal.present.figures import pyplot
from causalcal.present.headline import compared_in, headline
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
from causalcal.present.wording import explanations
from causalcal.scale.parallel import caught_warnings
from causalcal.storage.records import Record

_NO_FONT = Note.of(
    "no_font",
    "No installed font has some of the characters in the names or labels, so the figures show "
    "boxes for them.",
    "Install a font for that script, such as one of the Noto family.",
    "caution",
    UserWarning,
)


def _title(record: Record, label: PlainWords) -> str:
    data, outcome = record.data, label(record.data.response)
    if not (data.treatment or data.arms):
        return f"The population mean of {outcome}"
    if survival := record.analyses[0].survival:
        outcome = survival_wording.event(survival, label)
    by = f", by {' and '.join(map(label, data.by))}" if data.by else ""
    return f"The effect of {compared_in(record, label)} on {outcome}{by}"


def _opening(draft: Draft, notes: list[Note]) -> list[Part]:
    parts: list[Part] = [
        Paragraph(f"Warning: {draft.label.in_report(note.text)}", "warning")
        for note in notes
        if note.is_warning
    ]
    parts.append(
        Paragraph(headline(draft.record, draft.label, notes, ALPHA), "finding")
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
    draft = Draft(result, label)
    with caught_warnings() as caught:
        row_flow.add(draft)
        covariate_table.add(draft)
        estimates_section.add(draft)
        comparability.add(draft)
        hidden_confounding.add(draft)
    notes = list(dict.fromkeys(result._notes() + _told(caught)))
    references = methods_paragraph.add(draft)
    draft.heading("Notes")
    wording = replace(result._wording(), tests=[])
    remarks = [note.text for note in notes if not note.is_warning]
    for text in (*explanations(wording, draft.record), *remarks):
        draft.parts.append(Paragraph(label.in_report(text), "item"))
    draft.heading("References")
    draft.parts += [Paragraph(text, "item") for text in references]
    comparability.add_terms(draft)
    return Document(
        _title(draft.record, label), [*_opening(draft, notes), *draft.parts]
    )
