"""What users saved with any release opens whole, and a new fit gives the same numbers."""

import io
import json
import pickle
import re
import runpy
import zipfile
from decimal import Decimal, InvalidOperation
from pathlib import Path

import pandas as pd
import pytest

import causalcal as cc
from tests.notes import given

frozen = runpy.run_path(str(Path(__file__).with_name("frozen.py")))
FILES = sorted(frozen["SAVED"].glob("format*/*.json"))
# Notes that were the same for all results, or that bear only on a fit's coefficients.
REWORDED = (
    "^(The intervals hold|fit_adaptive searched|HC3 standard errors approximate|Censoring is"
    "|The imputations are pooled|Each AT. is the average effect on)"
    "|The best penalty came before|one choice among many"
    "|: The search for the penalty|^The search for the penalty"
)
# What the release that wrote this file gave with `b` negated, the way that it is now searched.
FOR_THE_OTHER_SIGN = {"joint-adaptive": [0.6258, 0.5367, -0.0891, -0.0756]}


def named(path):
    return f"{path.parent.name}-{path.stem}"


def slow_unless_plain(path):
    """The quick tests open one file of each format."""
    return pytest.param(path, marks=[] if path.stem == "effect" else pytest.mark.slow)


def expected_views(path):
    """Those frozen. Their summaries' largest SMD skipped the levels that have no column, so
    it is raised to the largest that their own Table 1 has for a level.
    """
    views = json.loads(path.read_text())
    summary = views["summary"]["text"]
    line = re.search(r"Largest SMD left: +(\d\.\d{3})", summary)
    if line and path.parent.name != "format8":
        table = pd.read_csv(io.StringIO(views["table_one"]["table"]))
        smd = table[table["level"].notna()].filter(regex="^after .* smd$")
        largest = max([float(line[1]), *smd.abs().to_numpy().ravel()])
        start, end = line.span(1)
        views["summary"]["text"] = f"{summary[:start]}{largest:.3f}{summary[end:]}"
    return views


def without_lost_lines(table):
    """Table 1 has gained two lines, which count the 20 rows that lost their outcome."""
    lines = table[table["covariate"] == "Outcome"]
    observed, lost = lines.filter(regex="^before .* count$").to_numpy()
    treated = frozen["data"]().t == "drug"
    assert list(lost) == [(~treated[:20]).sum(), treated[:20].sum()]
    assert list(observed) == [(~treated[20:]).sum(), treated[20:].sum()]
    return pd.read_csv(io.StringIO(table.drop(lines.index).to_csv(index=False)))


def tables_and_notes(summary):
    """The cells of each line of its tables, and all of its other text on one line."""
    first, last = summary.index("====="), summary.rindex("=====")
    lines = [line.split() for line in summary[first:last].splitlines()]
    return lines, " ".join((summary[:first] + summary[last:]).split())


def agree(one, other):
    """Two cells are the same, but for how a number is rounded."""
    try:
        numbers = [Decimal(cell) for cell in (one, other)]
    except InvalidOperation:
        return one == other
    if one == other or not all(number.is_finite() for number in numbers):
        return one == other
    unit = max(Decimal(10) ** number.as_tuple().exponent for number in numbers)
    return abs(numbers[0] - numbers[1]) <= unit * Decimal("0.55")


def assert_summary(now, then, is_new_fit):
    """It has each line of the old tables. A loaded one has every old note that matters."""
    (lines, text), (old_lines, old_text) = map(tables_and_notes, (now, then))
    for old in old_lines:
        alike = (line for line in lines if len(line) == len(old))
        assert any(all(map(agree, line, old)) for line in alike), old
    if not is_new_fit:
        assert len(lines) == len(old_lines)
        for note in re.split(r" \[\d+\] ", old_text)[1:]:
            assert note.removesuffix(".") in text or re.search(REWORDED, note), note


def assert_table(now, then, name, rtol):
    """An interval's ends have a t quantile in them, which an older SciPy gives to 1e-8."""
    ends = [c for c in then if c.startswith("ci_") or name.endswith("conf_int")]
    # A risk's interval could pass 0 or 1, and is now cut there.
    for end in then.filter(regex="ci_|^[01]$").columns:
        is_cut = now[end].isin([0, 1]) & (now[end] == then[end].clip(0, 1))
        then = then.assign(**{end: then[end].mask(is_cut, now[end])})
    for left_out, tolerance in (([], max(rtol, 1e-8)), (ends, rtol)):
        tables = now.drop(columns=left_out), then.drop(columns=left_out)
        pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance, obj=name)


def assert_views(result, path, rtol, skip=()):
    with given() as notes:
        found = frozen["views"](result, frozen["data"]())
    for note in notes:
        if (path.stem, note.code) != ("lost", "gaussian_bounds"):
            note.warn()
    for name, then in expected_views(path).items():
        if "table" in then:
            now, then = (
                pd.read_csv(io.StringIO(v["table"])) for v in (found[name], then)
            )
            if (named(path), name) == ("format6-lost", "table_one"):
                now = without_lost_lines(now)
            if skip and name.startswith("balance"):
                # A new fit also has the balance under whole weights, in its last columns.
                now = now.iloc[:, : then.shape[1]]
            # The points of a new fit's curve are solved only to their sixth digit.
            is_new_curve = skip and name.endswith(" cv")
            assert_table(now, then, name, 5e-6 if is_new_curve else rtol)
        elif name.endswith("summary") and "text" in then:
            assert_summary(found[name]["text"], then["text"], is_new_fit=bool(skip))
        elif name == "df_resid" and skip:
            assert float(found[name]["text"]) == pytest.approx(
                float(then["text"]), rtol
            )
        elif "subgroup" in path.stem and f"{name}[" in found[name].get("table", ""):
            # It was refused without a subgroup's name, and now gives all of them.
            assert found[name]["table"].count(f"{name}[") == 2
        elif path.stem == "lost" and name in ("sensitivity", "tipping_point"):
            # They were refused with lost outcomes.
            assert "table" in found[name]
        elif not name.endswith(skip):
            assert found[name] == then, name


@pytest.mark.parametrize("suffix", [".zip", ".pickle"])
@pytest.mark.parametrize("path", [*map(slow_unless_plain, FILES)], ids=named)
def test_a_frozen_file_opens_whole_and_saves_again(path, suffix, tmp_path):
    file = path.with_suffix(suffix)
    result = cc.load(file) if suffix == ".zip" else pickle.loads(file.read_bytes())
    assert_views(result, path, 1e-12)
    # A pickle holds the same file.
    if suffix == ".zip":
        result.save(tmp_path / "again.zip")
        assert_views(cc.load(tmp_path / "again.zip"), path, 1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
@pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_new_fit_has_the_frozen_numbers(path):
    result = frozen["CASES"][path.stem](frozen["data"]())
    if "adaptive" in path.stem:
        # Only fit() keeps its numbers from release to release.
        then = cc.load(path.with_suffix(".zip"))
        params = FOR_THE_OTHER_SIGN.get(path.stem, then.params)
        assert ((result.params - params).abs() < 0.5 * then.bse).all()
        return
    if path.stem == "untidy":
        # One row is a kept level, so coefficients run off until the solver stops.
        then = cc.load(path.with_suffix(".zip")).summary_frame()
        pd.testing.assert_frame_equal(result.summary_frame(), then, rtol=1e-3)
        return
    # A penalty's last digits depend on the machine. The summary has its first ones.
    assert_views(result, path, 1e-7, skip=("penalty",))


def test_a_released_files_warnings_are_told_from_its_notes(tmp_path):
    warning = "Overlap is poor in the control arm (arm 0), so do not trust ATE."
    note = "Dropped 3 of 150 rows (2.0%) for missing values in 'a' (3)."
    with zipfile.ZipFile(frozen["SAVED"] / "format6" / "effect.zip") as old:
        contents = {name: old.read(name) for name in old.namelist()}
    state = json.loads(contents["state.json"])
    state["state"][1]["analysis"]["notes"] = [note, warning]
    with zipfile.ZipFile(tmp_path / "warned.zip", "w") as new:
        for name, content in (contents | {"state.json": json.dumps(state)}).items():
            new.writestr(name, content)
    text = str(cc.load(tmp_path / "warned.zip").summary())
    assert text.startswith(f"Warning: {warning}")
    assert f"] {note}" in text
