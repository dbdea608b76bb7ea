"""Notes: their facts, their severity, and their words for a programmer and for a reader."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.notes import Code, Name, Note, Private, fill
from tests.notes import given, matching, warns
from tests.present.reading import read

SAVED = Path(__file__).parent / "storage" / "saved"
CAVEAT = "but see the warnings"
# A keyword with its value, a call, or one of the package's classes.
CODE = re.compile(
    r"\w=\S|\w\(\)|\b[a-z]+_[a-z]+\b|"
    + "|".join(n for n in cc.__all__ if n[0].isupper())
)


def test_a_template_spells_each_fact_by_its_type():
    text = fill(
        "{a!r}, {b!r:2}, {n:row}, {n}, {x}, {x:.0%}, {both}, {other}",
        a="{n}",
        b=["p", 2, "r"],
        n=1200,
        x=0.123456,
        both=["one", Code("two()", "2")],
    )
    assert (
        text
        == "'{n}', 'p', 2 and 1 more, 1,200 rows, 1,200, 0.1235, 12%, one and two(), {other}"
    )
    facts = [part for part in text.parts if not isinstance(part, str)]
    assert facts == [Name("{n}"), Name("p"), Code("two()", "2")]


def test_a_note_keeps_its_facts_on_its_way_from_a_worker():
    note = Note.of(
        "code", "{arm} has {value}.", "Do so.", arm="the arm", value=Private("7")
    )
    copy = pickle.loads(pickle.dumps(note))
    assert (str(copy), copy.about) == ("The arm has 7. Do so.", "the arm")
    assert Private("7") in copy.text.parts


def templates():
    """The literal text of each note in the package, without its remedy."""
    for path in Path(cc.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            called = isinstance(node, ast.Call) and ast.unparse(node.func)
            makes_note = called and re.search(
                r"(notes|said)\.(add|warn)$|Note\.of$|^add$", called
            )
            if makes_note and len(node.args) > 1:
                parts = ast.walk(node.args[1])
                text = " ".join(
                    str(p.value) for p in parts if isinstance(p, ast.Constant)
                )
                yield re.sub(r"\{.*?\}", "", text)


def test_no_note_has_code_outside_its_remedy_and_its_facts():
    found = list(templates())
    assert len(found) > 70
    assert [text for text in found if CODE.search(text)] == []
    assert all(map(CODE.search, ["use subset=True", "see balance()", "SurvivalEffect"]))


UNDERMINED = {
    "repeated_rows": lambda d: ccf.treatment_effect("y ~ a", pd.concat([d, d]), "t"),
    "copies_outcome": lambda d: ccf.treatment_effect(
        "y ~ a + c", d.assign(c=2 * d.y), "t"
    ),
    "subgroups_cut_outcome": lambda d: ccf.treatment_effect(
        "y ~ a", d, "t", by=d.y > 3
    ),
}


@pytest.mark.parametrize("code", UNDERMINED)
def test_a_doubt_reaches_the_headline(frame, code):
    with given() as notes:
        result = UNDERMINED[code](frame).fit(
            penalty={"propensity": 0.1, "outcome": 0.1}
        )
    assert {note.severity for note in matching(notes, code)} == {"doubt"}
    assert CAVEAT in " ".join(str(result.summary()).split())


def test_a_caution_does_not(frame):
    data = frame.assign(index=np.arange(len(frame))[::-1])
    with warns("former_index"):
        result = ccf.treatment_effect("y ~ .", data, "t").fit(penalty=0)
    summary = " ".join(str(result.summary()).split())
    assert ("Warning:" in summary, CAVEAT in summary) == (True, False)


@pytest.mark.parametrize("version", ["7-c49e1d5", "8"])
def test_a_report_has_no_code_and_no_private_value_whichever_release_saved_it(
    version, tmp_path
):
    result = cc.load(SAVED / f"format{version}" / "untidy.zip")
    summary = " ".join(str(result.summary()).split())
    result.report(tmp_path / "report.html", {"b": "Blood count"})
    text = read(tmp_path / "report.html").text
    for hidden in ("987,654", "Oslo", "balance()", "missing_outcome="):
        assert (hidden in summary, hidden in text) == (True, False)
    assert "The spread of 'Blood count'" in text
    assert CAVEAT in text
