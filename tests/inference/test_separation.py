"""Arms that a covariate separates completely. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import given, warns


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    age, x = rng.uniform(40, 90, 400), rng.normal(size=400)
    t = age > 65
    ward = np.where(t, rng.choice(["a", "b"], 400), rng.choice(["c", "d"], 400))
    columns = {"age": age, "x": x, "t": t, "ward": ward, "y": x + rng.normal(size=400)}
    return pd.DataFrame(columns).assign(
        dose=pd.arrays.SparseArray(t * age, fill_value=0)
    )


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
@pytest.mark.parametrize("name", ["age", "ward", "dose"])
def test_they_are_named_once_and_get_no_narrow_interval(data, name, method):
    model = ccf.treatment_effect(f"y ~ x + {name}", data, "t")
    with given() as notes:
        result = getattr(model, method)()
    (note,) = (note for note in notes if note.category is cc.OverlapWarning)
    assert (note.code, note.facts["columns"]) == ("separation", [name])
    limits = result.conf_int()
    assert (limits[1] - limits[0])[["ATE", "ATT"]].min() > np.ptp(data.y)
    assert result.effects("SATT").std_err.item() > np.ptp(data.y) / 2


def test_only_the_arms_that_are_separated_are_widened(data):
    arm = np.where(data.t, "old", np.where(data.index % 2, "a", "b"))
    with warns("separation", category=cc.OverlapWarning):
        result = ccf.multi_arm_effect("y ~ x + age", data, arm).fit(estimand="ATT")
    assert result.bse["ATT[b]"] < 0.3 < 3 < result.bse["ATT[old]"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_chance_does_not_count(data):
    named = data[:60].assign(name=[f"p{k}" for k in range(60)])
    few = data.iloc[[*data.age.argsort()[:3], *data.age.argsort()[-3:]]]
    for formula, rows in (("y ~ x + name", named), ("y ~ age", few)):
        result = ccf.treatment_effect(formula, rows, "t").fit(
            penalty={"propensity": 10, "outcome": 10}
        )
        assert result.bse["ATE"] < np.ptp(rows.y) / 3
