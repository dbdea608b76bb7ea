"""What the package believes about memory."""

import os
import sys
from types import SimpleNamespace

import pytest

from causalcal.scale import memory as _memory

V2 = {"memory.max": "900", "memory.current": "700"}
V1 = {"memory/memory.limit_in_bytes": "900", "memory/memory.usage_in_bytes": "800"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 5000),
        ({**V2, "memory.max": "max"}, 5000),
        (V2, 200),
        ({**V2, "memory.stat": "anon 400\ninactive_file 250\nactive_file 50\n"}, 500),
        ({**V1, "memory/memory.stat": "total_inactive_file 300\n"}, 400),
        ({**V1, "memory/memory.limit_in_bytes": str(2**63)}, 5000),
        ({**V2, "job/memory.max": "100", "job/memory.current": "30"}, 70),
    ],
)
def test_available_memory_is_the_tightest_limit(tmp_path, monkeypatch, files, expected):
    for name, text in {**files, "own": "0::/job/step\n4:memory:/\n"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(
        "psutil.virtual_memory", lambda: SimpleNamespace(available=5000)
    )
    assert _memory.available_memory() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports free memory")
def test_this_machine_has_less_available_than_it_has_in_all():
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 1e7 < _memory.available_memory() < total
