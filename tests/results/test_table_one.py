"""Table 1 and the summary's plain facts, against pandas and statsmodels."""

import copy
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_it_has_the_numbers_of_pandas_in_the_datas_units(frame, estimand):
    frame = frame.assign(code=frame.b % 3, a=frame.a[6:], coded=frame.b % 2)
    model = ccf.treatment_effect(
        "y ~ a + np.log(b) + g + C(code) + coded", frame, "t", missing="indicator"
    )
    result = copy.deepcopy(model.fit())
    weights = result.weights(estimand)
    result.remove_data()
    table = result.table_one(estimand)
    assert list(table.index) == [
        ("Rows", ""), ("a", ""), ("a", "(missing)"), ("b", ""),
        *(("g", level) for level in ("east", "north", "west")),
        *(("code", level) for level in "012"), ("coded", "1"),
    ]  # fmt: skip
    for arm, (_, own) in zip(("control", "treated"), frame.groupby("t"), strict=True):
        before, after, w = table["before"][arm], table["after"][arm], weights[own.index]
        assert_allclose(
            before.loc[("a", ""), ["mean", "sd"]], [own.a.mean(), own.a.std()]
        )
        assert_allclose(before.loc["g", "count"], own.g.value_counts().sort_index())
        assert before.loc[("a", "(missing)"), "percent"] == pytest.approx(
            100 * own.a.isna().mean()
        )
        assert_allclose(
            after.loc["g", "percent"], 100 * w.groupby(own.g).sum() / w.sum()
        )
        assert_allclose(
            after.loc[("b", ""), ["mean", "sd"]],
            [np.average(own.b, weights=w), np.cov(own.b, aweights=w) ** 0.5],
        )
    assert table.loc[("g", "west"), ("after", "treated", "smd")] == pytest.approx(
        result.balance(estimand).smd_after["g[T.west]"]
    )


def test_a_mean_no_covariates_and_an_old_file(frame):
    table = (
        ccf.population_mean("y ~ b", frame.assign(y=frame.y[frame.t == 1]))
        .fit()
        .table_one()
    )
    assert table["after"]["everyone"]["mean"]["b"].item() == pytest.approx(
        frame.b.mean()
    )
    assert (
        len(
            ccf.treatment_effect("y ~ 1", frame, "t")
            .fit()
            .table_one()
            .as_text()
            .splitlines()
        )
        == 6
    )
    old = cc.load(Path(__file__).parents[1] / "storage/saved/format1/effect.zip")
    for view in (old.table_one, lambda: old.effects("unadjusted")):
        with pytest.raises(cc.InputError, match="Fit the model again"):
            view()


def test_labels_stay_text_in_every_form(frame, tmp_path):
    labels = {"a": "=SUM(A1)", "g": "<b>50% & $x_1$</b>", "treated": "@drug", "b": ""}
    table = (
        ccf.treatment_effect("y ~ a + b + g", frame, "t").fit().table_one(labels=labels)
    )
    assert ("b", "") in table.index
    for text in (table.as_html(), table.to_html()):
        assert "&lt;b&gt;50% &amp;" in text
    for text in (table.as_latex(), table.round(1).to_latex()):
        assert r"\textless{}b\textgreater{}50\% \& \$x\_1\$" in text
    for text in (table.as_csv(), table[1:].to_csv()):
        assert ("'=SUM(A1)" in text, "'@drug" in text) == (True, True)
    east = frame.g[frame.t == 0] == "east"
    assert (
        f"{east.sum()} ({east.mean():.1%})"
        in pd.read_csv(io.StringIO(table.as_csv())).to_numpy()
    )
    table.to_excel(tmp_path / "one.xlsx")
    cells = [
        c for row in openpyxl.load_workbook(tmp_path / "one.xlsx").active for c in row
    ]
    assert [c.data_type for c in cells if c.value == "=SUM(A1)"] == ["s"]


@pytest.mark.parametrize(("ours", "theirs"), [("plugin", "HC0"), ("HC3", "HC3")])
def test_the_unadjusted_difference_is_a_regression_on_the_treatment(
    small, ours, theirs
):
    result = ccf.treatment_effect("y ~ x1", small, "t", weights="wt").fit(
        cov_type=ours, estimand="ATT"
    )
    wls = smf.wls("y ~ t", small, weights=small.wt).fit(cov_type=theirs)
    assert_allclose(result.effects("unadjusted").iloc[0, :2], [wls.params.t, wls.bse.t])
    assert "unadjusted" not in result.effects().index


def test_the_summary_has_the_plain_facts_on_one_screen(small):
    result = ccf.treatment_effect(
        "event ~ x1 + x2", small, "t", family="binomial"
    ).fit_adaptive()
    text, events = " ".join(str(result.summary()).split()), small.groupby("t").event
    sizes = result.balance().smd_after[["x1", "x2", *result.design.added]]
    for fact in (
        f"Unadjusted: {events.mean().diff()[1]:.4g}",
        f"Largest SMD left: {sizes.abs().max():.3f}",
        f"Effective size, control: {result.overlap().effective_size['control']:.0f}",
        f"Events, treated: {events.sum()[1]}",
    ):
        assert fact in text
    assert len(str(result.summary()).splitlines()) <= 45
