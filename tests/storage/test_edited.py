"""A small file that was edited by hand is refused at little cost, whatever it stands for."""

import copy
import io
import json
import subprocess
import sys
import zipfile
from collections import namedtuple
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
from tests.notes import warns

SAVED = Path(__file__).parent / "saved"
HUGE = {"range": [0, 10**9, 1]}
# Arrays that are added to each file, by their numbers there.
ZEROS, NO_COLUMNS, COLUMN, NO_WIDTH, RECORDS, DAYS, ONE = (
    {"array": 900 + k} for k in range(7)
)
ARRAYS = [
    np.zeros(10**6, np.int8),
    np.zeros((10**12, 0)),
    np.zeros((50_000, 1), np.int8),
    {"descr": "<U0", "shape": (10**12,)},
    np.zeros(1, "i1, i1"),
    np.zeros(10**5, "M8[D]"),
    np.zeros(1, np.int8),
]
COLLIDING = [k * sys.hash_info.modulus for k in range(20_000)]


def index(kind, *parts):
    return {"index": [[None] * (len(parts[0]) if kind == "multi" else 1), kind, *parts]}


def counting(stop):
    return index("range", 0, stop, 1)


VALUES = {
    "fraction of text": {"fraction": ["1e999999999"]},
    "fraction of a decimal": {"fraction": [{"decimal": "1e999999999"}]},
    "decimal": {"decimal": "1e999999999"},
    "timestamp": {"timestamp": "1 " * 10**5},
    "huge integer": "DIGITS",
    "deep nesting": "NESTING",
    **{
        f"{tag} of a range": {tag: HUGE} for tag in ("set", "tuple", "counter", "index")
    },
    "tuple of an array": {"tuple": NO_COLUMNS},
    "dict of ranges": {"dict": [HUGE, HUGE]},
    "default of an array": {"dict with default": [NO_COLUMNS, 0]},
    "named tuple of ranges": {"named tuple": [HUGE, HUGE]},
    "wide named tuple": {"named tuple": [["a"] * 200_000, [0] * 200_000]},
    "many classes": [{"named tuple": [[f"a{k}"], [0]]} for k in range(30_000)],
    "objects of a range": {"objects": [[10**9], HUGE]},
    "colliding set": {"set": COLLIDING},
    "colliding dict": {"dict": [COLLIDING, [0] * len(COLLIDING)]},
    "colliding level": index("multi", [index("labels", COLLIDING, "object")]),
    "labels of a range": index("labels", HUGE, "object"),
    "numpy of a range": index("numpy", HUGE),
    "multi of a range": index("multi", [HUGE]),
    "multi of a range index": index("multi", [counting(10**9)]),
    "many multis": [index("multi", [counting(10**6)])] * 500,
    "multi of one array": index("multi", [index("numpy", ZEROS)] * 1000),
    "multi of range categories": index(
        "multi", [index("categorical", ONE, counting(10**9), False)]
    ),
    "codes of a range": index("categorical", HUGE, counting(10**9), False),
    "codes repeated": [index("categorical", ZEROS, counting(1), False)] * 4000,
    "intervals": index("interval", counting(10**9), counting(10**9), "left"),
    "zoned range": index("zoned", HUGE, "UTC"),
    "periods of a range": index("period", HUGE, "D"),
    "days repeated": [index("numpy", DAYS)] * 4000,
    "many indexes": [counting(1)] * 100_000,
    "column of a range": {"column": counting(10**9)},
    "series of a range": {"series": [counting(10**9), counting(10**9), None]},
    "series spread": {"series": [index("numpy", ONE), counting(10**9), None]},
    "no width": NO_WIDTH,
    "structured": RECORDS,
}
# By a name: the version, and what goes in which fields of which records.
EDITS = {
    name: (6, {("recipe", "outside"): {"dict": [["a"], [value]]}})
    for name, value in VALUES.items()
} | {
    "names": (6, {("design", "names"): HUGE}),
    "a few names": (6, {("design", "names"): {"range": [0, 9, 1]}}),
    "names of an index": (6, {("design", "names"): counting(10**9)}),
    "names of no columns": (6, {("design", "names"): NO_COLUMNS}),
    "notes": (6, {("data", "notes"): HUGE}),
    "labels": (6, {("data", "labels"): [HUGE]}),
    "operands": (6, {("source", "outside"): HUGE}),
    "clusters": (6, {("rows", "cluster_labels"): counting(10**9)}),
    "one array repeated": (6, {("estimates", "values"): [ZEROS] * 5000}),
    "a column for a row": (6, {("estimates", "values"): COLUMN}),
    "a slow search": (
        6,
        {
            ("estimates", "names"): ["a"] * 10**5 + ["b"],
            ("analysis", "shown"): ["b"] * 10**5,
        },
    ),
    "old names": (1, {("Estimates", "names"): counting(10**12)}),
    "old names of an array": (1, {("Estimates", "names"): ZEROS}),
    "old means": (1, {("ArmMeans", "own"): ["a" * 10**5] + [""] * 10**5}),
}
# Run apart and under a limit, so that a guard that fails cannot take the machine with it.
LOADER = """
import json, sys, psutil, causalcal as cc
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        found = type(cc.load(path)).__name__
    except cc.InputError as error:
        found = type(error.__cause__).__name__ + ": " + str(error)
    print(json.dumps(found), flush=True)
"""


def put(node, tag, field, value):
    if isinstance(node, dict):
        for child in list(node.values()):
            put(child, tag, field, value)
        if isinstance(node.get(tag), dict) and field in node[tag]:
            node[tag][field] = value
    elif isinstance(node, list):
        for child in node:
            put(child, tag, field, value)


def edited(path, version, changes, level=1):
    with zipfile.ZipFile(SAVED / f"format{version}" / "effect.zip") as old:
        members = {name: old.read(name) for name in old.namelist()}
    content = json.loads(members["state.json"])
    for (tag, field), value in changes.items():
        put(content, tag, field, value)
    text = json.dumps(content).replace('"DIGITS"', "9" * 10**6)
    members["state.json"] = text.replace('"NESTING"', "[" * 10**5 + "]" * 10**5)
    for number, array in enumerate(ARRAYS, start=900):
        if f'{{"array": {number}}}' in text:
            file = io.BytesIO()
            if isinstance(array, dict):
                np.lib.format.write_array_header_1_0(
                    file, array | {"fortran_order": False}
                )
            else:
                np.save(file, array)
            members[f"{number}.npy"] = file.getvalue()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=level) as new:
        for name, member in members.items():
            new.writestr(name, member)
    return path


@pytest.mark.slow
def test_each_edit_is_refused_in_little_memory(tmp_path):
    paths = [edited(tmp_path / f"{name}.zip", *edit) for name, edit in EDITS.items()]
    assert max(path.stat().st_size for path in paths) < 5e5
    command = [sys.executable, "-c", LOADER, *paths]
    done = subprocess.run(command, capture_output=True, timeout=300, check=True)
    found = dict(zip(EDITS, map(json.loads, done.stdout.splitlines()), strict=True))
    causes = ("ValueError", "RecursionError")
    assert {
        name: message
        for name, message in found.items()
        if not (message.startswith(causes) and "is damaged" in message)
    } == {}


def test_a_file_packed_tighter_than_ours_can_be_is_refused(tmp_path):
    changes = {("data", "formula"): " " * 30_000_000}
    assert cc.load(edited(tmp_path / "r.zip", 6, changes)).nobs
    with pytest.raises(cc.InputError, match="packed more tightly"):
        cc.load(edited(tmp_path / "r.zip", 6, changes, level=9))


@pytest.mark.parametrize("dtype", ["S9999", "S", "(9999,)f8", "Sparse[V9999]", "M8[s]"])
def test_labels_do_not_take_a_dtype_that_is_never_saved(tmp_path, dtype):
    outside = {"dict": [["a"], [index("labels", ["2020"], dtype)]]}
    result = cc.load(edited(tmp_path / "r.zip", 6, {("recipe", "outside"): outside}))
    labels = result.design.encoder.outside["a"]
    assert (labels.dtype, list(labels)) == (object, ["2020"])


def fitted_with(value):
    """As if its formula had taken this value from the caller."""
    result = cc.LassoGLM([1.0, 2, 4, 3], None).fit()
    result.design.encoder.outside["a"] = value
    return result


def test_a_real_file_may_hold_long_ranges_and_many_repeats():
    table, row = np.arange(10.0**5), namedtuple("Row", "a b")
    value = {
        "range": range(10**30),
        "index": pd.RangeIndex(10**15),
        "codes": pd.Series(pd.Categorical.from_codes([5], pd.RangeIndex(10**12))),
        "tables": [table] * 1000,
        "rows": [row(1, 2)] * 20_000,
    }
    found = copy.deepcopy(fitted_with(value)).design.encoder.outside["a"]
    assert (found["range"], found["rows"]) == (value["range"], value["rows"])
    assert found["index"].equals(value["index"])
    assert len(found["codes"].cat.categories) == 10**12
    assert len(found["tables"]) == 1000
    np.testing.assert_array_equal(found["tables"][-1], table)


def test_a_decimal_that_would_not_load_is_not_saved():
    with warns("value_not_saved", names="Decimal"):
        assert copy.deepcopy(fitted_with(Decimal("1e99999"))).nobs == 4
