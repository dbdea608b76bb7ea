"""Questions to put to the same simulated rows, held in two ways, and what must then agree."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.special import expit

import causalcal.formula.api as ccf
from causalcal.scale.frequency_rows import FrequencyRows
from causalcal.scale.on_cluster import OnCluster
from tests.notes import given

X = "age + dose + g + old"
SHORT = {"grid": [1, 0.5, 0.2, 0.08, 0.03, 0.01]}
LOO = {"cv": "loo", **SHORT}
HC3 = {"cov_type": "HC3", **LOO}


def rows(n=300):
    rng = np.random.default_rng(0)
    age, dose = rng.integers(40, 80, n), rng.gamma(2, size=n).round(1)
    g = rng.choice(["east", "north", "west"], n, p=[0.5, 0.3, 0.2])
    risk = (age - 60) / 20 + (age > 65) + 0.5 * (g == "west") - 0.5
    z = rng.random(n) < 0.5
    t = rng.random(n) < expit(0.7 * risk + z - 0.5)
    y = t + 2 * risk + dose / 3 + rng.normal(size=n)
    months = rng.exponential(20 / np.exp(risk / 2))
    lost = rng.exponential(40, n)
    return pd.DataFrame(
        {
            "y": y,
            "event": y > 1,
            "visits": rng.poisson(np.exp(risk / 2)),
            "some": np.where(rng.random(n) < 0.2, np.nan, y),
            "t": t,
            "z": z,
            "age": age,
            "dose": dose,
            "gappy": np.where(rng.random(n) < 0.1, np.nan, dose),
            "year": 2000.0 + rng.integers(0, 20, n),
            "old": age > 70,
            "g": g,
            "far": age + 30 * t,
            "apart": t + rng.random(n) / 2,
            "rare": np.where(t, g, np.where(age > 72, "south", g)),
            "wt": rng.uniform(0.5, 2, n),
            "site": (site := rng.integers(0, 40, n)),
            "stratum": site % 4,
            "months": np.minimum(months, lost).round(1),
            "status": np.where(months < lost, rng.choice([1, 2], n, p=[0.8, 0.2]), 0),
        },
        index=pd.RangeIndex(n) * 2 + 7,
    )


def effect(formula=f"y ~ {X}", **roles):
    return lambda data, **more: ccf.treatment_effect(
        formula, data, "t", **roles, **more
    )


def other(build, formula, *args, **roles):
    return lambda data, **more: build(formula, data, *args, **roles, **more)


SURVEY = {"weights": "wt", "cluster": "site", "strata": "stratum"}
TIMES = ccf.survival_effect, f"months ~ {X}", "t", "status", 15
# The model, and the options of `fit`. Without any it is `fit_adaptive`.
QUESTIONS = {
    "folds": (effect(), SHORT),
    "left out": (effect(f"event ~ ({X})**2", family="binomial", min_nonzero=20), HC3),
    "adaptive": (effect(), {}),
    "adaptive counts": (effect(f"visits ~ {X}", family="poisson", exposure="wt"), {}),
    "survey": (effect(**SURVEY), {"cov_type": "HC3", **SHORT}),
    "adaptive survey": (effect(**SURVEY), {}),
    "strata of rows": (effect(strata="g"), LOO),
    "rml": (effect(), {"method": "rml", **HC3}),
    "rwcal in clusters": (effect(cluster="site"), {"method": "rwcal", **HC3}),
    "no penalty": (effect(f"event ~ {X}", family="binomial"), {"penalty": 0}),
    "overlap": (effect(), {"estimand": "ATO", **HC3}),
    "trimmed": (effect("y ~ far + age"), {"trim": "optimal", **LOO}),
    "poor overlap": (effect("y ~ far + rare"), LOO),
    "separated": (effect("y ~ apart + age"), LOO),
    "kept": (effect("event ~ age", family="binomial", keep="rare"), SHORT),
    "dropped": (effect("np.log(y + 2) ~ gappy + g"), LOO),
    "marked": (effect("y ~ gappy + g", missing="indicator"), LOO),
    "transforms": (effect("y ~ bs(age, df=4) + year + I(year**2) + center(dose)"), LOO),
    "lost": (effect(f"some ~ {X}", missing_outcome="adjust"), LOO),
    "subgroups": (
        other(ccf.subgroup_effects, f"y ~ {X}", "t", "z", cluster="site"),
        LOO,
    ),
    "arms": (other(ccf.multi_arm_effect, "y ~ age + dose", "g"), {}),
    "instrument": (other(ccf.instrumented_effect, f"y ~ {X}", "t", "z"), HC3),
    "mean": (other(ccf.population_mean, f"some ~ {X}"), SHORT),
    "times": (other(*TIMES, event=1), SHORT),
    "adaptive times": (other(*TIMES, event=1, cluster="site"), {}),
}


@contextmanager
def never_whole():
    """No vector may be given a value for each row in this process."""

    def refuse(blocks, held):
        raise AssertionError("A vector was made whole.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FrequencyRows, "joined", refuse)
        patch.setattr(OnCluster, "joined", refuse)
        yield


def answered(name, data, **roles):
    """The result, and the warnings."""
    build, options = QUESTIONS[name]
    with given() as notes:
        model = build(data, **roles)
        result = model.fit(**options) if options else model.fit_adaptive()
        str(result.summary())
    return result, notes


def assert_agree(one, other):
    close = {"rtol": 1e-6, "atol": 1e-8}
    assert one.nobs == other.nobs
    assert (one.design.names, one.design.dropped) == (
        other.design.names,
        other.design.dropped,
    )
    for view in ("summary_frame", "balance", "overlap", "table_one", "influential"):
        assert_frame_equal(getattr(one, view)(), getattr(other, view)(), **close)
    checks = (r.adjustment().reset_index() for r in (one, other))
    checks = (c.sort_values(list(c.columns[:3]), ignore_index=True) for c in checks)
    assert_frame_equal(
        *(c.filter(regex="covariate|shift|fails") for c in checks), rtol=1e-5, atol=1e-6
    )
    assert_frame_equal(one.influence, other.influence, rtol=1e-5, atol=1e-6)
    assert_series_equal(one.weights(), other.weights(), **close)
    if hasattr(one, "curves"):
        assert_frame_equal(one.curves(), other.curves(), **close)
        assert repr(one._record.survival.courses) == repr(
            other._record.survival.courses
        )
    for mine, theirs in zip(one._record.analyses, other._record.analyses, strict=True):
        assert mine.notes == theirs.notes
        assert mine.data.rows_dropped == theirs.data.rows_dropped
