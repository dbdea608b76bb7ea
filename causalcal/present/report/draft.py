"""A report as it is written: its parts so far, what it lacks, and what it cites."""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from causalcal.errors import ClosedClientError, InputError, NoSolutionError
from causalcal.present.descriptions import Wording
from causalcal.present.figures import apart_from_pyplot
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.document import (
    Grid,
    GridRow,
    Heading,
    Paragraph,
    Part,
    Picture,
)
from causalcal.storage.records import Record

ALPHA = 0.05
_DOTS_AN_INCH = 200


@dataclass
class Draft:
    # A result of effects, of any kind.
    result: Any
    label: PlainWords
    wording: Wording
    parts: list[Part] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)
    # The kinds of sensitivity analysis that it has, for the methods.
    analyses: set[str] = field(default_factory=set)
    # The last numbers that were given. Table 1 is that of the covariates.
    numbers: Counter[str] = field(default_factory=lambda: Counter(Table=1))
    # Of several outcomes, the one that its headings are about.
    topic: str = ""

    def about(self, result: Any, label: PlainWords, topic: str) -> "Draft":
        """For another result, in the same document."""
        wording = result._wording(result._record, label)
        return replace(self, result=result, label=label, wording=wording, topic=topic)

    def _numbered(self, kind: str, caption: str) -> str:
        self.numbers[kind] += 1
        return f"{kind} {self.numbers[kind]}. {caption}"

    @property
    def record(self) -> Record:
        return self.result._record

    @property
    def comparisons(self) -> list[str | None]:
        return list(self.result._comparisons)

    @property
    def subgroups(self) -> dict[str, Any]:
        """By its name in words, the result of each. Without any, the whole is under ""."""
        by_name = self.result._subgroups.items()
        return {self.label.subgroup(name): part for name, part in by_name} or {
            "": self.result
        }

    @property
    def ratio(self) -> str:
        """What a ratio of two means is called."""
        words = {"rate": "rate ratio", "mean": "ratio of means"}
        return words.get(self.label.measure, "risk ratio")

    def heading(self, text: str) -> None:
        """One that nothing follows gives way to the next."""
        if self.parts and isinstance(self.parts[-1], Heading):
            self.parts.pop()
        self.parts.append(
            Heading(f"{self.topic}: {text.lower()}" if self.topic else text)
        )

    def paragraph(self, text: str) -> None:
        self.parts.append(Paragraph(text))

    def table(
        self, caption: str, head: list[str], rows: list[GridRow], note: str = ""
    ) -> None:
        self.parts.append(Grid(self._numbered("Table", caption), head, rows, note))

    def figure(self, caption: str, draw: Callable[[], Any]) -> None:
        """It is never shown, and the user's own style and figures are left alone."""
        png = io.BytesIO()
        with apart_from_pyplot():
            figure = draw()
            figure.savefig(
                png, format="png", dpi=_DOTS_AN_INCH, metadata={"Software": None}
            )
        caption = self._numbered("Figure", caption)
        self.parts.append(Picture(caption, png.getvalue(), figure.get_figwidth()))

    @contextmanager
    def if_possible(self, what: str) -> Iterator[None]:
        """If the result cannot give this, the report says so, and why."""
        try:
            yield
        except (InputError, NoSolutionError, ClosedClientError) as error:
            what += f" ({self.topic})" * bool(self.topic)
            self.lacking.append(f"{what}. {self.label.in_report(error.args[0])}")
