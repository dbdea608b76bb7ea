"""A document as a Word file, with real tables and Word's own styles."""

import io
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from causalcal.present.escaping import one_line, with_minus_signs
from causalcal.present.report.document import (
    Document,
    Grid,
    GridRow,
    Heading,
    Paragraph,
    Part,
    Picture,
)

# Inches. Between margins of one, the text fits on A4 and on Letter.
_TEXT_WIDTH, _TEXT_HEIGHT, _WIDEST_CELL, _LEAST_STUB = 6.25, 8.0, 1.4, 1.3
# Two figures then fit on a page, and none leaves half of one empty.
_PICTURE_SCALE = 0.85
_LETTER, _BOLD_LETTER = 0.062, 0.07
_BLACK, _RUST = RGBColor(0, 0, 0), RGBColor(0x9A, 0x3B, 0)
# By a paragraph's style, Word's.
_STYLES = {
    "plain": "Normal",
    "finding": "Finding",
    "warning": "Warning",
    "item": "List Bullet",
    "small": "Table Note",
}


def _blank_file(title: str) -> Any:
    file: Any = docx.Document()
    about, page, styles = file.core_properties, file.sections[0], file.styles
    about.title, about.author, about.comments = one_line(title)[:255], "", ""
    about.created = about.modified = datetime.now(UTC)
    page.left_margin = page.right_margin = Inches(1)
    for name in ("Finding", "Warning", "Table Note", "Table Stub", "Table Number"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    for name, size in (("Title", 18), ("Heading 1", 13), ("Caption", 10)):
        styles[name].font.size, styles[name].font.color.rgb = Pt(size), _BLACK
    styles["Normal"].font.name, styles["Normal"].font.size = "Arial", Pt(10)
    styles["Finding"].font.bold = True
    styles["Warning"].font.color.rgb = _RUST
    styles["Caption"].paragraph_format.space_before = Pt(10)
    styles["Caption"].paragraph_format.space_after = Pt(4)
    styles["Table Note"].font.size = Pt(9)
    styles["Table Note"].paragraph_format.space_before = Pt(4)
    for name in ("Table Stub", "Table Number"):
        spacing = styles[name].paragraph_format
        styles[name].font.size, spacing.line_spacing = Pt(8.5), 1
        spacing.space_before = spacing.space_after = Pt(1.5)
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    return file


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{k}"): v for k, v in attributes.items()})


def _rule(row: Any, *sides: str) -> None:
    for cell in row._tr.tc_lst:
        borders = _element("tcBorders")
        borders.extend(
            _element(side, val="single", sz="6", color="000000") for side in sides
        )
        cell.get_or_add_tcPr().append(borders)


def _fill(cell: Any, text: str, style: str, bold: bool, with_next: bool) -> Any:
    """`style` is an identifier, since looking one up by name is slow for every cell."""
    paragraph = cell.paragraphs[0]
    paragraph._p.style = style
    run = paragraph.add_run(one_line(text))
    if bold:
        run.bold = True
    if with_next:
        paragraph.paragraph_format.keep_with_next = True
    return paragraph


def _new_row(table: Any, is_head: bool) -> Any:
    """It is never split, and a head is repeated on each page."""
    row = table.add_row()
    row._tr.get_or_add_trPr().append(_element("cantSplit"))
    if is_head:
        row._tr.trPr.append(_element("tblHeader"))
    return row


def _add_row(table: Any, row: GridRow, with_next: bool, is_head: bool = False) -> Any:
    added = _new_row(table, is_head)
    stub, *cells = added.cells
    if not row.cells:
        stub = stub.merge(cells[-1])
    paragraph = _fill(stub, row.stub, "TableStub", row.bold or is_head, with_next)
    if row.indented:
        paragraph.paragraph_format.left_indent = Inches(0.15)
    for cell, text in zip(cells, row.cells, strict=False):
        shown = text if is_head else with_minus_signs(text)
        _fill(cell, shown, "TableNumber", is_head, with_next)
    return added


def _add_spanning(table: Any, grid: Grid) -> Any:
    row = _new_row(table, is_head=True)
    cells, start = row.cells, 0
    for title, span in [("", 1), *grid.spanning]:
        cell = cells[start].merge(cells[start + span - 1])
        _fill(
            cell, title, "TableNumber", True, True
        ).alignment = WD_ALIGN_PARAGRAPH.CENTER
        start += span
    return row


def _widths(grid: Grid) -> list[float]:
    """A column gets room for its longest cell, or failing that for its longest word."""
    cells = [row.cells for row in grid.rows if row.cells]
    least, wanted = [], []
    for title, *column in zip(grid.head[1:], *cells, strict=True):
        words = " ".join([title, *column]).split()
        in_bold = _inches(title.split(), _BOLD_LETTER)
        least.append(min(max(_inches(words), in_bold), _WIDEST_CELL))
        wanted.append(min(max(_inches(column), least[-1]), _WIDEST_CELL))
    room = _TEXT_WIDTH - _LEAST_STUB
    if sum(least) > room:
        widths = [width * room / sum(least) for width in least]
    elif sum(wanted) > room:
        share = (room - sum(least)) / (sum(wanted) - sum(least))
        widths = [a + share * (b - a) for a, b in zip(least, wanted, strict=True)]
    else:
        widths = [width * min(room / sum(wanted), 1.25) for width in wanted]
    return [_TEXT_WIDTH - sum(widths), *widths]


def _inches(texts: list[str], letter: float = _LETTER) -> float:
    return 0.22 + letter * max([4, *map(len, texts)])


def _add_table(file: Any, grid: Grid) -> None:
    caption = file.add_paragraph(one_line(grid.caption), "Caption")
    caption.paragraph_format.keep_with_next = True
    table = file.add_table(0, len(grid.head))
    table.autofit = False
    for column, width in zip(table.columns, _widths(grid), strict=True):
        column.width = Inches(width)
    if grid.spanning:
        _rule(_add_spanning(table, grid), "top")
    last = _add_row(table, GridRow(grid.head[0], grid.head[1:]), True, is_head=True)
    _rule(last, *(["bottom"] if grid.spanning else ["top", "bottom"]))
    for row in grid.rows:
        with_next = grid.stays_on_one_page or not row.cells or row is grid.rows[-1]
        last = _add_row(table, row, with_next)
    if grid.rows:
        _rule(last, "bottom")
    file.add_paragraph(one_line(grid.note), "Table Note")


def _add_picture(file: Any, picture: Picture) -> None:
    paragraph = file.add_paragraph()
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = Pt(8)
    width = Inches(min(_PICTURE_SCALE * picture.inches_wide, _TEXT_WIDTH))
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), width)
    if (shrink := Inches(_TEXT_HEIGHT) / shape.height) < 1:
        shape.width, shape.height = (
            int(shrink * shape.width),
            int(shrink * shape.height),
        )
    shape._inline.docPr.set("descr", one_line(picture.caption))
    file.add_paragraph(one_line(picture.caption), "Caption")


def _add(file: Any, part: Part) -> None:
    match part:
        case Heading():
            file.add_heading(one_line(part.text), 1)
        case Paragraph():
            paragraph, text = file.add_paragraph(None, _STYLES[part.style]), part.text
            if part.lead:
                paragraph.add_run(f"{one_line(part.lead)} ").bold = True
            # What has a lead may be the user's own, and stays as it was written.
            text = one_line(text) if part.lead else with_minus_signs(one_line(text))
            paragraph.add_run(text)
        case Grid():
            _add_table(file, part)
        case Picture():
            _add_picture(file, part)


def as_word(document: Document) -> bytes:
    file, content = _blank_file(document.title), io.BytesIO()
    if document.title:
        file.add_heading(one_line(document.title), 0)
    for part in document.parts:
        _add(file, part)
    file.save(content)
    return content.getvalue()
