"""The loader, on an invented file of the study's shape and on the real one."""

import csv
import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

from causalcal import InputError
from causalcal.datasets import _download, load_rhc, rhc
from causalcal.datasets._rhc_coding import COVARIATES, parse

ROWS = 5735


@pytest.fixture(scope="module")
def invented():
    rng = np.random.default_rng(0)
    columns = {
        name: rng.uniform(0, min(kind, 999), ROWS).round(3)
        if isinstance(kind, int)
        else rng.choice(kind, ROWS)
        for name, kind in COVARIATES.items()
    }
    frame = pd.DataFrame(columns, index=range(1, ROWS + 1))
    frame.loc[frame["cat2"] == "Absent", "cat2"] = None
    frame.loc[3, "wtkilo1"] = 0
    return frame.assign(
        swang1=np.where(frame.index <= 2184, "RHC", "No RHC"),
        dth30=np.where(frame.index <= 1918, "Yes", "No"),
        ptid=frame.index,
    )


@pytest.fixture(scope="module")
def content(invented):
    return invented.to_csv(na_rep="NA").encode()


def test_the_real_file_has_the_coding_of_the_analysis(rhc_path):
    data, raw = load_rhc(rhc_path), pd.read_csv(rhc_path)
    assert data.shape == (ROWS, 54)
    assert list(data["survived"]) == list(raw["dth30"] == "No")
    assert list(data["rhc"]) == list(raw["swang1"] == "RHC")
    assert list(data["wt0"]) == list(raw["wtkilo1"] == 0)
    raw["cat2"] = raw["cat2"].fillna("Absent")
    for name in data.columns[2:-1]:
        if data[name].dtype == "category":
            assert list(data[name]) == list(raw[name])
            assert list(data[name].cat.categories) == [*raw[name].value_counts().index]
        else:
            np.testing.assert_allclose(data[name], raw[name], rtol=1e-14)
    assert patsy.dmatrix("+".join(data.columns[2:]), data).shape[1] == 1 + 72


def test_the_times_take_the_place_of_the_outcome(rhc_path, tmp_path):
    data, raw = load_rhc(rhc_path, times=True), pd.read_csv(rhc_path)
    assert list(data["days"]) == list(raw.dthdte.fillna(raw.lstctdte) - raw.sadmdte)
    assert list(data["died"]) == list(raw["death"] == "Yes")
    assert data.iloc[:, 2:].equals(load_rhc(rhc_path).iloc[:, 1:])
    raw.assign(sadmdte=raw.sadmdte - 5).to_csv(tmp_path / "rhc.csv")
    with pytest.raises(
        InputError, match="dates and its deaths within 30 days disagree"
    ):
        load_rhc(tmp_path / "rhc.csv", times=True)


def test_the_real_file_survives_a_european_spreadsheet(rhc_path, tmp_path):
    copy = tmp_path / "copy.csv"
    pd.read_csv(rhc_path).to_csv(copy, sep=";", decimal=",", encoding="utf-16")
    assert load_rhc(copy).equals(load_rhc(rhc_path))


def test_values_are_coded(invented):
    raw = invented[:40]
    data = parse(raw.to_csv().encode())
    assert list(data) == ["survived", "rhc", *COVARIATES, "wt0"]
    assert set(data["survived"]) == {0}
    assert set(data["rhc"]) == {1}
    assert list(data["age"]) == list(raw["age"])
    assert list(data["cat2"]) == list(raw["cat2"].fillna("Absent"))
    assert list(np.flatnonzero(data["wt0"])) == [2]


def test_the_codebook_names_every_column():
    codebook = (Path(__file__).parents[2] / "datasets/README.md").read_text("utf-8")
    assert [name for name in COVARIATES if f"`{name}`" not in codebook] == []


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ","},
        {"decimal": ","},
        {"sep": "\t"},
        {"lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        {"quoting": csv.QUOTE_ALL},
        {"quoting": csv.QUOTE_NONNUMERIC, "quotechar": "'"},
        {"index": False},
        {"index_label": "X"},
        {"na_rep": "NA"},
        {"float_format": "%.8E"},
        {"sep": " ", "index_label": False, "na_rep": "NA"},
    ],
    ids=str,
)
def test_other_dialects_give_the_same_frame(invented, options):
    raw = invented[:20]
    saved = parse(raw.to_csv(**options).encode())
    pd.testing.assert_frame_equal(saved, parse(raw.to_csv().encode()))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("title", ["", 'Étude "RHC,,\n\n', "sep=,\n"])
def test_encodings_titles_and_empty_rows_change_nothing(invented, encoding, title):
    text = invented[:20].to_csv(index=False)
    saved = parse(f"{title}{text},,,\n\n".encode(encoding))
    pd.testing.assert_frame_equal(saved, parse(text.encode()))


def test_letter_case_and_kinds_of_space_change_nothing(invented):
    text = invented[:20].to_csv()
    retyped = text.upper().replace(" ", "\xa0").replace(",", " , ")
    pd.testing.assert_frame_equal(parse(retyped.encode()), parse(text.encode()))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("age", "old", "line 4, age is 'old' and should be a number"),
        ("age", "", "line 4, age is ''"),
        ("age", "7\n0", "line 4, age is"),
        ("age", "inf", "age is 'inf'"),
        ("age", "7025098", "from 0 to 150"),
        ("amihx", "0.5", "amihx is '0.5' and should be 0 or 1"),
        ("sex", "M", "sex is 'M' and should be one of 'Male', 'Female'"),
        ("dth30", "NA", "dth30 is 'NA'"),
    ],
)
def test_a_bad_cell_is_located(invented, column, value, message):
    raw = invented[:5].astype(object)
    raw.loc[3, column] = value
    with pytest.raises(InputError, match=message):
        parse(raw.to_csv().encode())


DAMAGE = {
    "it is empty": lambda content: b"",
    "no column called 'dth30'": lambda content: b"<html>Moved</html>",
    "no column called 'age'": lambda content: content.replace(b",age,", b",years,"),
    "more than one column called 'age'": lambda c: c.replace(b"ptid", b"age"),
    "no rows": lambda content: content.splitlines()[0],
    "line 5736 has": lambda content: content[:-60],
    "line 2 has 56 cells": lambda content: content.replace(b".", b",", 1),
    "line 2 cannot be split": lambda content: content.replace(b"\n1,", b'\n"1,', 1),
    "rows is 99, not 5,735": lambda c: b"\n".join(c.splitlines()[:100]),
    "treated patients is 2,185": lambda c: c.replace(b"No RHC", b"RHC", 1),
    "deaths within 30 days is 1,917": lambda c: c.replace(b"RHC,Yes", b"RHC,No", 1),
    "compressed": lambda content: gzip.compress(content[:100]),
    "workbook": lambda content: b"PK\x03\x04" + bytes(20),
    "no column": lambda content: np.random.default_rng(0).bytes(5000),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_wrong_or_damaged_file_is_refused(content, tmp_path, message):
    path = tmp_path / "saved.csv"
    path.write_bytes(DAMAGE[message](content))
    with pytest.raises(InputError, match=rf"saved\.csv.*{message}"):
        load_rhc(path)


def test_a_bad_path_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv.*https://"):
        load_rhc(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        load_rhc(tmp_path)
    with pytest.raises(InputError, match="path must be"):
        load_rhc(3)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        if server.stalled:
            server.finished.wait(5)
            return
        self.send_response(server.status)
        self.send_header("Content-Length", len(server.body) + server.unsent)
        self.end_headers()
        self.wfile.write(server.body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(content, tmp_path, monkeypatch):
    """A loopback server in place of the real one, and an empty cache."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(body=content, status=200, unsent=0, requests=0)
        server.stalled, server.finished = False, threading.Event()
        monkeypatch.setattr(rhc, "_URL", f"http://127.0.0.1:{server.server_port}/rhc")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.delenv("CAUSALCAL_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_the_file_is_downloaded_to_the_cache_once(server, content, tmp_path):
    assert load_rhc().equals(load_rhc())
    assert server.requests == 1
    assert [path.read_bytes() for path in tmp_path.glob("causalcal/*")] == [content]


def test_a_file_under_xdg_cache_home_is_found_on_any_system(
    server, content, tmp_path, monkeypatch
):
    native = tmp_path / "Library"
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *a, **k: native)
    (tmp_path / "causalcal").mkdir()
    (tmp_path / "causalcal/rhc.csv").write_bytes(content)
    assert (len(load_rhc()), server.requests) == (ROWS, 0)
    (tmp_path / "causalcal/rhc.csv").unlink()
    assert (len(load_rhc()), server.requests) == (ROWS, 1)
    assert (native / "rhc.csv").exists()


def test_the_chosen_folder_comes_before_the_cache(server, tmp_path, monkeypatch):
    monkeypatch.setenv("CAUSALCAL_DATA", str(tmp_path / "chosen"))
    assert len(load_rhc()) == ROWS
    assert list(tmp_path.glob("*/*")) == [tmp_path / "chosen/rhc.csv"]


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [
        ({"status": 404, "body": b""}, "404"),
        ({"body": b"<html>Please log in</html>"}, "not the study"),
        ({"unsent": 10}, "cut short"),
        ({"body": bytes(20_000_001)}, "more than 20,000,000 bytes"),
        ({"stalled": True}, "timed out"),
    ],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(
    server, tmp_path, monkeypatch, behaviour, message
):
    vars(server).update(behaviour)
    if server.stalled:
        monkeypatch.setattr(_download, "_TIMEOUT_SECONDS", 0.1)
    with pytest.raises(OSError, match=f"{message}.*from http://127.*CAUSALCAL_DATA"):
        load_rhc()
    assert list(tmp_path.iterdir()) == []


def test_offline_the_error_says_where_to_get_the_file(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="Get the file from http://127"):
        load_rhc()
