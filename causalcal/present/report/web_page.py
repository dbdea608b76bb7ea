"""A document as one HTML file, which asks the network for nothing."""

import base64
import html

from causalcal.present.escaping import one_line
from causalcal.present.report.document import (
    Document,
    Grid,
    GridRow,
    Heading,
    Paragraph,
    Part,
    Picture,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_AN_INCH = 110
# So many fit beside their names on a telephone.
_FEW_CELLS = 3
_STYLE = """
body { max-width: 50rem; margin: 0 auto; padding: 1rem; color: #1a1a1a; background: #fff;
  font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
.finding { font-size: 1.1rem; font-weight: 600; }
.warning { padding: .5rem .8rem; border-left: 4px solid #d55e00; background: #fdf3ec; }
.item { display: list-item; margin: .4rem 0 .4rem 1.4rem; }
.small { font-size: .85rem; color: #444; }
.table + .small { break-before: avoid; }
.table { margin: 1.5rem 0 .5rem; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-size: .9rem; line-height: 1.3;
  font-variant-numeric: tabular-nums; border-bottom: 2px solid #333; }
caption, figcaption { padding: .4rem 0; text-align: left; font-size: .95rem; }
caption { font-weight: 600; break-after: avoid; }
thead { border-top: 2px solid #333; border-bottom: 1px solid #333; }
th, td { padding: .2rem .45rem; text-align: right; vertical-align: bottom; }
td, thead th { overflow-wrap: break-word; }
th:first-child { text-align: left; min-width: 5.5em; }
th[scope=colgroup] { text-align: center; }
tbody th { font-weight: normal; }
tbody th.bold { font-weight: 600; }
tbody th.indented { padding-left: 1.4em; }
tr, figure, .warning, .whole { break-inside: avoid; }
tr.over { break-after: avoid; }
figure { margin: 1.5rem 0; }
img { display: block; max-width: 100%; max-height: 95vh; object-fit: contain; margin: auto; }
@media screen { img { max-height: none; } }
@media screen and (max-width: 36rem) {
  body { padding: .6rem; }
  table { font-size: .75rem; }
  th, td { padding: .2rem .15rem; }
  /* The names get a line of their own, above the numbers. */
  .wide, .wide caption, .wide thead, .wide tbody { display: block; }
  .wide { font-size: .68rem; }
  .wide tr { display: grid; grid-template-columns: var(--columns); }
  .wide tbody tr { border-top: 1px solid #e4e4e4; }
  .wide th:first-child { grid-column: 1 / -1; }
  .wide thead th { overflow-wrap: anywhere; }
  .wide thead th:first-child:empty { display: none; }
}
@media print {
  @page { margin: 18mm; }
  html { font-size: 10.5pt; }
  body { max-width: none; padding: 0; }
  .table { overflow: visible; }
  /* Two figures then fit on a page, and none leaves half of one empty. */
  img { zoom: .76; }
  .numbers td { white-space: nowrap; }
}
"""


def _text(text: str) -> str:
    return html.escape(one_line(text))


def _row(row: GridRow, width: int) -> str:
    classes = [name for name in ("bold", "indented") if getattr(row, name)]
    stub = f'<th scope="row" class="{" ".join(classes)}"'
    if not row.cells:
        return f'<tr class="over">{stub} colspan="{width}">{_text(row.stub)}</th></tr>'
    cells = "".join(f"<td>{_text(cell)}</td>" for cell in row.cells)
    return f"<tr>{stub}>{_text(row.stub)}</th>{cells}</tr>"


def _narrow_columns(grid: Grid) -> str:
    """Each column's share of a narrow screen follows its longest word."""
    columns = zip(
        grid.head[1:], *(row.cells for row in grid.rows if row.cells), strict=True
    )
    longest = (max(map(len, " ".join(cells).split()), default=0) for cells in columns)
    return " ".join(f"minmax(0, {min(size, 13) + 2}fr)" for size in longest)


def _table(grid: Grid) -> str:
    kind = ""
    if len(grid.head) - 1 > _FEW_CELLS:
        kind = f' class="wide" style="--columns: {_narrow_columns(grid)}"'
    whole = " whole" if grid.stays_on_one_page else ""
    # A count with its percentage may take two lines, but an interval should not.
    if not any("(" in cell for row in grid.rows for cell in row.cells):
        whole += " numbers"
    lines = [f'<div class="table{whole}"><table{kind}>']
    lines.append(f"<caption>{_text(grid.caption)}</caption><thead>")
    if grid.spanning:
        titles = (
            f'<th scope="colgroup" colspan="{span}" style="grid-column: span {span}">'
            f"{_text(title)}</th>"
            for title, span in grid.spanning
        )
        lines.append(f"<tr><th></th>{''.join(titles)}</tr>")
    head = "".join(f'<th scope="col">{_text(title)}</th>' for title in grid.head)
    lines.append(f"<tr>{head}</tr></thead><tbody>")
    lines += [_row(row, len(grid.head)) for row in grid.rows]
    lines.append("</tbody></table></div>")
    if grid.note:
        lines.append(_markup(Paragraph(grid.note, "small")))
    return "\n".join(lines)


def _markup(part: Part) -> str:
    match part:
        case Heading():
            return f"<h2>{_text(part.text)}</h2>"
        case Paragraph():
            lead = part.lead and f"<b>{_text(part.lead)}</b> "
            return f'<p class="{part.style}">{lead}{_text(part.text)}</p>'
        case Grid():
            return _table(part)
        case Picture():
            source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
            width, caption = (
                round(_PIXELS_AN_INCH * part.inches_wide),
                _text(part.caption),
            )
            return (
                f'<figure><img src="{source}" width="{width}" alt="{caption}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )


def as_web_page(document: Document) -> bytes:
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',
        f"<title>{_text(document.title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{_text(document.title)}</h1>",
        *map(_markup, document.parts),
        "</body></html>\n",
    ]
    return "\n".join(lines).encode()
