"""Look at notes by their code and their facts, whatever their wording."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import causalcal

SOURCE = "".join(
    path.read_text("utf-8") for path in Path(causalcal.__file__).parent.rglob("*.py")
)


def check_code(code):
    assert f'"{code}"' in SOURCE, f"No note has the code {code!r}."


def _has(note, name, wanted):
    """`advises` is code in the remedy, and `names` a name or a figure anywhere."""
    if name in ("advises", "names"):
        return wanted in (note.remedy if name == "advises" else str(note))
    value = note.category if name == "category" else note.facts[name]
    return wanted(value) if callable(wanted) and name != "category" else value == wanted


def matching(notes, code, **facts):
    """A fact may be given as a test of its value. A code that no note has is a mistake."""
    check_code(code)
    return [
        note
        for note in notes
        if note.code == code and all(_has(note, *fact) for fact in facts.items())
    ]


def notes_in(result, code, **facts):
    return matching(result._notes(), code, **facts)


@contextmanager
def given():
    """Our warnings in the block, as notes. Others' go their usual way."""
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    for warning in caught:
        if note := getattr(warning.message, "note", None):
            notes.append(note)
        else:
            warnings.warn(warning.message, stacklevel=3)


@contextmanager
def warns(code, **facts):
    """Once the block ends, the list has the notes that match. The others are given again."""
    found = []
    with given() as notes:
        yield found
    found += matching(notes, code, **facts)
    assert found, [(note.code, note.facts) for note in notes]
    for note in notes:
        if note not in found:
            note.warn()
