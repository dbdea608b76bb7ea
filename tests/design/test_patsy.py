"""The design is Patsy's, column for column, apart from what it reports as dropped."""

import os

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

KNOTS = [-0.5, 0.5]


def cube(values):
    return values**3


def sample(n=150, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "a": rng.normal(size=n),
            "b": rng.integers(1, 50, n),
            "k": rng.integers(0, 3, n),
            "g": rng.choice(["u", "v", "w"], n).astype(object),
            "h": pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "hi"]),
            "flag": rng.random(n) < 0.5,
            "a.b": rng.uniform(1, 2, n),
        }
    )


def assert_is_patsys(ours, theirs, data):
    design = ccf.lasso_glm(f"y ~ {ours}", data).design
    expected = patsy.dmatrix(theirs, data, return_type="dataframe").drop(
        columns="Intercept"
    )
    assert set(design.dropped) <= set(expected)
    found = design.to_frame()
    assert design.names == [name for name in expected if name not in design.dropped]
    assert_allclose(found, expected[design.names], rtol=1e-12, atol=1e-13)
    for name, reason in design.dropped.items():
        if reason == "constant":
            assert np.ptp(expected[name]) < 1e-12
        else:
            assert_allclose(expected[name], found[reason.removeprefix("duplicate of ")])


FORMULAS = [
    "1",
    "a",
    "a + g + b + h + flag",
    "a * g * h",
    "a:b",
    "g:h",
    "a:g",
    "g:h:a + h",
    "g / a",
    "(g + h) / (a + b)",
    "(a + b + g + h + flag)**2",
    "(a + g + h + flag)**3 - a:g",
    "(a + b):(g + h) + b",
    "C(k) + C(k):a",
    "C(k // 2) + C(b > 20) + C(np.round(a))",
    "C(g, Treatment('w')) * C(k, Sum) + C(h, Helmert)",
    "C(k, Poly) + C(g, Diff) + C(h, [[1, 2], [3, 5]])",
    "C(g, levels=['w', 'v', 'u', 'unused'])",
    "Q('a.b') + np.log(Q('a.b')):a",
    "I(a**2) + I(a * 1.5 + b) + I(g == 'u') + I((k & 1) > 0)",
    "bs(a, df=5) + cr(b, df=4):h",
    "bs(a, knots=KNOTS, degree=2) * g",
    "cc(a, df=4) + te(cr(a, df=3), cr(b, df=3))",
    "center(a) + standardize(b) + scale(center(a)**2)",
    "cube(a) + cube(center(b)):g",
    "np.column_stack([a, a**2])",
    "pd.cut(a, [-9, 0, 1, 9]) + C(k.astype(str))",
    "a + I(a) + I(a * 0) + flag:I(1 - flag) + 1",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(formula):
    # Patsy itself would take this module's cc, the package, for its cyclic spline.
    data = sample().assign(cc=0) if "cc(" in formula else sample()
    if "cc(" in formula:
        found = ccf.lasso_glm(f"y ~ {formula}", data).design.to_frame()
        expected = patsy.dmatrix(formula, sample(), eval_env=patsy.EvalEnvironment([]))
        assert_allclose(found, expected[:, 1:])
    else:
        assert_is_patsys(formula, formula, data)


@pytest.mark.parametrize("formula", FORMULAS)
def test_predict_gives_the_fitted_values_for_any_rows(formula):
    data = sample()
    fit = ccf.lasso_glm(f"y ~ {formula}", data).fit(penalty=0.005)
    for rows in ([7], [100, 3, 3, 42]):
        assert_allclose(
            fit.predict(data.iloc[rows].drop(columns="y")), fit.fittedvalues[rows]
        )


ATOMS = [
    ".",
    "a",
    "b",
    "g",
    "h",
    "flag",
    "C(k)",
    "np.log(b)",
    "I(a * 1.5)",
    'Q("a.b")',
    "I(.5 * a)",
]
EVERYTHING = '(a + b + k + g + h + flag + Q("a.b"))'


def join(parts):
    (left, spelled), operator, (right, written) = parts
    return f"({left}{operator}{right})", f"({spelled}{operator}{written})"


leaves = st.sampled_from(
    [(atom, EVERYTHING if atom == "." else atom) for atom in ATOMS]
)
formulas = st.recursive(
    leaves,
    lambda inner: (
        st.tuples(
            inner, st.sampled_from(["+", " + ", "-", " - ", ":", "*", "/"]), inner
        ).map(join)
        | leaves.map(lambda pair: (f"{pair[0]}**2", f"{pair[1]}**2"))
    ),
    max_leaves=4,
)


@settings(max_examples=int(os.environ.get("CAUSALCAL_DRAWS", "150")))
@given(formulas)
def test_a_dot_is_the_other_columns_written_out(pair):
    data = sample(40)
    try:
        patsy.ModelDesc.from_formula(pair[1])
    except patsy.PatsyError:
        with pytest.raises(cc.InputError):
            ccf.lasso_glm(f"y ~ {pair[0]}", data)
    else:
        assert_is_patsys(*pair, data)


def test_a_dot_leaves_out_every_column_with_a_role(frame):
    data = frame.assign(
        w=1.0, site=np.arange(240) % 40, keep=True, note="x", y=frame.y + 9
    )
    model = ccf.treatment_effect(
        "np.log(y) ~ . - note", data, "t", weights="w", cluster="site", subset="keep"
    )
    assert model.design.names == ["g[T.north]", "g[T.west]", "flag[T.True]", "a", "b"]
    assert model.design.dropped == {}


def test_interactions_is_the_square_of_the_formula(frame):
    expected = ccf.treatment_effect("y ~ .**2", frame, "t").design.to_frame()
    by_formula = ccf.treatment_effect("y ~ t + .", frame, "t", interactions=True)
    by_frame = cc.TreatmentEffect(
        frame.y, frame.iloc[:, :4], frame.t, interactions=True
    )
    pd.testing.assert_frame_equal(by_formula.design.to_frame(), expected)
    pd.testing.assert_frame_equal(by_frame.design.to_frame(), expected)


@pytest.mark.parametrize("min_nonzero", [3, 0.3])
def test_min_nonzero_drops_rare_products_but_no_main_effect(min_nonzero):
    rows = np.arange(10)
    data = pd.DataFrame(
        {"y": rows, "a": rows < 2, "b": rows % 2, "c": rows < 6}
    ).astype(float)
    design = ccf.lasso_glm("y ~ .**2", data, min_nonzero=min_nonzero).design
    assert design.names == ["a", "b", "c", "b:c"]
    assert design.dropped == {
        "a:b": "fewer than min_nonzero nonzero values (1)",
        "a:c": "fewer than min_nonzero nonzero values (2)",
    }


def test_a_product_that_repeats_a_later_main_effect_is_the_one_dropped(frame):
    frame["both"] = ((frame.g == "west") & frame.flag).astype(int)
    design = ccf.lasso_glm("y ~ g * flag + both", frame).design
    assert design.dropped == {"g[T.west]:flag[T.True]": "duplicate of both"}


def test_a_formula_sees_local_names_or_those_of_eval_env(frame):
    def double(values):
        return 2 * values

    outside = frame["b"].sample(frac=1, random_state=0)  # noqa: F841
    local = ccf.lasso_glm("y ~ double(a) + outside", frame).design.to_frame()
    given = ccf.lasso_glm(
        "y ~ f(a) + b", frame, eval_env={"f": double}
    ).design.to_frame()
    assert_allclose(local, np.c_[2 * frame.a, frame.b])
    assert_allclose(given, local)
