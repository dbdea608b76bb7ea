"""Parallel work, the progress bar, interruption, and the cost of importing."""

import os
import platform
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from threadpoolctl import threadpool_info, threadpool_limits

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.design.columns.products import Products
from causalcal.scale import threads as _threads
from causalcal.scale import workers
from causalcal.solvers.lasso import search
from causalcal.solvers.lasso.problem import Part
from causalcal.solvers.lasso.search import LossCurve

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        Client(cluster) as found,
    ):
        yield found


@pytest.fixture
def model(small):
    def squash(values):
        return values / (1 + values.abs())

    formula = "event ~ (x1 + x2 + x4 + squash(x6) + bs(x7, df=4))**2"
    return ccf.treatment_effect(formula, small, "t", family="binomial")


def assert_identical(one, other):
    pd.testing.assert_frame_equal(one.influence, other.influence, check_exact=True)
    pd.testing.assert_frame_equal(
        one.outcome[1].cv, other.outcome[1].cv, check_exact=True
    )


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_two_jobs_give_the_result_of_one(model, backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(model.fit(n_jobs=2), model.fit())


def test_workers_cope_with_arrays_shared_read_only(model):
    with joblib.parallel_config(backend="loky", max_nbytes=100):
        assert_identical(model.fit(n_jobs=2), model.fit())


def test_a_dask_cluster_does_the_work_and_gives_the_same(model, client):
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        result = model.fit(n_jobs=-1)
    assert stream.data
    assert_identical(result, model.fit())


def imputations(data):
    gappy = data.assign(x1=data.x1.mask(np.arange(len(data)) % 7 == 0))
    return ccf.treatment_effect(
        "y ~ x1 + x2", gappy, "t", missing="impute", imputations=3
    )


def folds(data):
    return ccf.targeting("y ~ x1 + x2", data, "t")


def cells(data):
    years = [data.assign(year=k, y=np.roll(data.y, k)) for k in (1, 2, 3)]
    long = pd.concat(years).rename_axis("unit").reset_index()
    return ccf.difference_in_differences(
        "y ~ x1 + x2",
        long.assign(first=(2 + long.unit % 2) * long.t),
        time="year",
        unit="unit",
        first_treated="first",
    )


@pytest.mark.parametrize(("many", "least"), [(imputations, 3), (folds, 5), (cells, 2)])
def test_many_fits_of_one_study_run_on_a_dask_cluster(small, client, many, least):
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        result = many(small).fit_adaptive(n_jobs=-1)
    assert len(stream.data) >= least
    pd.testing.assert_frame_equal(
        result.cov_params(), many(small).fit_adaptive().cov_params(), check_exact=True
    )


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_use_one_blas_thread_and_their_warnings_come_home(backend, client):
    def task(number):
        warnings.warn(f"from task {number}", cc.DataWarning, stacklevel=1)
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return os.getpid(), {pool["num_threads"] for pool in pools}

    threads = {"inner_max_num_threads": 2} if backend == "loky" else {}
    with (
        joblib.parallel_config(backend=backend, **threads),
        workers(2) as run,
        pytest.warns(cc.DataWarning) as caught,
    ):
        done = run(task, [(k,) for k in range(6)])
    assert {str(w.message) for w in caught} >= {f"from task {k}" for k in range(6)}
    assert all(pid != os.getpid() and counts == {1} for pid, counts in done)


@pytest.mark.parametrize("work", ["design", "effect", "score", "path"])
def test_all_sums_run_on_one_blas_thread_though_two_are_allowed(
    model, small, work, monkeypatch
):
    def threads():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    seen, sums, fit = set(), Products.sums, model.fit().outcome[0]
    monkeypatch.setattr(Products, "sums", lambda *a: seen.update(threads()) or sums(*a))
    with threadpool_limits(2):
        assert threads() == {2}
        {
            "design": lambda: ccf.lasso_glm("y ~ x1", small),
            "effect": model.fit,
            "score": lambda: ccf.propensity_score("t ~ x1", small).fit(penalty=0),
            "path": lambda: fit.path([0.01]),
        }[work]()
    assert seen == {1}


def test_the_thread_limit_is_put_back(model):
    with threadpool_limits(2):
        before = threadpool_info()
        model.fit()
        assert threadpool_info() == before


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_bar_shows_only_when_forced_outside_a_terminal(model, progress, capsys):
    model.fit(progress=progress)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "4/4" in printed.err if progress else printed.err == ""


def test_a_long_fit_shows_the_bar_in_a_terminal(model, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("causalcal.scale.parallel._LONG_SECONDS", 1e9)
    model.fit()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("causalcal.scale.parallel._LONG_SECONDS", 0)
    model.fit()
    assert "/4" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("adaptive", [False, True])
def test_ctrl_c_stops_a_fit(n_jobs, adaptive):
    script = (
        "import signal, numpy as np, causalcal as cc\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = cc.datasets.make_two_arm_design(n=2000, p=100)\n"
        "model = cc.LassoGLM.from_formula('y ~ .**2', data)\n"
        "grid = np.geomspace(1, 0.01, 10**6)\n"
    )
    call = "model.fit(grid=grid, patience=None,"
    if adaptive:
        script += "data = cc.datasets.make_two_arm_design(n=100_000)\n"
        call = "cc.TreatmentEffect.from_formula('y ~ .', data, 't').fit_adaptive("
    script += f"{call} progress=True, n_jobs={n_jobs})"
    sign = b"Growing" if adaptive else b"Outcome"
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE
    ) as process:
        try:
            seen = b""
            while sign not in seen and process.poll() is None:
                seen += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()


def test_importing_loads_nothing_heavy():
    script = "import sys, causalcal.formula.api; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "dask", "distributed", "statsmodels", "scipy.stats"}
    assert "causalcal" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


def test_each_arms_rows_go_to_a_dask_cluster_once(model, client, monkeypatch):
    sent, reduce = [], Part.__reduce__
    monkeypatch.setattr(
        Part, "__reduce__", lambda part: sent.append(part) or reduce(part)
    )
    with joblib.parallel_config(backend="dask"):
        result = model.fit(n_jobs=-1)
    assert len(result.outcome[1].cv) > 3
    assert len(sent) == len(set(sent)) == 2


def test_joblibs_configuration_is_followed_unless_n_jobs_is_given(model, monkeypatch):
    threads, walk = set(), search._walk
    monkeypatch.setattr(
        search, "_walk", lambda *a: threads.add(threading.get_ident()) or walk(*a)
    )
    with joblib.parallel_config(backend="threading", n_jobs=2):
        model.fit(n_jobs=1)
        assert threads == {threading.get_ident()}
        model.fit()
    assert len(threads) > 1


def test_threads_share_the_rows_and_change_nothing(monkeypatch):
    rng, n = np.random.default_rng(0), 100_000
    x = rng.normal(size=(n, 4))
    model = cc.TreatmentEffect(
        x[:, 0] + rng.normal(size=n),
        x,
        x[:, 0] > rng.logistic(size=n),
        interactions=True,
    )
    options = {"cv": "loo", "grid": [1, 0.1, 0.01], "cov_type": "HC3"}
    threads, build = set(), Products.build
    monkeypatch.setattr(
        Products,
        "build",
        lambda *a, **k: threads.add(threading.get_ident()) or build(*a, **k),
    )
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert_identical(model.fit(n_jobs=2, **options), model.fit(**options))
    assert len(threads) > 1


@pytest.mark.parametrize("per_thread", [False, True])
def test_the_blas_limit_holds_until_each_thread_is_done(per_thread, monkeypatch):
    class Library:
        state = threading.local() if per_thread else SimpleNamespace()
        num_threads = property(lambda self: getattr(self.state, "count", 4))

        def set_num_threads(self, count):
            self.state.count = count

    library, limit = Library(), _threads._OneBlasThread()
    monkeypatch.setattr(_threads, "_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as other:

        def both():
            return library.num_threads, other.submit(
                lambda: library.num_threads
            ).result()

        with limit:
            other.submit(limit.__enter__).result()
            assert both() == (1, 1)
        assert both() == (4 if per_thread else 1, 1)
        other.submit(limit.__exit__).result()
        assert both() == (4, 4)


def test_a_fit_leaves_the_process_as_it_found_it():
    script = """if True:
        import multiprocessing, threading, causalcal as cc
        for progress in (None, True):
            cc.LassoGLM(range(20), [j % 7 for j in range(20)]).fit(progress=progress)
        multiprocessing.set_start_method("spawn")
        assert threading.active_count() == 1
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_single_precision_draws_the_same_curve_and_finds_the_same_fit(
    rhc_model, monkeypatch
):
    options = {"estimand": "ATT", "solver": "active-set"}
    fast = rhc_model.fit(**options)
    monkeypatch.setattr("causalcal.design.columns.single_precision._MOST_VALUES", 0)
    slow = rhc_model.fit(**options)
    assert not fast.propensity[0].cv.equals(slow.propensity[0].cv)
    ours, exact = (r.propensity[0].cv.mean_loss.to_numpy() for r in (fast, slow))
    # Further on, the loss soars as the penalty nears the least that has a solution.
    near = exact.argmin() + 2
    np.testing.assert_allclose(ours[:near], exact[:near], rtol=1e-4)
    np.testing.assert_allclose(fast.summary_frame(), slow.summary_frame(), atol=1e-7)


def test_a_close_call_is_decided_in_double_precision(rhc_model, monkeypatch):
    options = {"estimand": "ATT", "solver": "active-set"}
    monkeypatch.setattr("causalcal.solvers.lasso.search._CLOSE", 1.1)
    again = rhc_model.fit(**options)
    monkeypatch.setattr("causalcal.design.columns.single_precision._MOST_VALUES", 0)
    assert again.propensity[0].cv.equals(rhc_model.fit(**options).propensity[0].cv)


@pytest.mark.parametrize(
    ("losses", "error", "close"),
    [
        ([5, 2, 1, 2, 5], 0.5, False),
        ([5, 2, 1, 1.001, 2], 0.5, True),
        ([5, 2, 1, 2, 5], 1.001, True),
    ],
)
def test_a_close_call_is_a_near_tie_under_either_rule(losses, error, close):
    curve = LossCurve(
        np.ones(5), np.array(losses), np.full(5, error), np.ones(5), "grid"
    )
    assert curve.is_close_call() == close


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="sets glibc's allocator")
def test_a_task_keeps_freed_memory_and_then_puts_dasks_setting_back():
    script = """if True:
        import resource, numpy as np
        from causalcal.scale.allocator import freed_memory_kept

        def faults():
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            for _ in range(100):
                np.ones(100_000)
            return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

        with freed_memory_kept:
            during = faults()
        assert 10 * during < faults()
    """
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
