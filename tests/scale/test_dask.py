"""Rows on a real cluster of worker processes, on loopback. The data are simulated."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import psutil
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import causalcal as cc
import causalcal.formula.api as ccf
from benchmarks.on_dask import simulated, watched
from causalcal.scale import cluster as _cluster
from causalcal.scale import on_cluster
from causalcal.solvers.lasso.search import DEFAULT_GRID
from tests.scale.questions import answered, assert_agree, never_whole, rows
from tests.scale.twins import assert_twins

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Port 8787")]

QUICK = {"cv": "loo", "solver": "active-set", "grid": [1, 0.3, 0.05], "cov_type": "HC3"}


def cluster(**options):
    return LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_port=0,
        **options,
    )


@pytest.fixture(scope="module")
def client():
    with cluster(memory_limit="2GB") as started, Client(started) as found:
        yield found


@pytest.fixture(autouse=True)
def few_rows_and_penalties(monkeypatch):
    # Each penalty costs several round trips.
    monkeypatch.setattr("causalcal.analysis.options.DEFAULT_GRID", DEFAULT_GRID[::8])
    monkeypatch.setattr(on_cluster, "_LEAST_HELD", 50)


@pytest.fixture
def data(small):
    labels = np.array(["west", "east", "north"])[np.minimum(small.index // 100, 2)]
    own = small[["y", "t", "wt", "site", "x1", "x2", "x3"]]
    return own.assign(
        g=labels,
        x3=own.x3[:-9],
        year=2000 + small.x4.round(1),
        y=own.y + 2 * own.x1.abs(),
    )


def test_an_array_with_unknown_chunks_and_an_empty_one(client, small, x, monkeypatch):
    monkeypatch.setattr("causalcal.data.remote._WIDEST_GROUP", 4)
    x, chosen = x.to_numpy()[:, :6], (small.index // 100 != 1)
    array = da.from_array(x, (100, 4))[da.from_array(chosen, 100)]
    y, t = small.y.to_numpy()[chosen], small.t.to_numpy()[chosen]
    models = (
        cc.TreatmentEffect(da.from_array(y), e, t, interactions=True)
        for e in (array, x[chosen])
    )
    one, other = assert_twins(*models, estimand="ATT", **QUICK)
    assert_allclose(
        one.outcome[0].predict(array), other.outcome[0].fittedvalues, atol=1e-8
    )


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_a_frame_from_parquet_whose_categories_differ(
    client, data, tmp_path, fit, monkeypatch
):
    monkeypatch.setattr("causalcal.data.remote._WIDEST_GROUP", 3)
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_ROWS", 300)
    for k, part in enumerate((slice(150), slice(150, 150), slice(150, None))):
        data[part].to_parquet(tmp_path / f"{k}.parquet")
    frame = dd.read_parquet(tmp_path).astype({"g": "category"})
    formula = "y ~ . + bs(x2, df=4) + I(year**2) + I(x1 * year):g"
    options = {"weights": "wt", "cluster": "site", "missing": "indicator", "keep": "x2"}
    models = (
        ccf.treatment_effect(formula, d, "t", **options)
        for d in (frame, frame.compute())
    )
    one, _ = assert_twins(
        *models, fit, estimand="ATT", **(QUICK if fit == "fit" else {})
    )
    assert one.design.added or fit == "fit"
    assert_allclose(
        one.outcome[0].predict(frame), one.outcome[0].fittedvalues, atol=1e-6
    )


def test_many_small_effects(client):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 24))
    y = np.where(rng.random(200) < 0.8, rng.normal(x.sum(axis=1) / 6), np.nan)
    one, other = (
        cc.PopulationMean(y, exog).fit_adaptive() for exog in (da.from_array(x, 100), x)
    )
    assert "adjusted for together" in " ".join(str(one.summary()).split())
    assert_frame_equal(one.summary_frame(), other.summary_frame())
    assert_frame_equal(one.balance(), other.balance())


@pytest.mark.parametrize(
    ("fit", "question"),
    [("fit_adaptive", {"estimand": "ATO"}), ("fit", {"trim": 0.35, **QUICK})],
)
def test_the_overlap_population_and_trimming(client, data, fit, question):
    models = (
        ccf.treatment_effect("y ~ x1 + x2 + g", d, "t", weights="wt")
        for d in (dd.from_pandas(data, npartitions=3), data)
    )
    one, _ = assert_twins(*models, fit, **question)
    assert one.trimmed.any() == ("trim" in question)


def test_subgroups_folds_a_subset_and_dropped_rows(client, data):
    frames = dd.from_pandas(data, npartitions=3), data
    models = (
        ccf.subgroup_effects("y ~ x1 + x3", d, "t", data.x2 > 0, subset=d.site > 3)
        for d in frames
    )
    assert_twins(*models, cv=2, grid=[1, 0.1], n_jobs=2, estimand="ATT")


def test_no_vector_comes_home_and_the_answer_is_the_local_one(client):
    name = "dropped"
    with never_whole():
        one, said = answered(name, dd.from_pandas(rows(), npartitions=3))
    other, expected = answered(name, rows())
    assert_agree(one, other)
    assert said == expected


def test_nothing_the_size_of_the_rows_passes_through_the_client(client):
    n = 200_000
    y, x, t = simulated(n, 6)
    with watched() as measures:
        model = cc.TreatmentEffect(y, x, t)
        result = model.fit(estimand="ATT", penalty=0)
        assert abs(result.params["ATT"] - 1) < 4 * result.bse["ATT"]
        fitting = measures["largest message"]
        assert len(result.weights()) == n
    assert fitting < n / 2 < 4 * n < measures["largest message"]


def test_a_result_outlives_its_cluster(small, tmp_path):
    def fit(data):
        model = ccf.treatment_effect("y ~ x1", data, "t", cluster="site")
        return model.fit(estimand="ATT", penalty={"propensity": 0.05, "outcome": 0.05})

    threads = cluster(processes=False, protocol="tcp")
    with threads, Client(threads), never_whole():
        result = fit(dd.from_pandas(small[["y", "t", "x1", "site"]], npartitions=2))
    result.save(tmp_path / "result.zip")
    local = fit(small)
    for own in (result, cc.load(tmp_path / "result.zip")):
        assert_series_equal(own.weights(), local.weights())
        assert_frame_equal(own.influential(), local.influential())
        assert_frame_equal(own.sensitivity(1.5), local.sensitivity(1.5))


def test_what_a_transform_learnt_comes_home_however_long(client, data):
    class Ranks:
        def memorize_chunk(self, x):
            self.seen = np.sort(x)

        def memorize_finish(self):
            pass

        def transform(self, x):
            return np.searchsorted(self.seen, x)

    ranks, treated = patsy.stateful_transform(Ranks), data.t.to_numpy()  # noqa: F841
    frame = dd.from_pandas(data, npartitions=2)
    fit = ccf.lasso_glm("y ~ ranks(x1)", frame).fit(penalty=0)
    assert_allclose(fit.predict(data), fit.fittedvalues)
    with pytest.raises(
        cc.InputError, match="keep names 'treated', which is the treatment"
    ):
        ccf.treatment_effect("y ~ x1", frame, "t", keep="treated")


def test_without_room_to_come_home_its_rows_are_refused(small, monkeypatch):
    monkeypatch.setattr("causalcal.scale.before_closing._ROOM_FOR_A_ROW", 1e15)
    with cluster(processes=False, protocol="tcp") as started, Client(started):
        data = dd.from_pandas(small[["y", "x1", "x2"]], npartitions=2)
        result = ccf.lasso_glm("y ~ x1 + x2", data).fit(penalty=0.05)
    assert "x1" in str(result.summary())
    with pytest.raises(RuntimeError, match=r"is closed.*remove_data"):
        result.fittedvalues  # noqa: B018


def test_what_is_refused(client, data):
    frame = dd.from_pandas(data, npartitions=3)
    for code in ("I(x1 - x1.mean())", "I(x1.shift())"):
        with pytest.raises(
            cc.InputError, match=r"^I\(x1.*cannot be evaluated by partition"
        ):
            ccf.treatment_effect(f"y ~ {code}", frame, "t")
    with pytest.raises(
        cc.InputError, match="GB of memory on the workers, which have 4"
    ):
        cc.LassoGLM(np.zeros(10**6), da.zeros((10**6, 10**4)))


@pytest.mark.parametrize("scheduler", ["threads", None])
def test_columns_of_one_shuffled_frame_keep_their_rows_together(
    client, small, scheduler
):
    """A shuffle through the disk gives the rows in another order each time."""
    local = small.assign(id=np.arange(len(small)))
    one, other = (
        dd.from_pandas(local[["id", *names]], npartitions=8)
        for names in (["y", "t"], ["x1", "x2"])
    )
    exact = {"penalty": 0, "estimand": "ATT"}
    expected = cc.TreatmentEffect(local.y, local[["x1", "x2"]], local.t).fit(**exact)
    with dask.config.set({"scheduler": scheduler} if scheduler else {}):
        for _ in range(2 if scheduler else 1):
            both = one.merge(other, on="id", shuffle_method="disk")
            for model in (
                cc.TreatmentEffect(both.y, both[["x1", "x2"]], both.t),
                ccf.treatment_effect("y ~ x1 + x2", both, both.t),
            ):
                assert_allclose(model.fit(**exact).params, expected.params, atol=1e-8)


def test_no_rows_give_the_predictions_that_pandas_gives(client, data):
    data = data.set_axis(pd.date_range("2020", periods=len(data), name="day"))
    frame = dd.from_pandas(data, npartitions=3)
    fit = cc.LassoGLM.from_formula("y ~ bs(x1, df=4) + g", data).fit(penalty=0.01)
    for empty in (frame[frame.x1 > 99], dd.from_pandas(data[:0], npartitions=1)):
        assert_series_equal(fit.predict(empty), fit.predict(data[:0]), check_freq=False)
    x = data[["x1", "x2"]].to_numpy()
    array, fit = da.from_array(x, (100, 1)), cc.LassoGLM(data.y, x).fit(penalty=0.01)
    for empty in (array[:0], array[array[:, 0] > 99], da.zeros((0, 2))):
        assert_series_equal(fit.predict(empty), fit.predict(x[:0]))


def test_a_killed_process_is_replaced_and_changes_nothing(
    client, small, x, monkeypatch
):
    x, calls = x.to_numpy()[:, :5], []
    pids = [nanny.pid for nanny in client.cluster.workers.values()]

    def gathered(*args):
        calls.append(1)
        if len(calls) == 8:
            psutil.Process(pids[0]).kill()
        return _cluster.gathered(*args)

    models = [
        cc.TreatmentEffect(small.y, own, small.t) for own in (da.from_array(x, 100), x)
    ]
    monkeypatch.setattr(on_cluster, "gathered", gathered)
    found, local = (model.fit(penalty=0, estimand="ATT") for model in models)
    client.wait_for_workers(2, timeout=60)
    assert not psutil.pid_exists(pids[0])
    assert_allclose(found.influence, local.influence, atol=1e-9)


def test_an_effect_that_varies_is_refused(client, data):
    frame = dd.from_pandas(data, npartitions=2)
    with pytest.raises(cc.InputError, match=r"^ConditionalEffect.*Dask.*compute\(\)"):
        ccf.conditional_effect("y ~ x1 + x2", frame, "t", "x1")
    with pytest.raises(cc.InputError, match=r"^Targeting.*Dask.*compute\(\)"):
        ccf.targeting("y ~ x1 + x2", frame, "t")


def test_a_panel_is_refused(client, data):
    with pytest.raises(cc.InputError, match=r"^DifferenceInD.*Dask.*compute\(\)"):
        ccf.difference_in_differences(
            "y ~ 1", dd.from_pandas(data, npartitions=2), "t", "x1", unit="x2"
        )


def test_times_to_an_event_are_refused(client, followed):
    with pytest.raises(cc.InputError, match=r"Dask.*compute\(\)"):
        ccf.survival_effect(
            "months ~ x1", dd.from_pandas(followed, 2), "t", "status", 24
        )
