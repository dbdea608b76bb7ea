"""Read a report back, as its paragraphs and the cells of its tables."""

from dataclasses import dataclass

import docx
from lxml import html


@dataclass
class Read:
    paragraphs: list[str]
    # By caption, each row's cells.
    tables: dict[str, list[list[str]]]
    pictures: int

    @property
    def text(self):
        cells = (cell for rows in self.tables.values() for row in rows for cell in row)
        return "\n".join([*self.paragraphs, *self.tables, *cells])

    def table(self, words):
        (rows,) = (rows for caption, rows in self.tables.items() if words in caption)
        return rows

    def paragraph(self, start):
        (found,) = (text for text in self.paragraphs if text.startswith(start))
        return found


def _web_page(path):
    page, tables = html.fromstring(path.read_text("utf-8")), {}
    for table in page.iter("table"):
        rows = [[cell.text_content() for cell in row] for row in table.iter("tr")]
        tables.setdefault(table.findtext("caption"), []).extend(rows)
    texts = [own.text_content() for own in page.iter("h1", "h2", "p", "figcaption")]
    return Read(texts, tables, len(page.findall(".//img")))


def _with_hyphens(text):
    return text.replace("\u2212", "-")


def _word(path):
    file, texts, tables = docx.Document(str(path)), [], {}
    for part in file.iter_inner_content():
        if hasattr(part, "rows"):
            rows = [
                [
                    _with_hyphens(
                        "".join(text.text or "" for text in cell.iter("{*}t"))
                    )
                    for cell in row._tr.tc_lst
                ]
                for row in part.rows
            ]
            tables.setdefault(texts.pop(), []).extend(rows)
        elif part.text:
            texts.append(_with_hyphens(part.text))
    return Read(texts, tables, len(file.inline_shapes))


def read(path):
    return _word(path) if path.suffix == ".docx" else _web_page(path)
