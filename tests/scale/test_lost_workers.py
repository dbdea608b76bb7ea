"""Workers that are lost, and data that change when computed again. The data are simulated.

The workers are threads of this process that talk over loopback, so that they start at once.
"""

import importlib
import time
import traceback
from collections import Counter
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.analysis.searches import Searches
from causalcal.data.remote import RemoteFrame
from causalcal.design.columns.standardized import screen
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.reading import read
from causalcal.design.terms.specification import from_formula
from causalcal.inference.adjustment import check_adjustment
from causalcal.inference.totals import totals
from causalcal.scale import cluster as _cluster
from causalcal.scale.partitions import mark_of
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.growth.thinning import thinned
from causalcal.solvers.lasso.search import DEFAULT_GRID, cross_validate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Port 8787")]

WAITERS = (
    *("scale.parallel", "scale.partitions", "data.remote"),
    *("design.covariate_store", "scale.on_cluster"),
)
# By stage, a function that is at work in it.
STAGES = {
    "reading": RemoteFrame.__init__,
    "the formula": from_formula,
    "the columns": read,
    "screening": screen,
    "fitting": Fitter.solve,
    "the check": check_adjustment,
    "Table 1": totals,
}
OTHER_ROWS = "other rows.* Nothing was estimated"
# How often each partition has been computed.
RUNS = Counter()


class Rig:
    """A cluster that loses workers when we wait for it in a given stage."""

    def __init__(self, client):
        self.client = client
        self.cluster = client.cluster
        self.planned = {}

    def scale(self, count):
        self.cluster.scale(count)
        while len(self.client.nthreads()) != count:
            time.sleep(0.01)

    def lose(self, count, new=0):
        """Without notice, those that hold the most. Then start some `new` ones."""
        workers = self.cluster.workers
        names = sorted(workers, key=lambda name: -len(workers[name].data))
        for name in names[:count]:
            worker = workers.pop(name)
            del self.cluster.worker_spec[name]
            remove = self.cluster.scheduler.remove_worker
            self.client.sync(remove, worker.address, stimulus_id="test", close=False)
            self.client.sync(worker.close, executor_wait=False)
        self.scale(len(workers) + new)

    def gathered(self, client, futures, *args):
        running = {frame.f_code for frame, _ in traceback.walk_stack(None)}
        for function in [f for f in self.planned if f.__code__ in running]:
            self.planned.pop(function)()
        return _cluster.gathered(client, futures, *args)


@pytest.fixture(scope="module")
def client():
    settings = {
        "distributed.comm.timeouts.connect": "2s",
        # Dask gives up a task that was on four dead workers, and we lose many more.
        "distributed.scheduler.allowed-failures": 1000,
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            host="127.0.0.1",
            protocol="tcp",
            processes=False,
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_port=0,
            silence_logs=50,
        ) as started,
        Client(started) as found,
    ):
        yield found


@pytest.fixture
def rig(client, monkeypatch):
    rig = Rig(client)
    rig.scale(2)
    RUNS.clear()
    for name in WAITERS:
        module = importlib.import_module(f"causalcal.{name}")
        monkeypatch.setattr(module, "gathered", rig.gathered)
    monkeypatch.setattr("causalcal.data.remote._WIDEST_GROUP", 2)
    # Each penalty costs several round trips.
    monkeypatch.setattr("causalcal.analysis.options.DEFAULT_GRID", DEFAULT_GRID[::8])
    yield rig
    assert not rig.planned, "A stage was never reached."


@pytest.fixture
def data(small):
    return small[["y", "t", "x1", "x2"]].assign(y=small.y + 10 * (small.x1 > 50))


def fitted(data):
    model = ccf.treatment_effect("y ~ .", data, "t")
    return model.fit(penalty={"propensity": 0.05, "outcome": 0.05}, estimand="ATT")


def assert_same(one, other):
    """The workers' blocks are summed in another order, which moves the last digits."""
    for view in ("summary_frame", "table_one", "adjustment"):
        assert_frame_equal(
            getattr(one, view)(), getattr(other, view)(), rtol=1e-9, atol=1e-10
        )


@pytest.mark.parametrize("stage", STAGES)
def test_one_worker_of_two_lost_gives_the_local_result(rig, data, stage):
    rig.planned[STAGES[stage]] = partial(rig.lose, 1)
    assert_same(fitted(dd.from_pandas(data, npartitions=3)), fitted(data))


def test_all_workers_replaced_at_every_stage_gives_the_local_result(rig, data):
    stages = [*STAGES.values(), thinned]
    rig.planned = dict.fromkeys(stages, partial(rig.lose, 2, new=2))
    found, local = (
        ccf.treatment_effect("y ~ .", own, "t").fit_adaptive(estimand="ATT")
        for own in (dd.from_pandas(data, npartitions=3), data)
    )
    assert found.design.added == local.design.added != []
    assert_same(found, local)


@pytest.mark.parametrize("new", [0, 1])
@pytest.mark.parametrize("stage", [cross_validate, Searches._found])
def test_joblibs_tasks_outlive_the_workers_that_held_their_rows(rig, data, stage, new):
    model = ccf.treatment_effect("y ~ .", data, "t")
    options = {"cv": 2, "estimand": "ATT"}
    fit = model.fit if stage is cross_validate else model.fit_adaptive
    rig.planned[stage] = partial(rig.lose, 1 + new, new=new)
    with joblib.parallel_config(backend="dask"):
        found = fit(n_jobs=-1, **options)
    assert_frame_equal(found.influence, fit(**options).influence, check_exact=True)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_cluster, "_LOOK", 0.05)
    monkeypatch.setattr(_cluster, "_WITHOUT_WORKERS", 0.2)
    return pytest.raises(RuntimeError, match=r"no workers left\. Nothing was estimated")


@pytest.mark.parametrize("stage", ["reading", "the columns", "fitting", "Table 1"])
def test_no_worker_left_gives_a_clear_error(rig, data, impatient, stage):
    rig.planned[STAGES[stage]] = partial(rig.lose, 2)
    with impatient:
        fitted(dd.from_pandas(data, npartitions=3))


def test_no_worker_left_for_a_vector_or_for_folds_gives_it_too(rig, data, impatient):
    model = cc.LassoGLM(data.y, data.x1)
    rig.planned[cross_validate] = partial(rig.lose, 2)
    with joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1):
        for _ in ("during a fit", "before one"):
            with impatient:
                model.fit(n_jobs=-1)
    with impatient:
        cc.LassoGLM(da.from_array(data.y.to_numpy()), data.x1)


def unsteady(part, partition_info=None):
    """Like a shuffle through the disk, it gives the rows in a new order each time."""
    if partition_info is None:
        return part
    number = partition_info["number"]
    RUNS[number] += 1
    return part.sample(frac=1, random_state=RUNS[number]).reset_index(drop=True)


def shuffled(data):
    return dd.from_pandas(data, npartitions=4).map_partitions(unsteady, meta=data[:0])


def by_name(rows):
    return ccf.treatment_effect("y ~ x1 + x2", rows, "t")


def by_columns(rows):
    return cc.TreatmentEffect(rows.y, rows[["x1", "x2"]], rows.t)


def by_dict(rows):
    return by_name({name: rows[name] for name in rows.columns})


def by_array(rows):
    array = rows.values
    return cc.TreatmentEffect(array[:, 0], array[:, 2:], array[:, 1])


def effects(model):
    return model.fit(penalty=0, estimand="ATT").params


@pytest.mark.parametrize("build", [by_name, by_columns, by_array])
def test_rows_that_come_back_in_another_order_stop_the_fit(
    rig, data, build, monkeypatch
):
    """The outcome has come home, and would meet the covariates of other rows."""
    advance = CovariateStore.advance

    def after_a_loss(*args, **options):
        monkeypatch.setattr(CovariateStore, "advance", advance)
        rig.lose(2, new=2)
        return advance(*args, **options)

    monkeypatch.setattr(CovariateStore, "advance", after_a_loss)
    with pytest.raises(RuntimeError, match=OTHER_ROWS):
        effects(build(shuffled(data)))


def test_a_file_that_has_changed_stops_the_fit(rig, data, tmp_path):
    data.to_csv(path := tmp_path / "rows.csv", index=False)
    model = by_name(dd.read_csv(path, blocksize=None))
    data.assign(x1=data.x1.to_numpy()[::-1]).to_csv(path, index=False)
    rig.lose(2, new=1)
    with pytest.raises(RuntimeError, match=OTHER_ROWS):
        effects(model)


@pytest.mark.parametrize("scheduler", ["sync", None])
@pytest.mark.parametrize("build", [by_name, by_columns, by_dict, by_array])
def test_a_source_is_computed_once(rig, data, build, scheduler):
    with dask.config.set({"scheduler": scheduler} if scheduler else {}):
        found = effects(build(shuffled(data)))
    assert list(RUNS.values()) == [1, 1, 1, 1]
    np.testing.assert_allclose(found, effects(by_name(data)), atol=1e-8)


def test_a_reading_that_loses_a_worker_is_done_again(rig, data, monkeypatch):
    """The outcome has been read when the worker dies, and the covariates have not."""

    def lose_between(client, futures, *args):
        monkeypatch.setattr("causalcal.scale.partitions.gathered", _cluster.gathered)
        outcome = _cluster.gathered(client, futures[:4])
        rig.lose(2, new=2)
        while max(RUNS.values()) < 2:
            time.sleep(0.01)
        return outcome + _cluster.gathered(client, futures[4:])

    monkeypatch.setattr("causalcal.scale.partitions.gathered", lose_between)
    found = effects(by_columns(shuffled(data)))
    np.testing.assert_allclose(found, effects(by_name(data)), atol=1e-8)


@pytest.mark.parametrize("scheduler", ["sync", None])
def test_arrays_made_apart_from_one_frame_must_be_repeatable(rig, data, scheduler):
    def build(rows):
        return cc.LassoGLM(rows.y.values, rows[["x1", "x2"]].values)

    steady = dd.from_pandas(data, npartitions=4)
    with dask.config.set({"scheduler": scheduler} if scheduler else {}):
        assert build(steady).nobs == len(data)
        with pytest.raises(RuntimeError, match=OTHER_ROWS):
            build(shuffled(data))


def test_a_series_beside_arrays_keeps_its_order(data):
    rows = data.set_axis(np.random.default_rng(0).permutation(len(data)))
    treated = dd.from_pandas(rows.t, npartitions=3, sort=False)
    y, x = rows.y.to_numpy(), rows[["x1", "x2"]].to_numpy()
    with dask.config.set(scheduler="sync"):
        found = cc.TreatmentEffect(y, x, treated).fit(penalty=0)
    expected = cc.TreatmentEffect(y, x, rows.t).fit(penalty=0)
    np.testing.assert_allclose(found.params, expected.params, atol=1e-10)


def test_data_computed_apart_from_a_shuffle_are_warned_of(data):
    steady = dd.from_pandas(data, npartitions=4)
    rows = steady.shuffle("x1", shuffle_method="disk")
    with dask.config.set(scheduler="sync"):
        for y in (rows.y.compute(), rows.y.persist(), rows.y.values):
            with pytest.raises(cc.DataWarning, match="computed apart from the rest"):
                cc.LassoGLM(y, rows[["x1", "x2"]])
        rows = steady.reset_index().set_index("index", shuffle_method="disk")
        assert cc.LassoGLM(data.y, rows[["x1", "x2"]]).nobs == len(data)


def test_data_too_large_are_refused_before_all_are_read(rig, data, monkeypatch):
    def slowly(part):
        time.sleep(0.05)
        return part

    monkeypatch.setattr(_cluster, "_LOOK", 0.05)
    monkeypatch.setattr("causalcal.data.remote.COPIES", 1e10)
    rows = dd.from_pandas(data, npartitions=40).map_partitions(slowly, meta=data[:0])
    with pytest.raises(cc.InputError, match=r"at least \d+ rows.* on the workers"):
        by_name(rows)


@pytest.mark.parametrize(
    "values",
    [
        np.array([1.0, 2.0, np.nan]),
        np.array([1, 2, 3], np.longdouble),
        np.array(["a", "b", "\ud800"], object),
        np.fromiter([[1], [2], {}], object),
        np.ma.masked_array([1.0, 1.0, 1.0], [True, False, False]),
        pd.array([1, 2, None], "Int64"),
        pd.array(["a", "b", None], "string[pyarrow]"),
        pd.Categorical(["a", "b", None]),
        pd.date_range("2020", periods=3, tz="UTC").array,
        pd.arrays.SparseArray([1.0, 0.0, 0.0]),
    ],
    ids=lambda values: str(values.dtype),
)
def test_a_mark_tells_the_order_of_any_kind_of_values(values):
    def column(own):
        return pd.DataFrame({"a": pd.Series(own, dtype=own.dtype), "b": 0.0})

    def index(own):
        return pd.Series(0.0, pd.Index(column(own).a))

    forms = [column, index] + ([np.ma.array] if isinstance(values, np.ndarray) else [])
    for form in forms:
        assert mark_of(form(values)) == mark_of(form(values.copy()))
        assert mark_of(form(values)) != mark_of(form(values[[1, 0, 2]]))


def test_a_client_that_must_not_reach_the_workers_does_not(rig, data, monkeypatch):
    def refuse(*args, **options):
        raise AssertionError("The client went to a worker.")

    for name in ("gather_from_workers", "scatter_to_workers"):
        monkeypatch.setattr(f"distributed.client.{name}", refuse)
    with Client(rig.cluster, direct_to_workers=False):
        assert_same(fitted(dd.from_pandas(data, npartitions=3)), fitted(data))
        model = cc.LassoGLM(data.y, data.x1)
        with joblib.parallel_config(backend="dask"):
            assert model.fit(n_jobs=-1).params.equals(model.fit(n_jobs=1).params)
