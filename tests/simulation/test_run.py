import subprocess
import sys
import warnings
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from causalcal import InputError, OverlapWarning
from causalcal.simulation import run
from tests.notes import warns

TRUTH = {"mean": 0.0}


def draw(seed):
    return np.random.default_rng(seed).standard_normal(4)


def table(estimate, std_err, index=("mean",)):
    return pd.DataFrame({"estimate": estimate, "std_err": std_err}, index=list(index))


def known_variance(y):
    return table(y.mean(), 0.5)


def student(y, use_t=True):
    params, bse = pd.Series({"mean": y.mean()}), pd.Series({"mean": stats.tstd(y) / 2})
    return SimpleNamespace(params=params, bse=bse, use_t=use_t, df_resid=3)


def small_study(estimator, **options):
    options = {"replications": 30, "truth": TRUTH, **options}
    return run(draw, {"it": estimator}, **options)


def samples(study):
    return np.array([draw(seed) for seed in study.estimates["seed"].unique()])


def test_the_summary_agrees_with_normal_theory():
    r = 1500
    row = small_study(student, replications=r).summary().loc["it", "mean"]
    # Four times the squared standard error is chi-squared on 3 degrees, over 3.
    theory = {
        "bias": (0, 0.5 / r**0.5),
        "sd": (0.5, 0.5 / (2 * r) ** 0.5),
        "mean_se": (0.5, 0.25 * (2 / 3 / r) ** 0.5),
        "cover90": (0.9, (0.9 * 0.1 / r) ** 0.5),
        "cover95": (0.95, (0.95 * 0.05 / r) ** 0.5),
    }
    assert (row["replications"], row["failed"]) == (r, 0)
    for name, (value, error) in theory.items():
        assert row[name] == pytest.approx(value, abs=3 * error)
        assert row[f"{name}_mcse"] == pytest.approx(error, rel=0.15)


def test_without_use_t_intervals_are_normal():
    study = small_study(lambda y: student(y, use_t=False), replications=100)
    statistics = stats.ttest_1samp(samples(study), 0, axis=1).statistic
    assert study.summary()["cover95"].item() == np.mean(np.abs(statistics) < 1.959964)


@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "cluster", "cov_kwds": {"groups": [0, 0, 1, 1]}, "use_t": True}],
)
def test_coverage_is_that_of_statsmodels_own_intervals(options):
    def ols(y):
        return sm.OLS(y, pd.DataFrame({"mean": np.ones(4)})).fit(**options)

    study = small_study(ols, replications=60)
    lower, upper = np.array([ols(y).conf_int(0.1).iloc[0] for y in samples(study)]).T
    assert study.summary()["cover90"].item() == np.mean((lower < 0) & (upper > 0))


def test_each_data_set_may_carry_its_own_truth():
    def shifted(seed):
        data = pd.DataFrame({"y": draw(seed) + seed % 100})
        data.attrs["truth"] = {"mean": seed % 100}
        return data

    study = run(shifted, {"it": lambda d: known_variance(d["y"])}, replications=30)
    expected = small_study(known_variance).summary()
    pd.testing.assert_frame_equal(study.summary(), expected)


def test_standard_errors_are_matched_by_label():
    result = SimpleNamespace(
        params=pd.Series({"b": 1.0, "a": 2.0}), bse=pd.Series({"a": 0.0, "b": 3.0})
    )
    summary = small_study(lambda y: result, truth={"a": 2, "b": 0}).summary().loc["it"]
    assert summary["mean_se"].to_dict() == {"b": 3, "a": 0}
    assert summary["bias"].to_dict() == {"b": 1, "a": 0}


def test_one_replication_has_no_spread():
    row = small_study(known_variance, replications=1).summary().iloc[0]
    assert row[["sd", "bias_mcse", "cover95_mcse"]].isna().all()


def test_seeds_differ_between_replications_and_studies():
    seeds = [small_study(known_variance, seed=s).estimates["seed"] for s in (0, 1)]
    assert pd.concat(seeds).is_unique


def test_failures_are_counted_by_effect_and_reported():
    def fragile(y):
        if y[0] > 1:
            raise ZeroDivisionError("too large")
        if y[0] < -1:
            return table(0, 1, ["a"])
        return table([0, np.inf if y[0] > 0.5 else 0], [1, y[1]], ["a", "b"])

    estimators = {"fragile": fragile, "steady": known_variance}
    with warns("estimators_failed", names="'fragile'") as caught:
        study = run(draw, estimators, replications=60, truth=dict(a=0, b=0, **TRUTH))
    y = samples(study)
    raised, bad = y[:, 0] > 1, (y[:, 0] < -1) | (y[:, 0] > 0.5) | (y[:, 1] < 0)
    assert len(caught) == 1
    assert list(study.summary()["failed"]) == [raised.sum(), bad.sum(), 0]
    assert list(study.failures["replication"]) == list(np.flatnonzero(bad))
    assert set(study.failures["error"]) == {
        "ZeroDivisionError: too large",
        "Left out 'b'.",
        "No finite estimate and interval for 'b'.",
    }


def test_an_estimator_that_always_fails_stays_in_the_summary():
    with warns("estimators_failed", names="IndexError"):
        summary = small_study(lambda y: y[9]).summary()
    assert summary["failed"].item() == 30
    assert summary["bias"].isna().all()


def test_an_error_in_draw_stops_the_study_and_gives_the_seed():
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda seed: 1 / 0, {"it": known_variance})
    assert caught.value.__notes__[0].startswith("Raised by draw(")


@pytest.fixture(params=["serial", "threading", "loky", "dask"])
def n_jobs(request):
    if request.param == "serial":
        yield 1
    elif request.param == "dask":
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
        cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
        with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
            yield -1
    else:
        with joblib.parallel_config(request.param):
            yield 2


@pytest.mark.slow
def test_workers_change_neither_results_nor_warnings(n_jobs, tmp_path):
    def sample(seed):
        return np.random.default_rng(seed).standard_normal(4)

    def noisy(y):
        for _ in range(3 * (y[0] > 0)):
            warnings.warn(f"thin at {y[0]}", OverlapWarning, stacklevel=1)
        return pd.DataFrame({"estimate": y[0], "std_err": 1}, index=["mean"])

    def study(replications, **options):
        options.update(replications=replications, truth=TRUTH)
        with warns("estimators_warned", names="OverlapWarning") as caught:
            result = run(sample, {"noisy": noisy}, **options)
        assert sum("thin at" in str(note) for note in caught) == 1
        return result

    study(20, n_jobs=n_jobs, checkpoint=tmp_path / "study")
    found, expected = study(70, n_jobs=n_jobs, checkpoint=tmp_path / "study"), study(70)
    pd.testing.assert_frame_equal(found.estimates, expected.estimates, check_exact=True)
    pd.testing.assert_frame_equal(found.warnings, expected.warnings)
    positive = (found.estimates["estimate"] > 0).sum()
    assert found.warnings["replications"].item() == positive


def test_progress_is_shown_only_when_asked(capsys):
    small_study(known_variance)
    assert capsys.readouterr().err == ""
    small_study(known_variance, progress=True)
    assert "30/30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (0.3, "'it' returned an object of type float"),
        (pd.DataFrame({"coef": [1]}), "columns: 'coef'"),
        (table([], [], []), "length 0"),
        (SimpleNamespace(params=np.ones(1), bse=np.ones(1)), "Series params and bse"),
        (table(1, 1, ["ATE"]), "'ATE', for which there is no true value.*'mean'"),
        (table(1, 1, [0]), "distinct strings"),
        (table(1, 1, ["mean", "mean"]), "distinct strings"),
        (table("high", 1), "must return numbers"),
        (
            SimpleNamespace(params=pd.Series({"mean": 1}), bse=pd.Series({"b": 1})),
            "standard errors for 'b'",
        ),
    ],
)
def test_an_unusable_kind_of_result_is_an_error(result, message):
    with pytest.raises(InputError, match=message):
        small_study(lambda y: result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draw": draw(0)}, "draw must be a function"),
        ({"estimators": {}}, "at least one"),
        ({"estimators": known_variance}, "estimators must map"),
        ({"estimators": {"it": 3}}, "maps 'it'"),
        ({"replications": 0}, "replications must"),
        ({"truth": None}, r"no attrs\['truth'\]"),
        ({"truth": 0.5}, "truth must map"),
        ({"truth": {"mean": np.nan}}, r"truth\['mean'\] must be a finite"),
        ({"seed": None}, "seed must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"checkpoint": True}, "checkpoint must"),
        ({"progress": "yes"}, "progress="),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    valid = {"draw": draw, "estimators": {"it": known_variance}, "truth": TRUTH}
    with pytest.raises(InputError, match=message):
        run(**{**valid, **arguments})


def test_importing_is_light():
    code = (
        "import sys, causalcal.datasets, causalcal.simulation\n"
        "print({'matplotlib', 'dask', 'scipy.stats', 'statsmodels'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
