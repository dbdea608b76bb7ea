"""The saved format holds every field, and a file that strays from it is refused."""

import copy
import dataclasses
import io
import json
import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.storage.format import RECORDS, VERSION

SAVED = Path(__file__).parent / "saved"
# What holds the covariates, and what a note needs only as it is given.
NEVER_SAVED = {"stored", "refit", "facts", "category"}


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, contents, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path


def records_in(node):
    if isinstance(node, dict):
        yield from (
            (tag, fields)
            for tag, fields in node.items()
            if tag in RECORDS and len(node) == 1 and isinstance(fields, dict)
        )
        node = list(node.values())
    for part in node if isinstance(node, list) else ():
        yield from records_in(part)


@pytest.mark.parametrize("tag", RECORDS)
def test_every_field_of_a_record_is_in_the_format(tag):
    fields = {field.name for field in dataclasses.fields(RECORDS[tag].kind)}
    assert sorted(RECORDS[tag].fields.values()) == sorted(fields - NEVER_SAVED)


def test_the_format_is_that_of_its_frozen_files():
    found = {tag: set() for tag in RECORDS}
    for path in (SAVED / f"format{VERSION}").glob("*.zip"):
        for tag, fields in records_in(json.loads(members(path)["state.json"])["state"]):
            found[tag].update(fields)
    assert found == {tag: set(stated.fields) for tag, stated in RECORDS.items()}


def assert_same(one, other):
    if dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        for name in {field.name for field in dataclasses.fields(one)} - NEVER_SAVED:
            assert_same(getattr(one, name), getattr(other, name))
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray | pd.Index):
        np.testing.assert_array_equal(one, other)
    else:
        assert one == other


def test_a_loaded_state_equals_the_saved_one_field_by_field(frame):
    data = frame.assign(y=frame.y > 3, a=frame.a.where(frame.index > 3))
    result = ccf.treatment_effect(
        "y ~ a * g + cr(b, knots=knots) + I(b * 2 > 70)",
        data,
        "t",
        family="binomial",
        missing="indicator",
        eval_env={"knots": [40, 70]},
    ).fit("two-step")
    assert_same(list(vars(result).values()), list(vars(copy.deepcopy(result)).values()))


@pytest.mark.slow
def test_a_file_that_lacks_any_required_field_is_refused(tmp_path):
    contents = members(SAVED / f"format{VERSION}" / "effect.zip")
    state = json.loads(contents["state.json"])
    for tag, fields in dict(records_in(state["state"])).items():
        stated = RECORDS[tag]
        for name in [n for n in fields if stated.fields[n] not in stated.defaults]:
            value = fields.pop(name)
            path = write(
                tmp_path / "r.zip", contents | {"state.json": json.dumps(state)}
            )
            with pytest.raises(cc.InputError, match=f"lacks.*'{name}'"):
                cc.load(path)
            fields[name] = value


@pytest.mark.parametrize("section", ["effects", "analysis"])
def test_a_file_without_a_section_that_its_kind_needs_is_refused(tmp_path, section):
    contents = members(SAVED / f"format{VERSION}" / "effect.zip")
    state = json.loads(contents["state.json"])
    del state["state"]["result"][section]
    path = write(tmp_path / "r.zip", contents | {"state.json": json.dumps(state)})
    with pytest.raises(cc.InputError, match="is damaged"):
        cc.load(path)


@pytest.mark.parametrize("content", [1, {"mediation": {"times": [1, 2]}}])
def test_a_section_from_a_later_release_is_refused_by_name(tmp_path, content):
    contents = members(SAVED / f"format{VERSION}" / "effect.zip")
    state = json.loads(contents["state.json"])
    state["state"]["result"]["mediation"] = content
    path = write(tmp_path / "r.zip", contents | {"state.json": json.dumps(state)})
    with pytest.raises(cc.InputError, match=r"unknown section, 'mediation'.*upgrade"):
        cc.load(path)


@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_a_format_that_was_never_released_is_refused(tmp_path, version):
    contents = members(SAVED / "format6" / "effect.zip")
    state = json.loads(contents["state.json"]) | {"version": version}
    path = write(tmp_path / "r.zip", contents | {"state.json": json.dumps(state)})
    with pytest.raises(cc.InputError, match=f"version {version}, which no release"):
        cc.load(path)


@pytest.mark.parametrize("version", [1, 6, 7, VERSION])
@pytest.mark.parametrize(
    ("file", "field", "known"),
    [
        ("lasso", "loss", "poisson"),
        ("effect", "loss", "binomial"),
        ("effect", "family", "binomial"),
        ("effect", "method", "two-step"),
        ("effect", "cov_type", "HC3"),
        ("effect", "rule", "cv"),
        ("lasso", "kind", "lasso"),
    ],
)
def test_an_unknown_name_is_refused_by_name(tmp_path, version, file, field, known):
    contents = members(SAVED / f"format{version}" / f"{file}.zip")
    state = contents["state.json"].decode()
    contents["state.json"] = state.replace(
        f'"{field}": "{known}"', f'"{field}": "gamma"'
    )
    with pytest.raises(cc.InputError, match=f"unknown {field}.*'gamma'"):
        cc.load(write(tmp_path / "r.zip", contents))


def refused_cheaply(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(cc.InputError, match=message):
            cc.load(path)
        return tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def contents(monkeypatch):
    monkeypatch.setattr("causalcal.scale.memory.available_memory", lambda: 7e7)
    return members(SAVED / "format1" / "lasso.zip")


@pytest.mark.parametrize("name", ["state.json", "0.npy"])
def test_a_file_beyond_the_memory_is_refused_before_it_is_unpacked(
    tmp_path, contents, name
):
    path = write(
        tmp_path / "r.zip", contents | {name: contents[name] + b" " * 50_000_000}
    )
    assert path.stat().st_size < 1e5
    assert refused_cheaply(path, r"Unpacking .*r\.zip would need about")


def test_a_member_that_understates_its_size_is_not_unpacked_past_it(tmp_path, contents):
    path = write(tmp_path / "r.zip", contents | {"state.json": b" " * 50_000_000})
    sizes = (struct.pack("<I", size) for size in (50_000_000, 1000))
    path.write_bytes(path.read_bytes().replace(*sizes))
    assert refused_cheaply(path, "is damaged")
    assert refused_cheaply(write(path, contents, zipfile.ZIP_LZMA), "another method")


def test_an_array_or_a_range_cannot_claim_more_than_the_file_has(tmp_path, contents):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(claim := io.BytesIO(), header)
    path = write(tmp_path / "r.zip", contents | {"0.npy": claim.getvalue()})
    assert refused_cheaply(path, "shorter than it says")
    state = contents["state.json"].replace(
        b'"range", 0, 150', b'"range", 0, 10000000000'
    )
    assert refused_cheaply(
        write(path, contents | {"state.json": state}), "do not agree"
    )


def test_json_counts_by_its_values_and_not_its_length_alone(tmp_path, contents):
    path = write(
        tmp_path / "r.zip", contents | {"state.json": b"[" + b"[]," * 10**6 + b"0]"}
    )
    with pytest.raises(cc.InputError, match="Unpacking"):
        cc.load(path)
    y = pd.Series(np.arange(60_000.0), [f"{i:036}" for i in range(60_000)])
    assert copy.deepcopy(cc.LassoGLM(y, None).fit()).nobs == 60_000
