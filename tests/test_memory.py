"""What the package believes about memory."""

import os
import sys

import numpy as np
import pytest
from dask.sizeof import sizeof

import causalcal as cc
from causalcal import _memory
from causalcal.lasso.problem import Objective


@pytest.mark.parametrize(
    ("meminfo", "cgroup", "expected"),
    [
        (
            "MemTotal: 9000 kB\nMemFree: 10 kB\nMemAvailable:  2000 kB\n",
            "max\n",
            2048000,
        ),
        ("MemAvailable: 2000 kB\n", "1000000\n", 1000000),
        ("MemAvailable: 2000 kB\n", None, 2048000),
        ("MemTotal: 9000 kB\n", None, 4096 * 10**6),
        (None, None, 4096 * 10**6),
    ],
)
def test_available_memory_is_the_tightest_limit(
    tmp_path, monkeypatch, meminfo, cgroup, expected
):
    for name, text in (("_MEMINFO", meminfo), ("_CGROUP_LIMIT", cgroup)):
        monkeypatch.setattr(_memory, name, tmp_path / name)
        if text:
            (tmp_path / name).write_text(text)
    sizes = {"SC_PHYS_PAGES": 10**6, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(os, "sysconf", sizes.__getitem__, raising=False)
    assert _memory.available_memory() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports free memory")
def test_this_machine_has_less_available_than_it_has_in_all():
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 1e7 < _memory.available_memory() < total


def test_dask_takes_a_large_objective_for_large():
    problem = cc.LassoGLM(np.arange(5000.0), np.sin(np.arange(5000)))._problem
    assert sizeof(Objective(problem)) >= 8 * 5000
