"""What users saved with any release opens whole, and a new fit gives the same numbers."""

import io
import json
import pickle
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import causalcal as cc

frozen = runpy.run_path(str(Path(__file__).with_name("frozen.py")))
FILES = sorted(frozen["SAVED"].glob("format*/*.json"))


def named(path):
    return f"{path.parent.name}-{path.stem}"


def expected_views(path):
    """Those frozen. Their summaries' largest SMD skipped the levels that have no column, so
    it is raised to the largest that their own Table 1 has for a level.
    """
    views = json.loads(path.read_text())
    summary = views["summary"]["text"]
    if line := re.search(r"Largest SMD left: +(\d\.\d{3})", summary):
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


def assert_views(result, path, rtol, skip=()):
    found = frozen["views"](result, frozen["data"]())
    for name, then in expected_views(path).items():
        if "table" in then:
            now, then = (
                pd.read_csv(io.StringIO(v["table"])) for v in (found[name], then)
            )
            if (named(path), name) == ("format6-lost", "table_one"):
                now = without_lost_lines(now)
            pd.testing.assert_frame_equal(now, then, rtol=rtol, atol=rtol, obj=name)
        elif name == "summary" and skip:
            # A new fit's summary may say more, but its tables still have every line.
            tables = then["text"].partition("Notes:")[0].splitlines()
            assert set(tables) <= set(found[name]["text"].splitlines())
        elif name == "df_resid" and skip:
            assert float(found[name]["text"]) == pytest.approx(
                float(then["text"]), rtol
            )
        elif not name.endswith(skip):
            assert found[name] == then, name


@pytest.mark.parametrize("suffix", [".zip", ".pickle"])
@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_frozen_file_opens_whole_and_saves_again(path, suffix, tmp_path):
    file = path.with_suffix(suffix)
    result = cc.load(file) if suffix == ".zip" else pickle.loads(file.read_bytes())
    assert_views(result, path, 1e-12)
    # A pickle holds the same file.
    if suffix == ".zip":
        result.save(tmp_path / "again.zip")
        assert_views(cc.load(tmp_path / "again.zip"), path, 1e-12)


@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
@pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_new_fit_has_the_frozen_numbers(path):
    result = frozen["CASES"][path.stem](frozen["data"]())
    if "adaptive" in path.stem:
        # Only fit() keeps its numbers from release to release.
        then = cc.load(path.with_suffix(".zip"))
        assert ((result.params - then.params).abs() < 0.5 * then.bse).all()
        return
    # A penalty's last digits depend on the machine. The summary has its first ones.
    assert_views(result, path, 1e-7, skip=("penalty",))
