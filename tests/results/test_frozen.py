"""What users saved with any release opens whole, and a new fit gives the same numbers."""

import io
import json
import pickle
import runpy
from pathlib import Path

import pandas as pd
import pytest

import causalcal as cc

frozen = runpy.run_path(str(Path(__file__).with_name("frozen.py")))
FILES = sorted(frozen["SAVED"].glob("format*/*.json"))
# The table of subgroups has gained columns since format 4.
NEW_COLUMNS = ("Subgroup ", "False ", "True ")


def named(path):
    return f"{path.parent.name}-{path.stem}"


def assert_views(result, path, rtol, skip=()):
    found = frozen["views"](result, frozen["data"]())
    for name, then in json.loads(path.read_text()).items():
        if "table" in then:
            now, then = (
                pd.read_csv(io.StringIO(v["table"])) for v in (found[name], then)
            )
            pd.testing.assert_frame_equal(now, then, rtol=rtol, atol=rtol, obj=name)
        elif name == "summary" and skip:
            # A new fit's summary may say more, but its tables still have every line.
            tables = then["text"].partition("Notes:")[0].splitlines()
            lines = [line for line in tables if not line.startswith(NEW_COLUMNS)]
            assert set(lines) <= set(found[name]["text"].splitlines())
        elif not name.endswith(skip):
            assert found[name] == then, name


@pytest.mark.parametrize("suffix", [".zip", ".pickle"])
@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_frozen_file_opens_whole_and_saves_again(path, suffix, tmp_path):
    file = path.with_suffix(suffix)
    result = cc.load(file) if suffix == ".zip" else pickle.loads(file.read_bytes())
    assert_views(result, path, 1e-12)
    result.save(tmp_path / "again.zip")
    assert_views(cc.load(tmp_path / "again.zip"), path, 1e-12)


@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
@pytest.mark.parametrize("path", FILES, ids=named)
def test_a_new_fit_has_the_frozen_numbers(path):
    result = frozen["CASES"][path.stem](frozen["data"]())
    # A penalty's last digits depend on the machine. The summary has its first ones.
    assert_views(result, path, 1e-7, skip=("penalty",))
