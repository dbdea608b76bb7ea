"""A statsmodels `Summary` in which the user's names and labels stay text in every form."""

import csv
import html
import io
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib import summary, table

from causalcal.notes import Note
from causalcal.present.escaping import NO_MATHEMATICS, for_csv, for_latex, one_line

WIDTH = 78


class Number(str):
    """A formatted number, which unlike a label may start with a minus sign."""


def latex(cell: str) -> str:
    text = for_latex(cell)
    return text.replace("-", "$-$") if isinstance(cell, Number) else text


def inert(cell: str) -> str:
    return cell if isinstance(cell, Number) else for_csv(cell)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return out.getvalue().rstrip("\n")


class SummaryTable(table.SimpleTable):
    """Rows of text. `align` has an "l" or an "r" for each column."""

    def __init__(
        self,
        rows: list[list[str]],
        align: str,
        head: list[str] | None = None,
        title: str = "",
        above: list[str] | None = None,
        width: int | None = WIDTH,
    ) -> None:
        """`above` is a line over `head`. Without a `width`, text takes the room that
        it needs.
        """
        super().__init__(rows, headers=head, title=title)
        self._body = rows
        self._align = align
        self._head = list(filter(None, (above, head)))
        self._width = width

    def _widths(self) -> list[int]:
        """Column widths that fill the page. The longest text gives way, and is wrapped."""
        columns = list(zip(*self._head, *self._body, strict=True))
        widths = [max(len(cell) for cell in column) for column in columns]
        if self._width is None:
            return widths
        textual = [
            j
            for j, c in enumerate(columns)
            if not all(isinstance(v, Number) for v in c[len(self._head) :])
        ]
        room = self._width - 2 * (len(widths) - 1)
        while sum(widths) > room:
            widths[max(textual, key=widths.__getitem__)] -= 1
        growing = [j for j, side in enumerate(self._align) if side == "r"]
        while sum(widths) < room:
            widths[min(growing, key=widths.__getitem__)] += 1
        return widths

    def as_text(self, **options: Any) -> str:
        widths = self._widths()

        def lines(row: list[str]) -> list[str]:
            cells = [
                textwrap.wrap(one_line(c), max(w, 1))
                for c, w in zip(row, widths, strict=True)
            ]
            return [
                "  ".join(
                    format(
                        "".join(cell[i : i + 1]),
                        f"{'<' if side == 'l' else '>'}{width}",
                    )
                    for cell, side, width in zip(
                        cells, self._align, widths, strict=True
                    )
                ).rstrip()
                for i in range(max(map(len, cells)))
            ]

        title = [
            line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title, WIDTH)
        ]
        full = sum(widths) + 2 * (len(widths) - 1)
        head = [line for row in self._head for line in lines(row)]
        if self._head:
            head.append("-" * full)
        body = [line for row in self._body for line in lines(row)]
        return "\n".join([*title, "=" * full, *head, *body, "=" * full])

    def as_html(self, **options: Any) -> str:
        def row(cells: list[str], tag: str) -> str:
            styles = (
                f"text-align: {'left' if s == 'l' else 'right'}; padding: 0.1em 0.6em"
                for s in self._align
            )
            pairs = zip(cells, styles, strict=True)
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="{s}">{html.escape(c)}</{tag}>' for c, s in pairs
                )
                + "</tr>"
            )

        caption = (
            [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        )
        rows = [row(r, "th") for r in self._head] + [row(r, "td") for r in self._body]
        opening = (
            f'<table class="simpletable {NO_MATHEMATICS}" style="margin-bottom: 1em">'
        )
        return "\n".join([opening, *caption, *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        def rows(part: list[list[str]]) -> list[str]:
            lines = [" & ".join(map(latex, row)) + r" \\" for row in part]
            return [*lines, r"\hline"] if part else []

        bold = rf"\textbf{{{latex(self.title)}}}"
        title = rf"\multicolumn{{{len(self._align)}}}{{c}}{{{bold}}} \\"
        lines = [rf"\begin{{tabular}}{{{self._align}}}"]
        if self.title:
            lines.append(title)
        lines += [r"\hline", *rows(self._head), *rows(self._body), r"\end{tabular}"]
        return "\n".join(
            [r"\begin{center}", *lines, r"\end{center}"] if center else lines
        )

    def as_csv(self, **options: Any) -> str:
        title = [[self.title]] if self.title else []
        return _csv([*title, *self._head, *self._body])

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()


class Summary(summary.Summary):
    """Warnings, a sentence, tables, and numbered notes.

    `extra_txt` has the warnings and the notes, as in statsmodels.
    """

    def __init__(
        self,
        tables: list[SummaryTable],
        notes: Sequence[Note | str],
        headline: str = "",
    ) -> None:
        super().__init__()
        self.tables = tables
        warned, numbered = list[str](), list[str]()
        for note in dict.fromkeys(notes):
            if isinstance(note, Note) and note.is_warning:
                warned.append(f"Warning: {one_line(str(note))}")
            else:
                numbered.append(f"[{len(numbered) + 1}] {one_line(str(note))}")
        self._above = [*warned, one_line(headline)] if headline else warned
        self.add_extra_txt([*warned, "Notes:", *numbered])

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def _notes(self) -> list[str]:
        lines = (self.extra_txt or "").splitlines()
        return [line for line in lines if line not in self._above]

    def as_text(self) -> str:
        def wrapped(text: str, indent: str = "    ") -> str:
            return textwrap.fill(
                text, WIDTH, subsequent_indent=indent, break_on_hyphens=False
            )

        above = [
            wrapped(paragraph)
            if paragraph.startswith("Warning: ")
            else wrapped(paragraph, "")
            for paragraph in self._above
        ]
        tables = summary.summary_return(self.tables, return_fmt="text")
        return "\n\n".join([*above, tables, "\n".join(map(wrapped, self._notes))])

    def as_html(self) -> str:
        above, notes = (
            [f"<p>{html.escape(text)}</p>" for text in part]
            for part in (self._above, self._notes)
        )
        parts = [*above, *(t.as_html() for t in self.tables), *notes]
        return "\n".join([f'<div class="{NO_MATHEMATICS}">', *parts, "</div>"])

    def as_latex(self) -> str:
        above, notes = (
            [rf"\noindent {latex(text)}\par" for text in part]
            for part in (self._above, self._notes)
        )
        tables = [t.as_latex_tabular() for t in self.tables]
        return "\n".join([*above, *tables, r"{\footnotesize", *notes, "}"])

    def as_csv(self) -> str:
        """The tables come first, where programs look for them."""
        notes = _csv([[note] for note in (*self._above, *self._notes)])
        return "\n\n".join([*(t.as_csv() for t in self.tables), notes]) + "\n"
