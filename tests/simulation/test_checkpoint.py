import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

from causalcal import InputError
from causalcal.simulation import run
from tests.notes import warns

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.DataWarning")


def draw(seed):
    return seed % 1000 / 1000


def guess(u):
    if u < 0.2:
        raise ValueError("too small:\nnaïve")
    if u > 0.7:
        warnings.warn("large", UserWarning, stacklevel=1)
    std_err = [0.3, 0.1 if u < 0.6 else float("nan")]
    return pd.DataFrame({"estimate": u, "std_err": std_err}, index=["a", "b"])


def study(checkpoint=None, replications=12, **changes):
    options = {"draw": draw, "estimators": {"guess": guess}, "seed": 7}
    options = {**options, "truth": {"a": 0.5, "b": 0.4}, **changes}
    return run(replications=replications, checkpoint=checkpoint, **options)


def assert_same(found, expected):
    for name in ("estimates", "failures", "warnings"):
        tables = getattr(found, name), getattr(expected, name)
        assert len(tables[0])
        pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.fixture
def path(tmp_path):
    study(tmp_path / "study.jsonl")
    return tmp_path / "study.jsonl"


def test_extending_runs_only_the_new_replications_and_one_check(path):
    seeds = []
    extended = study(path, 20, draw=lambda seed: seeds.append(seed) or draw(seed))
    assert len(seeds) == 8 + 1
    assert_same(extended, study(replications=20))


def test_asking_for_fewer_replications_keeps_the_rest(path):
    before = path.read_bytes()
    assert_same(study(path, 10), study(replications=10))
    assert path.read_bytes() == before


def test_stored_failures_are_reported_again(path):
    with warns("estimators_failed", names="'guess'"):
        study(path)


def test_a_write_torn_anywhere_is_repaired(path):
    whole = path.read_bytes()
    header = whole.index(b"\n") + 1
    for length in [0, *range(header, len(whole), 131), len(whole) - 1]:
        path.write_bytes(whole[:length])
        study(path)
        assert path.read_bytes() == whole


def test_a_study_resumes_after_its_process_dies(tmp_path):
    path = tmp_path / "study.jsonl"
    code = (
        "import itertools, os, runpy, sys\n"
        "tests, calls = runpy.run_path(sys.argv[1]), itertools.count()\n"
        "draw = lambda seed: tests['draw'](seed) if next(calls) < 11 else os._exit(9)\n"
        "tests['study'](sys.argv[2], draw=draw)"
    )
    assert subprocess.call([sys.executable, "-c", code, __file__, path]) == 9
    assert 1 < len(path.read_bytes().splitlines()) < 13
    assert_same(study(path), study())


def test_lines_repeated_by_a_second_run_count_once(path):
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:8] + lines[4:]))
    assert_same(study(path, 15), study(replications=15))


def test_version_1_files_still_resume(tmp_path):
    stored = Path(__file__).with_name("checkpoint_v1.jsonl")
    assert_same(study(shutil.copy(stored, tmp_path), 15), study(replications=15))


def test_rounding_on_another_machine_is_the_same_study(path):
    assert_same(study(path, draw=lambda seed: draw(seed) + 1e-9), study())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 8}, "its seed is 7, not 8"),
        ({"estimators": {"other": guess}}, "its estimators are 'guess', not 'other'"),
        ({"draw": lambda seed: draw(seed) + 0.001}, "had the estimate"),
        ({"truth": {"a": 0.5, "b": 0.5}}, "had the truth 0.4 for 'b'"),
        ({"estimators": {"guess": lambda u: guess(u).assign(std_err=1)}}, "std_err"),
        ({"estimators": {"guess": lambda u: guess(u)[:1]}}, "no longer gives 'b'"),
        ({"estimators": {"guess": lambda u: 1 / 0}}, "ZeroDivisionError"),
    ],
)
def test_another_study_is_refused_and_left_alone(path, changes, message):
    torn = path.read_bytes()[:-9]
    path.write_bytes(torn)
    with pytest.raises(InputError, match=f"another study.*{message}"):
        study(path, 20, **changes)
    assert path.read_bytes() == torn


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'{"format"', b"x,y\n\xff", "not a study's checkpoint"),
        (b"causalcal.simulation", b"other", "not a study's checkpoint"),
        (b'"version":1', b'"version":2', "format version 2"),
        (b'"replication":3,', b"\0\0\0", "damaged at line 5"),
        (b'"replication":3,', b'"replication":4,', "damaged at line 5"),
    ],
)
def test_other_files_are_refused_and_left_alone(path, old, new, message):
    changed = path.read_bytes().replace(old, new)
    path.write_bytes(changed)
    with pytest.raises(InputError, match=message):
        study(path)
    assert path.read_bytes() == changed


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        study(tmp_path, draw=pytest.fail)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        study(tmp_path / "absent/study.jsonl", draw=pytest.fail)
