import gc
import json
import os
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import check_code

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REFERENCE = Path(__file__).parent / "reference"


@pytest.fixture
def small():
    """Simulated data, for which `reference` has results from R."""
    return pd.read_csv(REFERENCE / "small.csv")


@pytest.fixture
def x(small):
    return small.filter(regex=r"^x\d")


@pytest.fixture(scope="session")
def reference():
    return json.loads((REFERENCE / "small.json").read_text())


def data_file(name):
    path = Path(os.environ.get("CAUSALCAL_DATA", "no folder")) / name
    if not path.is_file():
        stop = pytest.fail if os.environ.get("CAUSALCAL_REQUIRE_DATA") else pytest.skip
        stop(f"needs {name} in the folder that CAUSALCAL_DATA names")
    return path


@pytest.fixture(scope="session")
def rhc_path():
    return data_file("rhc.csv")


@pytest.fixture(scope="session")
def rotterdam():
    """The tumour bank's cohort, as R's package survival has it."""
    return pd.read_csv(data_file("rotterdam.csv"))


@pytest.fixture(scope="session")
def rhc_model(rhc_path):
    return ccf.treatment_effect(
        "survived ~ .**2",
        cc.datasets.load_rhc(rhc_path),
        treatment="rhc",
        family="binomial",
        min_nonzero=46,
    )


@pytest.fixture(scope="session")
def nhefs():
    from causaldata import nhefs

    return nhefs.load_pandas().data


@pytest.fixture(scope="session")
def nsw_cps():
    from causaldata import cps_mixtape, nsw_mixtape

    treated = nsw_mixtape.load_pandas().data.query("treat == 1")
    return pd.concat([treated, cps_mixtape.load_pandas().data]).drop(columns="data_id")


@pytest.fixture
def frame():
    """A small clean simulated frame, with a covariate of each ordinary kind."""
    rng, n = np.random.default_rng(1), 240
    data = pd.DataFrame(
        {
            "a": rng.normal(size=n).round(2),
            "b": rng.integers(20, 100, n),
            "g": rng.choice(["east", "north", "west"], n).astype(object),
            "flag": rng.random(n) < 0.4,
        }
    )
    data["t"] = (rng.random(n) < 1 / (1 + np.exp(-0.6 * data["a"]))).astype(int)
    noise = rng.normal(size=n)
    data["y"] = (data.a + data.b / 30 + (data.g == "west") + data.t + noise).round(2)
    return data


@pytest.fixture
def followed():
    """Simulated times to two kinds of event, for which `followed.json` has results from R."""
    return pd.read_csv(REFERENCE / "followed.csv")


def pytest_collection_finish():
    """Spare the time that Dask's profiler takes, and that of searching modules for garbage."""
    os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")
    if dask := sys.modules.get("dask"):
        dask.config.set({"distributed.worker.profile.enabled": False})
    gc.freeze()


@pytest.fixture(autouse=True)
def _notes_ignored(request, monkeypatch):
    """Those whose codes the mark `ignore_notes` has give no warning."""
    codes = [
        code for mark in request.node.iter_markers("ignore_notes") for code in mark.args
    ]

    def warn(warning, stacklevel):
        if warning.note.code not in codes:
            warnings.warn(warning, stacklevel=stacklevel + 1)

    for code in codes:
        check_code(code)
        monkeypatch.setattr("causalcal.notes.warnings", SimpleNamespace(warn=warn))
