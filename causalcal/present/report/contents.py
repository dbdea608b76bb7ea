"""The sections of a report, in order."""

from dataclasses import replace
from typing import Any

from causalcal.errors import DataWarning, Warned, warn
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
from causalcal.present.report.withheld import without_people
from causalcal.present.wording import explanations
from causalcal.scale.parallel import caught_warnings
from causalcal.storage.records import Record

_NO_FONT = (
    "No installed font has some of the characters in the names or labels, so the figures show "
    "boxes for them. Install a font for that script, such as one of the Noto family."
)


def _title(record: Record, label: PlainWords) -> str:
    data, outcome = record.data, label(record.data.response)
    if not (data.treatment or data.arms):
        return f"The population mean of {outcome}"
    if survival := record.analyses[0].survival:
        outcome = survival_wording.event(survival, label)
    by = f", by {' and '.join(map(label, data.by))}" if data.by else ""
    return f"The effect of {compared_in(record, label)} on {outcome}{by}"


def _opening(draft: Draft, notes: list[str]) -> list[Part]:
    parts: list[Part] = [
        Paragraph(f"Warning: {note}", "warning")
        for note in notes
        if isinstance(note, Warned)
    ]
    parts.append(
        Paragraph(headline(draft.record, draft.label, notes, ALPHA), "finding")
    )
    if draft.lacking:
        parts.append(Heading("Not in this report"))
        parts += [Paragraph(text, "item") for text in draft.lacking]
    return parts


def _told(caught: list[tuple[str, type[Warning]]]) -> list[str]:
    """Give each warning once. Those about the data are returned, for the report too."""
    given = {
        _NO_FONT
        if "missing from" in message and "font" in message
        else message: category
        for message, category in caught
    }
    for message, category in given.items():
        warn(message, category)
    return [
        Warned(text) for text, kind in given.items() if issubclass(kind, DataWarning)
    ]


def contents(result: Any, label: PlainWords) -> Document:
    pyplot()
    draft = Draft(result, label)
    with caught_warnings() as caught:
        row_flow.add(draft)
        covariate_table.add(draft)
        estimates_section.add(draft)
        comparability.add(draft)
        hidden_confounding.add(draft)
    notes = list(map(label.note, dict.fromkeys(result._notes() + _told(caught))))
    notes = without_people(draft, notes)
    references = methods_paragraph.add(draft)
    draft.heading("Notes")
    wording = replace(result._wording(), tests=[])
    for note in (*explanations(wording, draft.record), *notes):
        if not isinstance(note, Warned):
            draft.parts.append(Paragraph(note, "item"))
    draft.heading("References")
    draft.parts += [Paragraph(text, "item") for text in references]
    comparability.add_terms(draft)
    return Document(
        _title(draft.record, label), [*_opening(draft, notes), *draft.parts]
    )
