import copy
import datetime
import gc
import io
import json
import pickle
import subprocess
import sys
import types
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

pytestmark = pytest.mark.ignore_notes("code_not_saved")
SAVED = Path(__file__).parent / "saved"
FORMULA = (
    "y ~ bs(a, knots=knots) * g + center(b) + standardize(halve(b)):flag + cr(b, df=3)"
)


def halve(values):
    return values / 2


@pytest.fixture
def result(frame):
    knots = [-0.5, 0.5]  # noqa: F841
    options = {"weights": frame.b / 50, "cluster": frame.index // 3}
    return ccf.treatment_effect(FORMULA, frame, "t", **options).fit(
        "rml", cov_type="HC3"
    )


def views(result, frame, rows=True):
    fits = [*result.propensity.values(), *result.outcome.values()]
    found = [result.effects(), result.ipw, result.regression, result.cov_params()]
    found += [
        f(e) for f in (result.balance, result.overlap) for e in ("ATE", "ATT", "ATC")
    ]
    found += [v for fit in fits for v in (fit.params, fit.cv, fit.predict(frame))]
    if rows:
        found += [
            result.influence,
            result.weights(),
            *(fit.fittedvalues for fit in fits),
        ]
    return [str(result.summary()), *(view.to_csv() for view in found)]


def through_joblib(result):
    joblib.dump(result, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "copier", [copy.deepcopy, through_joblib, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_copies_are_whole(result, frame, copier):
    assert views(copier(result), frame) == views(result, frame)


@pytest.mark.slow
def test_a_new_process_gets_the_same(result, frame, tmp_path):
    result.save(tmp_path / "result.zip")
    frame.to_pickle(tmp_path / "frame.pkl")
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "from test_saving import *\n"
        "print(json.dumps(views(cc.load('result.zip'), pd.read_pickle('frame.pkl'))))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert json.loads(done.stdout) == views(result, frame)


def test_the_other_kinds_of_result(frame):
    for result in (
        ccf.lasso_glm("y ~ .", frame).fit(),
        ccf.propensity_score("t ~ a", frame).fit(arm=0),
        cc.PopulationMean(frame.y.where(frame.t == 1), frame[["a"]]).fit(),
    ):
        copied = copy.deepcopy(result)
        assert type(copied) is type(result)
        assert str(copied.summary()) == str(result.summary())


def test_predict_names_a_missing_function_and_takes_it_from_eval_env(result, frame):
    fit = copy.deepcopy(result).outcome[0]
    with pytest.raises(cc.InputError, match=r"needs 'halve'.*eval_env"):
        fit.predict(frame, eval_env={})
    assert_allclose(
        fit.predict(frame, eval_env={"halve": halve, "knots": [0, 1]}), fit.fittedvalues
    )
    with pytest.raises(cc.InputError, match="does not hold the covariates"):
        fit.path()


def test_only_predict_runs_the_formula(frame, tmp_path):
    def spy(values):
        calls.append(1)
        return values

    calls = []
    ccf.lasso_glm("y ~ spy(a)", frame).fit().save(tmp_path / "fit")
    calls.clear()
    fit = cc.load(tmp_path / "fit")
    fit.summary()
    assert not calls
    fit.predict(frame)
    assert calls


def test_a_transform_with_state_that_cannot_be_saved(frame):
    class Rank:
        def memorize_chunk(self, values):
            self.seen = values.sort_values()

        def memorize_finish(self):
            pass

        def transform(self, values):
            return self.seen.searchsorted(values)

    fit = ccf.lasso_glm(
        "y ~ rank(a)", frame, eval_env={"rank": patsy.stateful_transform(Rank)}
    ).fit()
    assert_allclose(fit.predict(frame[:3]), fit.fittedvalues[:3])
    with warns("state_not_saved", names="rank(a)"):
        copied = copy.deepcopy(fit)
    with pytest.raises(cc.InputError, match="was not saved"):
        copied.predict(frame, eval_env={"rank": None})


INDEXES = [
    pd.Index(["a", None, "c", "a"], name="id"),
    pd.Index([1, "b", 2.5, datetime.date(2020, 1, 2)]),
    pd.Index([(1, 2), (3,), (4, "x"), ()], tupleize_cols=False),
    pd.Index([1, None, 3, 4], dtype="Int64"),
    pd.Index([2**63, 1, 2, 3], dtype="uint64"),
    pd.MultiIndex.from_product(
        [["x", "y"], pd.date_range("2020", periods=2)], names=["a", 1]
    ),
    pd.CategoricalIndex(list("abba"), list("cba"), ordered=True),
    pd.date_range("2020-03-28", periods=4, tz="Europe/Paris"),
    pd.date_range("2020-03-28", periods=4, tz=tz.gettz("Europe/Paris")),
    pd.date_range("2020-03-28", periods=4, tz=tz.gettz("America/Indiana/Knox")),
    pd.date_range("2020-03-28", periods=4, tz="UTC"),
    pd.date_range("2020-03-28", periods=4, tz=tz.tzlocal()),
    pd.PeriodIndex(["1500-01", None, "2020-02", "3000-01"], freq="M"),
    pd.period_range("2020Q1", periods=4, freq="Q"),
    pd.timedelta_range("1D", periods=4),
    pd.interval_range(0, 4),
    pd.RangeIndex(8, 0, -2, name="row"),
]


@pytest.mark.parametrize("index", INDEXES)
def test_any_index_survives(index):
    fit = cc.LassoGLM(pd.Series([1.0, 2, 4, 3], index), None).fit()
    pd.testing.assert_index_equal(
        copy.deepcopy(fit).fittedvalues.index, index[[0, 1, 2, 3]], exact="equiv"
    )


ZONES = [
    tz.tzutc(),
    tz.tzoffset("IST", 19800),
    tz.tzoffset(None, -3600),
    datetime.timezone(datetime.timedelta(hours=2), "Summer time"),
    datetime.timezone(datetime.timedelta(hours=-5)),
]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("version", [1, 2])
def test_a_fixed_offset_survives(zone, version, monkeypatch):
    index = pd.date_range("2020-03-28", periods=4, tz=zone)
    fit = cc.LassoGLM(pd.Series([1.0, 2, 4, 3], index), None).fit()
    if version == 1 and str(zone) != "Summer time":
        monkeypatch.setattr("causalcal.storage.indexes._zone_name", str)
    found = copy.deepcopy(fit).fittedvalues.index
    assert [t.isoformat() for t in found] == [t.isoformat() for t in index]


@pytest.mark.parametrize(
    "name", ["Mars/Olympus", "tzfile('/etc/localtime')", "Summer time"]
)
def test_an_unknown_zone_opens_with_the_same_instants(name, monkeypatch):
    index = pd.date_range("2020-03-28", periods=4, tz="Europe/Paris")
    fit = cc.LassoGLM(pd.Series([1.0, 2, 4, 3], index), None).fit()
    monkeypatch.setattr("causalcal.storage.indexes._zone_name", lambda _: name)
    with warns("unknown_zone"):
        assert (copy.deepcopy(fit).fittedvalues.index == index).all()


def test_labels_that_are_not_plain_are_saved_as_text():
    index = pd.MultiIndex.from_arrays([[1j, 2j, 3j], list("abc")], names=["z", "k"])
    fit = cc.LassoGLM(pd.Series([1.0, 2, 4], index), None).fit()
    with warns("index_as_text"):
        found = copy.deepcopy(fit).fittedvalues.index
    assert (found[0], found.names) == (("1j", "a"), ["z", "k"])


def sizes_within(root):
    """The lengths of all arrays and containers that an object reaches."""
    seen, waiting, sizes = set(), [root], set()
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType | str):
            continue
        seen.add(id(item))
        sizes.update(getattr(item, "shape", ()))
        sizes.update([len(item)] if isinstance(item, list | tuple | dict) else [])
        base = [item.base] if isinstance(item, np.ndarray) else []
        waiting += (
            []
            if isinstance(item, types.FunctionType)
            else gc.get_referents(item) + base
        )
    return sizes


def test_remove_data_leaves_nothing_by_row(result, frame, tmp_path):
    expected = views(result, frame, rows=False)
    assert 240 in sizes_within(result)
    result.remove_data()
    result.save(tmp_path / "result.zip")
    for stripped in (result, cc.load(tmp_path / "result.zip")):
        assert max(sizes_within(stripped)) < 60
        assert views(stripped, frame, rows=False) == expected
        with pytest.raises(cc.InputError, match="remove_data"):
            stripped.weights()


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    (path := tmp_path / "result.zip").write_text("old")

    def full(*args, **options):
        raise OSError("No space left")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        result.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [
        ("result.zip", "old")
    ]


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for member in old.namelist():
            new.writestr(
                member, change(old.read(member)) if member == name else old.read(member)
            )
    return out.getvalue()


def test_damaged_foreign_and_newer_files_are_refused(result, tmp_path):
    result.save(path := tmp_path / "result.zip")
    good, objects = path.read_bytes(), io.BytesIO()
    np.save(objects, np.array([print], dtype=object))
    cases = [
        b"",
        good[: len(good) // 2],
        good[:500] + bytes([good[500] ^ 1]) + good[501:],
        pickle.dumps(result.params),
        rewritten(path, "0.npy", lambda _: objects.getvalue()),
        rewritten(
            path, "state.json", lambda s: s.replace(b'"treatment effect"', b'"lasso"')
        ),
    ]
    newer = rewritten(
        path, "state.json", lambda s: s.replace(b'"version": ', b'"version": 9')
    )
    foreign = rewritten(path, "state.json", lambda s: s.replace(b'"data"', b'"Popen"'))
    path.write_bytes(foreign)
    with pytest.raises(cc.InputError, match=r"unknown section, 'Popen'.*it is damaged"):
        cc.load(path)
    for content in cases:
        path.write_bytes(content)
        with pytest.raises(cc.InputError, match=r"result\.zip is damaged"):
            cc.load(path)
    path.write_bytes(newer)
    with pytest.raises(cc.InputError, match=r"format version 9\d.*Upgrade"):
        cc.load(path)


@pytest.mark.parametrize("name", ["version1.zip", "version1.pickle"])
def test_version_one_still_opens_whole(name):
    """Never write these files again. They stand for what users have saved.

    The data are simulated, and `version1.json` has what the result gave when it was saved.
    """
    path = SAVED / name
    result = cc.load(path) if path.suffix == ".zip" else pickle.loads(path.read_bytes())
    found = views(result, pd.read_csv(SAVED / "version1.csv"))
    expected = json.loads((SAVED / "version1.json").read_text())
    for part in ("two-step", "First outcome, treated", "Clusters:", "marker column"):
        assert part in " ".join(found[0].split())
    for now, then in zip(found[1:], expected, strict=True):
        pd.testing.assert_frame_equal(
            *(pd.read_csv(io.StringIO(t)) for t in (now, then))
        )
