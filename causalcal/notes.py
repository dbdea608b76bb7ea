"""Notes: what the data or a fit give cause to say, how much it matters, and its typed facts.

A note is written once, as a template. `str` gives it for a programmer. A report spells each
fact for a reader, by its type, and leaves the remedy out.
"""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import chain
from numbers import Integral
from typing import Any, Literal

from causalcal._digits import amount
from causalcal.errors import DataWarning, chained, joined, plural, sentence, show

# A "detail" bears only on one fit's coefficients, and the figures of "advice" change nothing in
# what to do. The last two are warnings, and a "doubt" undermines an estimate.
Severity = Literal["detail", "advice", "remark", "caution", "doubt"]

_FIELD = re.compile(r"\{(\w+)(!r)?(?::([^{}]+))?\}")
# The facts that say what a note is about. The first that it has counts.
_SUBJECTS = ("fit", "arm", "column")
# The modules that a warning does not point at. Our context managers end inside the second.
_INSIDE = ("causalcal.", "contextlib")


@dataclass(frozen=True)
class Fact:
    """A part of a sentence that a reader is shown otherwise than a programmer."""

    text: str

    def __str__(self) -> str:
        return self.text


class Name(Fact):
    """That of a column, a term or a level, which is shown in quotes."""

    def __str__(self) -> str:
        return show(self.text)


class Level(Fact):
    """A covariate's value. One that few people have could identify them."""


class EffectName(Fact):
    """As `effects` takes it."""


class Subgroup(Fact):
    """The `repr` of its label."""


class Private(Fact):
    """One person's own value."""


@dataclass(frozen=True)
class Code(Fact):
    """What only a programmer can use. A reader gets its `words` instead."""

    words: str = ""


class Text(str):
    """A string that remembers which of its `parts` are facts."""

    parts: tuple[str | Fact, ...]

    def __new__(cls, *parts: str | Fact) -> "Text":
        text = super().__new__(cls, "".join(map(str, parts)))
        text.parts = tuple(chain.from_iterable(map(parts_in, parts)))
        return text

    def __add__(self, other: str) -> "Text":
        return Text(self, other)

    def __radd__(self, other: str) -> "Text":
        return Text(other, self)


def parts_in(text: str | Fact) -> tuple[str | Fact, ...]:
    return text.parts if isinstance(text, Text) else (text,)


def _spelt(value: Any, quoted: bool, spec: str | None) -> str | Fact:
    if quoted and isinstance(value, list):
        most = int(spec or 5)
        shown = chained((Text(_spelt(item, True, None)) for item in value[:most]), ", ")
        return shown + (f" and {len(value) - most:,} more" if len(value) > most else "")
    if quoted:
        return Name(str(value)) if isinstance(value, str) else show(value)
    if isinstance(value, list):
        return joined([Text(item) for item in value])
    if isinstance(value, str | Fact):
        return value
    if spec and spec[0].isalpha():
        return plural(int(value), spec)
    if spec:
        return format(value, spec)
    return f"{value:,}" if isinstance(value, Integral) else amount(value)


def fill(template: str, **facts: Any) -> Text:
    """As `str.format`, but the facts keep their types, and only theirs are fields.

    `{x!r}` is a name, or the first five of a list of names, or as many as in `{x!r:12}`. Any
    other list reads "a, b and c". `{n:row}` is "1 row" or "2,000 rows".
    """
    parts: list[str | Fact] = []
    end = 0
    for found in _FIELD.finditer(template):
        if found[1] in facts:
            value = _spelt(facts[found[1]], bool(found[2]), found[3])
            parts += [template[end : found.start()], value]
            end = found.end()
    return Text(*filter(None, [*parts, template[end:]]))


@dataclass(frozen=True)
class Note:
    """`about` is the fit, the arm or the column that it concerns, if any."""

    code: str
    severity: Severity
    text: str
    remedy: str = ""
    about: str = ""
    # These two are not saved.
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)
    category: type[Warning] = field(default=DataWarning, compare=False)

    @classmethod
    def of(
        cls,
        code: str,
        template: str,
        remedy: str = "",
        severity: Severity = "remark",
        category: type[Warning] = DataWarning,
        **facts: Any,
    ) -> "Note":
        """The template is for `fill`. It may begin with a phrase such as "the treated arm"."""
        first, *others = fill(template, **facts).parts
        if isinstance(first, str) and first.startswith("the "):
            first = sentence(first)
        about = next((str(facts[name]) for name in _SUBJECTS if name in facts), "")
        return cls(code, severity, Text(first, *others), remedy, about, facts, category)

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".rstrip()

    @property
    def is_warning(self) -> bool:
        return self.severity in ("caution", "doubt")

    def within(self, place: str) -> "Note":
        """As a larger result gives it, of which `place` is a member."""
        return replace(
            self, text="In " + place + ": " + self.text, about=f"{place}: {self.about}"
        )

    def warn(self) -> None:
        """Give it as a warning, which points at the nearest caller outside this package."""
        for given in _listeners.get():
            given.append(self)
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
            frame, level = frame.f_back, level + 1
        warning = self.category(str(self))
        vars(warning)["note"] = self
        warnings.warn(warning, stacklevel=level)


def warn(code: str, template: str, remedy: str = "", **others: Any) -> None:
    """Give a warning where there are no `Notes` to hold it."""
    others.setdefault("severity", "caution")
    Note.of(code, template, remedy, **others).warn()


class Notes(list[Note]):
    """What a summary prints beside its tables. The arguments are those of `Note.of`."""

    def take(self, note: Note) -> None:
        """Unless it is here already. A warning is given now."""
        if note not in self:
            self.append(note)
            if note.is_warning:
                note.warn()

    def add(self, code: str, template: str, remedy: str = "", **others: Any) -> None:
        self.take(Note.of(code, template, remedy, **others))

    def warn(self, code: str, template: str, remedy: str = "", **others: Any) -> None:
        """It is a "doubt", unless it is given another severity."""
        others.setdefault("severity", "doubt")
        self.add(code, template, remedy, **others)

    def keep(self, given: Iterable[Note]) -> None:
        """Add notes whose warnings were given already."""
        for note in given:
            if all(note.text != earlier.text for earlier in self):
                self.append(note)


_listeners: ContextVar[tuple[list[Note], ...]] = ContextVar("listeners", default=())


@contextmanager
def warnings_given() -> Iterator[list[Note]]:
    """Ours meanwhile. They still reach the user as they come."""
    given: list[Note] = []
    token = _listeners.set((*_listeners.get(), given))
    try:
        yield given
    finally:
        _listeners.reset(token)
