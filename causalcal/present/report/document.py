"""What a document is made of. All text is plain, and each format must keep it so."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "finding", "warning", "item", "small"] = "plain"
    # Words in bold, before the text.
    lead: str = ""


@dataclass(frozen=True)
class GridRow:
    """Without `cells`, its `stub` stands over the rows that follow."""

    stub: str
    cells: list[str] = field(default_factory=list)
    indented: bool = False
    bold: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. `head` has a title for the stubs, and then one for each column of cells."""

    caption: str
    head: list[str]
    rows: list[GridRow]
    note: str = ""
    # Titles above those of the cells, each with the number of columns that it spans.
    spanning: list[tuple[str, int]] = field(default_factory=list)

    @property
    def stays_on_one_page(self) -> bool:
        return len(self.rows) <= 16


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    inches_wide: float


Part = Heading | Paragraph | Grid | Picture


@dataclass(frozen=True)
class Document:
    """Without a `title`, the parts stand alone."""

    title: str
    parts: list[Part]
