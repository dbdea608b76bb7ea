"""What a formula takes from the caller is saved, or the user is told that it is not."""

import copy
import itertools
import math
import zipfile
from collections import Counter, defaultdict, namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

PRICES = {"east": 1.0, "north": 5.0, "west": 2.5}
SAVED = {
    "series": ("g.map(v)", pd.Series(PRICES)),
    "series of labels": ("g.map(v)", pd.Series(PRICES).astype(str).astype("category")),
    "nullable series": ("g.map(v)", pd.Series(PRICES, dtype="Float64")),
    "set": ("g.isin(v)", {"west"}),
    "frozenset": ("g.isin(v)", frozenset({"west"})),
    "object array": ("g.isin(v)", np.array(["west", None])),
    "categorical": ("g.isin(v)", pd.Categorical(["west"])),
    "text array": ("g.isin(v)", pd.array(["west"], dtype="string")),
    "range": ("b.isin(v)", range(40, 70)),
    "default": ("g.map(v)", defaultdict(lambda: 7.0, west=1.0)),
    "counter": ("g.map(v)", Counter(west=2)),
    "nested": ("g.isin(v['rare'])", {"rare": {"west"}}),
    "named tuple": ("b > v.cut", namedtuple("Limits", "cut")(50)),
    "threshold": ("(a > v) & (g == 'west')", 0.35),
    "numpy number": ("a > v.round(1)", np.float64(0.33)),
    "counter's method": ("b > v.total()", Counter(west=50)),
    "interval": ("b > v.mid", pd.Interval(40, 60)),
}


def fitted(frame, code, value):
    return ccf.lasso_glm(f"y ~ a + I({code})", frame, eval_env={"v": value}).fit(
        penalty=0
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("code", "value"), SAVED.values(), ids=SAVED)
def test_a_value_is_saved_and_outlasts_remove_data(frame, code, value):
    loaded = copy.deepcopy(fit := fitted(frame, code, value))
    v = "changed"  # noqa: F841
    assert_allclose(loaded.predict(frame), fit.fittedvalues)
    loaded.remove_data()
    assert_allclose(copy.deepcopy(loaded).predict(frame), fit.fittedvalues)


def test_a_later_change_deep_inside_a_value_does_not_reach_the_fit(frame):
    fit = fitted(frame, "g.isin(v['rare'])", value := {"rare": {"west"}})
    value["rare"].add("east")
    assert_allclose(fit.predict(frame), fit.fittedvalues)


def test_a_value_that_cannot_be_saved_is_named_at_the_save_and_at_its_use(
    frame, tmp_path
):
    fit = fitted(frame, "b > v.cut", v := SimpleNamespace(cut=50))
    with warns("value_not_saved", names="'v', a SimpleNamespace"):
        fit.save(tmp_path / "fit")
    loaded = cc.load(tmp_path / "fit")
    with warns("present_value", names="'v'"):
        loaded.predict(frame)
    assert_allclose(loaded.predict(frame, eval_env={"v": v}), fit.fittedvalues)


@pytest.mark.parametrize("function", [lambda a: a**2, PRICES.get])
def test_your_own_function_is_named_at_the_save(frame, function):
    fit = fitted(frame, "g.map(v)" if function == PRICES.get else "v(a)", function)
    with warns("code_not_saved", names="'v'", category=UserWarning):
        copy.deepcopy(fit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("code", "value"),
    [("v(a)", expit), ("v(a)", np.round), ("v.sin(a)", np), ("a.map(v)", math.sin)],
)
def test_a_librarys_function_gets_no_warning(frame, code, value):
    fit = fitted(frame, code, value)
    assert_allclose(
        copy.deepcopy(fit).predict(frame, eval_env={"v": value}), fit.fittedvalues
    )


PEOPLE = ["patient-7", "patient-90"]


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("id.isin(v)", set(PEOPLE)),
        ("id.isin(v)", PEOPLE),
        ("id.isin(v)", pd.Series(PEOPLE)),
        ("id == v", PEOPLE[0]),
        ("id.isin(v)", pd.array(PEOPLE, dtype="string")),
        ("id.str.upper().isin(v)", {name.upper() for name in PEOPLE}),
        ("id.str.startswith(v)", PEOPLE[1]),
        ("id.eq(v)", PEOPLE[1]),
        ("number.isin(v)", range(7, 9)),
        ("number.ge(v[3]).eq(True)", range(100, 10**12)),
        ("id.map(v).fillna(0)", pd.Series([1.0, 2.0], PEOPLE)),
        ("id.map(v['dose']).fillna(0)", {"dose": dict.fromkeys(PEOPLE, 1.0)}),
        ("b.index.isin(v)", set(PEOPLE)),
    ],
)
def test_remove_data_drops_what_could_identify_rows(frame, tmp_path, code, value):
    frame["id"] = frame.index = [f"patient-{i}" for i in range(240)]
    frame["number"] = range(240)
    loaded = copy.deepcopy(fit := fitted(frame, code, value))
    with warns("identifying_value", names="'v'"):
        loaded.remove_data()
    loaded.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        assert not any(b"patient" in archive.read(name) for name in archive.namelist())
    assert_allclose(loaded.predict(frame, eval_env={"v": value}), fit.fittedvalues)


def test_knots_stay_although_rows_have_their_values(frame):
    knots = np.quantile(frame.a, [0.3, 0.6], method="lower")  # noqa: F841
    fit = ccf.lasso_glm("y ~ cr(a, knots=knots)", frame).fit()
    expected = fit.fittedvalues
    fit.remove_data()
    assert_allclose(fit.predict(frame, eval_env={}), expected)


class Defaulting(dict):
    def __missing__(self, key):
        return 0.0


@pytest.mark.parametrize(
    "value",
    [
        Defaulting(PRICES),
        defaultdict(itertools.count().__next__, PRICES),
        defaultdict(lambda: 1 / 0, PRICES),
    ],
)
def test_a_default_that_takes_code_is_not_run_and_is_named(frame, value):
    fit = fitted(frame, "g.map(v)", value)
    with warns("default_not_saved", names="'v'"):
        assert_allclose(copy.deepcopy(fit).predict(frame), fit.fittedvalues)
