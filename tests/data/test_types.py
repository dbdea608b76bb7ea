"""The types of Polars and Arrow lose nothing: each gives what its pandas twin does."""

import datetime  # noqa: F401 (the formulas use it)
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

N = 120
RNG = np.random.default_rng(0)
Y, T = RNG.normal(size=N), RNG.integers(0, 2, N)
# The clocks change within these.
TIMES = pd.date_range("2020-03-01", periods=N, freq="7h", tz="America/New_York")
GRADES = ["low", "mid", "high"]
CODES = np.arange(N) % 3


def table(column):
    return pa.table({"y": Y, "t": T, "c": column})


def polars(column):
    return pl.from_arrow(table(column))


def backed(column):
    return pd.DataFrame({"y": Y, "t": T, "c": pd.arrays.ArrowExtensionArray(column)})


def values(term, data):
    """A term's one column, which `predict` must make again."""
    model = ccf.lasso_glm(f"y ~ {term}", data)
    fit = model.fit(penalty=0)
    assert_allclose(fit.predict(data), fit.fittedvalues)
    return model.design.to_frame().to_numpy().ravel()


@pytest.mark.parametrize("kind", [polars, table, backed])
@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_time_keeps_its_zone(kind, unit):
    column = pa.array(TIMES).cast(pa.timestamp(unit, "America/New_York"))
    assert_array_equal(values("c.dt.hour", kind(column)), TIMES.hour)


@pytest.mark.parametrize("kind", [table, backed])
def test_a_dictionary_of_times_keeps_its_zone(kind):
    column = pa.array(TIMES).dictionary_encode()
    assert_array_equal(values("pd.to_datetime(c).dt.hour", kind(column)), TIMES.hour)


def test_a_fit_on_pandas_predicts_alike_for_polars_with_gaps():
    data = pd.DataFrame({"y": Y, "c": TIMES.where(CODES > 0)})
    with pytest.warns(cc.DataWarning):
        fit = ccf.lasso_glm("y ~ c.dt.hour", data).fit(penalty=0)
    with pytest.warns(cc.DataWarning):
        assert_allclose(fit.predict(pl.from_pandas(data)), fit.predict(data))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (
            "c.dt.tz_localize('UTC').dt.tz_convert('America/New_York').dt.hour",
            TIMES.hour,
        ),
        ("I(c > pd.Timestamp('2020-03-10 03:00'))", TIMES > "2020-03-10 03:00Z"),
    ],
)
def test_code_that_needs_times_without_a_zone_gets_utc_and_a_warning(term, expected):
    with warns("time_zone", names="America/New_York"):
        assert_array_equal(values(term, polars(pa.array(TIMES))), expected)
    with pytest.raises(cc.InputError, match="failed with TypeError"):
        values(term, pd.DataFrame({"y": Y, "c": TIMES}))


@pytest.mark.parametrize("kind", [polars, table, backed])
@pytest.mark.parametrize(
    ("column", "term", "expected"),
    [
        (pa.array(TIMES.date, pa.date32()), "c.dt.day", TIMES.day),
        (pa.array(TIMES.date, pa.date64()), "c.dt.month", TIMES.month),
        (pa.array(TIMES.date), "c.map(datetime.date.weekday)", TIMES.day_of_week),
        (pa.array(TIMES.time), "I(c > datetime.time(12))", TIMES.hour > 12),
        (
            pa.array(CODES * 3600 * 10**9 + 1, pa.time64("ns")),
            "I(c > datetime.time(0, 30))",
            CODES > 0,
        ),
        (
            pa.array(CODES * 1500, pa.duration("ms")),
            "I(c / pd.Timedelta(seconds=1))",
            CODES * 1.5,
        ),
        (pa.array([Decimal(int(k)) / 4 for k in CODES]), "c", CODES / 4),
    ],
)
def test_dates_times_and_decimals(kind, column, term, expected):
    assert_array_equal(values(term, kind(column)), expected)


@pytest.fixture
def graded():
    grade = pl.Series(np.take(GRADES, CODES), dtype=pl.Enum(GRADES))
    return pl.DataFrame({"y": Y, "t": T, "grade": grade})


def test_an_enum_is_ordered(graded):
    assert_array_equal(values("I(grade > 'low')", graded), CODES > 0)
    names = ccf.lasso_glm("y ~ grade", graded).design.names
    assert names == ["grade[T.mid]", "grade[T.high]"]


@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
def test_arms_and_subgroups_follow_an_enum(graded):
    by = ccf.subgroup_effects("y ~ 1", graded, "t", "grade").fit()
    assert list(by.params.index) == [f"ATE[{grade}]" for grade in GRADES]
    twin = graded.to_pandas().astype({"grade": pd.CategoricalDtype(GRADES, True)})
    arms = [ccf.multi_arm_effect("y ~ 1", d, "grade").fit() for d in (graded, twin)]
    pd.testing.assert_series_equal(arms[0].params, arms[1].params)
    assert "low" in arms[0].params.index[0]


def test_enums_in_different_orders_can_be_equal(graded):
    later = pl.Series(np.take(GRADES, T), dtype=pl.Enum(GRADES[::-1]))
    data = graded.with_columns(later=later)
    assert_array_equal(values("I(grade == later)", data), CODES == T)


def masked(column):
    return backed(column).assign(c=pd.array(column.to_pylist(), "UInt64"))


def decimal(column):
    return polars(column.cast(pa.decimal128(38, 0)))


@pytest.mark.parametrize("kind", [polars, table, backed, masked, decimal])
def test_large_identifiers_stay_exact_beside_a_null(kind, tmp_path):
    first = 2**63 + 1
    data = kind(pa.array([None, *(first + int(k) for k in CODES[1:])], pa.uint64()))
    names = ccf.lasso_glm("y ~ C(c)", data).design.names
    assert names == [f"C(c)[T.{first + 1}]", f"C(c)[T.{first + 2}]"]
    for term in f"I(c == {first})", f"c.isin([{first}])":
        design = ccf.lasso_glm(f"y ~ {term}", data).design.to_frame()
        assert_array_equal(design.iloc[:, 0], CODES[1:] == 0)
    fit = ccf.treatment_effect("y ~ 1", data, "t", cluster="c").fit()
    twin = ccf.treatment_effect("y ~ 1", data, "t", cluster=[None, *CODES[1:]]).fit()
    fit.save(tmp_path / "fit")
    assert_allclose(cc.load(tmp_path / "fit").bse, twin.bse)


LABELS = [None if k == 1 else "ab"[k // 2] for k in CODES]


def dictionary(labels, kind=None):
    return pa.DictionaryArray.from_arrays(CODES, pa.array(labels, kind))


ENCODED = {
    "string_view": lambda: pa.array(LABELS, "string_view"),
    "binary_view": lambda: pa.array(LABELS, "binary_view"),
    "a null label": lambda: dictionary(["a", None, "b"]),
    "a null view": lambda: dictionary(["a", None, "b"], "string_view"),
    "a repeated label": lambda: pa.DictionaryArray.from_arrays(
        np.where(np.arange(N) == 3, 3, CODES), pa.array(["a", None, "b", "a"])
    ),
    "runs": lambda: pc.run_end_encode(pa.array(LABELS)),
    "a slice of runs": lambda: pc.run_end_encode(pa.array(["b", "a", "a", *LABELS]))[
        3:
    ],
    "chunks": lambda: pa.chunked_array(
        [dictionary(["a", None, "b"])[:50], dictionary(["a", None, "b"])[50:]]
    ),
}


@pytest.mark.ignore_notes("incomplete_rows")
@pytest.mark.parametrize("kind", [table, backed])
@pytest.mark.parametrize("encoding", ENCODED)
def test_encoded_labels_and_nulls(kind, encoding):
    if "view" in encoding and not hasattr(pa, "string_view"):
        pytest.skip("needs a newer pyarrow")
    data, rows = kind(ENCODED[encoding]()), np.arange(N) > 9
    expected = CODES[rows & (CODES != 1)] // 2
    design = ccf.lasso_glm("y ~ . - t", data, subset=rows).design.to_frame()
    assert_array_equal(design.iloc[:, 0], expected)
    role = cc.TreatmentEffect(
        Y, None, data["c"], treated="b", subset=rows, missing="drop"
    )
    assert_allclose(role.fit().params["mu1"], Y[rows & (CODES == 2)].mean(), rtol=1e-6)


@pytest.mark.ignore_notes("incomplete_rows")
@pytest.mark.parametrize("kind", [table, backed])
@pytest.mark.parametrize(
    "column",
    [
        dictionary([0, np.nan, 2]),
        pc.run_end_encode(pa.array(CODES, mask=CODES == 1)),
    ],
)
def test_encoded_numbers_and_nulls(kind, column):
    design = ccf.lasso_glm("y ~ I(c * 1)", kind(column)).design.to_frame()
    assert_array_equal(design.iloc[:, 0], CODES[CODES != 1])


def test_zones_enums_and_identifiers_need_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, causalcal.formula.api as ccf
data = pl.DataFrame({
    "y": [1.0, 2, 4, 3],
    "at": pl.Series([0, 3600_000, 0, 0]).cast(pl.Datetime("ms", "Asia/Tokyo")),
    "g": pl.Series(list("abba"), dtype=pl.Enum(["b", "a"])),
    "id": pl.Series([2**63, 2**63, 2**63 + 1, None], dtype=pl.UInt64),
})
design = ccf.lasso_glm("y ~ at.dt.hour + I(g > 'b') + C(id)", data).design
print(design.to_frame().astype(int).T.values.tolist())
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[[1, 0, 0], [0, 0, 1], [9, 10, 9]]", done.stderr
