"""The notes and warnings of an analysis and of its fits, with none said twice."""

import re

from causalcal.errors import Warned, listing, reworded
from causalcal.storage.records import FitRecord, Record, present

# These bear on a fit's coefficients alone, so only its own summary has them.
_NOT_ABOUT_EFFECTS = (
    "The best penalty came before that.",
    "so its coefficients are one choice among many.",
)
# The notes that give this advice have details which change nothing in what to do.
_ADVICE = ('use cov_type="HC3".', "extend grid.")
_NUMBER = re.compile(r"\d[\d.e-]*")


def fits_of(record: Record) -> list[FitRecord]:
    """Pairs that share a fit have it under one name."""
    pairs = present(record.analysis).pairs
    by_role = zip(
        *((p.preliminary, p.propensity, p.outcome) for p in pairs), strict=True
    )
    fits = list({fit.name: fit for role in by_role for fit in role if fit}.values())
    return fits + record.survival.hazards if record.survival else fits


def _notes_of_fits(record: Record) -> list[str]:
    """A plain note that several fits have is given for the first, and names the others."""
    alike: dict[str, dict[str, str]] = {}
    for fit in fits_of(record):
        for note in fit.notes:
            if not note.endswith(_NOT_ABOUT_EFFECTS):
                bare = _NUMBER.sub("", note.replace(repr(fit.name), ""))
                kind = note if isinstance(note, Warned) else bare
                alike.setdefault(kind, {}).setdefault(note, fit.name)
    found = []
    for by_note in alike.values():
        first, others = next(iter(by_note)), list(by_note.values())[1:]
        found.append(
            f"{first} The same goes for {listing(others)}." if others else first
        )
    return found


def _notes_of_subgroups(record: Record) -> list[str]:
    """Advice that several have, each with its own figures, is given with the first one's."""
    alike: dict[str, dict[str, str]] = {}
    for label, member in zip(record.data.labels, record.members, strict=True):
        for note in [*member.notes, *_notes_of_fits(member)]:
            advice = [own for own in _ADVICE if own in note]
            kind = advice[0] if advice and not isinstance(note, Warned) else note
            alike.setdefault(kind, {}).setdefault(repr(label), note)
    found = []
    for by_label in alike.values():
        first, *others = by_label.values()
        place = f"the subgroup{'s' if others else ''} {'; '.join(by_label)}"
        if len(by_label) == len(record.members):
            place = "every subgroup"
        if set(others) - {first}:
            place += ", as in the first"
        found.append(reworded(first, f"In {place}: {first}"))
    return found


def notes_of(record: Record) -> list[str]:
    """Those about one analysis or its subgroups: of the whole, the data and the fits."""
    notes = [*record.notes, *record.data.notes]
    if not record.members:
        return list(dict.fromkeys(notes + _notes_of_fits(record)))
    return list(dict.fromkeys(notes + _notes_of_subgroups(record)))
