"""The notes of a result, of its fits and of its members, with none said twice."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace

from causalcal.errors import chained, listing
from causalcal.notes import Code, Name, Note, Subgroup, Text, parts_in
from causalcal.storage.records import Record


def _names_in(note: Note) -> tuple[Name, ...]:
    return tuple(part for part in parts_in(note.text) if isinstance(part, Name))


def _of_fits(record: Record) -> Iterator[Note]:
    """A plain note that several fits have is given for the first, and names the others."""
    alike: dict[Hashable, dict[Note, str]] = {}
    for fit in record.fits:
        for note in fit.notes:
            if note.severity != "detail":
                kind = note if note.is_warning else (note.code, _names_in(note))
                alike.setdefault(kind, {}).setdefault(note, fit.name)
    for by_note in alike.values():
        first, others = next(iter(by_note)), list(by_note.values())[1:]
        also = f" The same goes for {listing(others)}." if others else ""
        yield replace(first, text=first.text + also)


def _of_subgroups(record: Record) -> Iterator[Note]:
    """Advice that several have, each with its own figures, is given with the first one's."""
    alike: dict[Hashable, dict[str, Note]] = {}
    for label, member in zip(record.data.labels, record.members, strict=True):
        for note in [*member.notes, *_of_fits(member)]:
            kind = note.code if note.severity == "advice" else note
            alike.setdefault(kind, {}).setdefault(Text(Subgroup(repr(label))), note)
    for by_label in alike.values():
        first, *others = by_label.values()
        place = f"the subgroup{'s' if others else ''} " + chained(by_label, "; ")
        if len(by_label) == len(record.members):
            place = "every subgroup"
        if set(others) - {first}:
            place += ", as in the first"
        yield first.within(place)


def _of_imputations(record: Record) -> Iterator[Note]:
    """Those that differ only in their figures are one, with how many imputations gave it."""
    alike: dict[Hashable, dict[int, Note]] = {}
    for number, member in enumerate(record.members):
        earlier = Counter[Hashable]()
        for note in notes_of(member):
            earlier[kind := (note.code, note.about, note.severity)] += 1
            alike.setdefault((kind, earlier[kind]), {})[number] = note
    for given in alike.values():
        number, note = next(iter(given.items()))
        place = f"{len(given)} of {len(record.members)} imputations"
        if len(set(given.values())) > 1:
            first = Code(f"results[{number}]", "the first of them")
            place = Text(place, ", as in ", first)
        yield note.within(place)


def notes_of(record: Record) -> list[Note]:
    """Those of the whole, of the data, and of the fits or the members."""
    if record.fit:
        return [*record.data.notes, *record.notes, *record.fit.notes]
    if record.pooled:
        below = _of_imputations(record)
    else:
        below = _of_subgroups(record) if record.members else _of_fits(record)
    return list(dict.fromkeys([*record.notes, *record.data.notes, *below]))
