"""The levels that have no column, against indicators made by pandas and against Table 1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal.formula.api as ccf
from causalcal.design.levels import levels_without_columns
from causalcal.design.matrix import restrict

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
CODINGS = [
    *("g", "C(g, Treatment('c'))", "C(g, Sum)", "C(g, Sum(omit='a'))"),
    *("C(g, Helmert)", "C(g, Diff)", "C(g, Poly)", "C(g, levels=list('zdcyba'))"),
    "C(g, Sum, levels=list('zdcyba'))",
]


@pytest.fixture
def data():
    rng, n = np.random.default_rng(3), 200
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.normal(size=n),
            "g": rng.choice(list("abcd"), n).astype(object),
            "w": rng.uniform(0.5, 2, n),
        }
    )


def design_of(terms, data, rows=None):
    model = ccf.lasso_glm(f"y ~ {terms}", data, weights="w", missing="indicator")
    if rows is None:
        return model.design
    weights = data.w[rows].to_numpy()
    return restrict(model.design, np.flatnonzero(rows), weights / weights.sum())


def assert_covers(design, factor, values, weights):
    """Each level of `values` is a column of its factor, or is found with the right numbers."""
    levels, columns = levels_without_columns(design), design.to_frame()
    tilted = np.random.default_rng(0).dirichlet(np.ones(len(values)))
    found = levels.standardized((tilted @ columns - design.mean) / design.scale)
    own = columns.loc[:, [name.startswith(factor) for name in columns]]
    expected = []
    for level, indicator in pd.get_dummies(
        values.fillna("missing"), dtype=float
    ).items():
        name, share = f"{factor}[{level}]", np.average(indicator, weights=weights)
        if share < 1 and name in levels.names:
            k, sd = levels.names.index(name), np.sqrt(share * (1 - share))
            assert_allclose(
                [levels.mean[k], levels.scale[k], found[k]],
                [share, sd, (tilted @ indicator - share) / sd],
                atol=1e-10,
            )
            expected.append(name)
        elif share < 1:
            assert own.eq(indicator, axis=0).all().any(), name
    assert sorted(expected) == sorted(n for n in levels.names if n.startswith(factor))


@pytest.mark.parametrize("present", ["abcd", "bcd", "ab", "ad", "cd", "b"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("factor", CODINGS)
def test_any_coding_on_all_rows_or_on_those_of_some_levels(data, factor, gaps, present):
    data["g"] = data.g.mask(gaps & (data.index < 20))
    rows = data.g.isin([*present]) | (data.g.isna() & (present != "ab"))
    design = design_of(f"x * {factor}", data, rows)
    assert_covers(design, factor, data.g[rows], data.w[rows])


@pytest.mark.parametrize("factor", CODINGS)
def test_a_factor_whose_columns_are_all_duplicates(data, factor):
    data["g"] = data.g.mask(data.index < 20)
    twin = factor.replace("g", "h", 1)
    design = design_of(f"{factor} + {twin}", data.assign(h=data.g))
    assert not any(name.startswith(twin) for name in design.names)
    assert_covers(design, twin, data.g, data.w)


def test_duplicates_in_the_whole_sample_and_more_in_a_part(data):
    data["g"] = data.g.map({"a": 0.0, "b": 1.0, "c": 2.5, "d": 3.0})
    data["first"], data["second"] = (data.g == 3) | (data.x > 9), data.g == 3
    data["late"] = (data.g == 1) | (data.x > 1)
    rows = (data.x <= 1) & (data.g != 2.5)
    design = design_of("first + second + late + C(g)", data, rows)
    assert not any(name.startswith("C(g)") for name in design.names)
    assert_covers(design, "C(g)", data.g[rows].map("{:g}".format), data.w[rows])


def test_very_many_levels(data):
    data = pd.concat([data] * 5, ignore_index=True)
    data["g"] = (
        (data.index % 300).map("n{}".format).where(data.index > 9).astype(object)
    )
    design = design_of("g", data)
    assert levels_without_columns(design).names == ["g[n0]"]
    assert_covers(design, "g", data.g, data.w)


def test_a_number_with_gaps_has_levels_only_if_it_is_0_or_1(data):
    data["sick"] = (1.0 * (data.x > 0)).mask(data.index < 30)
    data["share"] = (data.w / 2).mask(data.index > 170)
    design = design_of("sick + share", data)
    assert levels_without_columns(design).names == ["sick[0]", "sick[1]"]
    labels = data.sick.map({0: "0", 1: "1"})
    assert_covers(design, "sick", labels, data.w)


@pytest.mark.parametrize("terms", ["x", "1", "x:g", "C(g, [[1], [2], [3], [4]])"])
def test_nothing_is_guessed_that_the_main_effects_do_not_settle(data, terms):
    design = design_of(terms, data)
    levels = levels_without_columns(design)
    assert levels.names == []
    assert levels.standardized(np.zeros(len(design.names))).shape == (0,)


def test_it_gives_the_differences_of_table_one_without_the_rows(frame):
    result = ccf.treatment_effect("y ~ a + C(g, Helmert) + flag", frame, "t").fit()
    result.remove_data()
    levels, table = levels_without_columns(result.design), result.table_one()
    assert levels.repeats.tolist() == [False, False, False, True]
    for when in ("before", "after"):
        smd = table[when, "treated", "smd"]
        assert_allclose(
            levels.standardized(result.balance()[f"smd_{when}"].to_numpy()),
            [*smd["g"], smd["flag", "False"]],
        )
