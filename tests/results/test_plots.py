import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

PLOTS = ["effects", "balance", "weights", "overlap", "influence", "cv"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def result(small, x):
    return cc.TreatmentEffect(small.y, x, small.t).fit(solver="active-set")


@pytest.mark.parametrize("kind", ["whole", "ATT", "mean"])
def test_each_plot_draws_on_the_axes_given_and_labels_them(frame, kind):
    odd = frame.rename(columns={"a": r"$\nonsense$", "y": "$y^$"})
    y, x = odd["$y^$"], odd.iloc[:, :4]
    if kind == "mean":
        result = cc.PopulationMean(y.where(odd.t == 1), x).fit()
    else:
        result = cc.TreatmentEffect(y, x, odd.t).fit(
            estimand="ATT" if kind == "ATT" else None
        )
    figure, axes = plt.subplots(len(PLOTS) + 1)
    plots = [
        *(getattr(result, f"plot_{name}") for name in PLOTS),
        result.outcome[max(result.outcome)].plot_cv,
    ]
    for plot, ax in zip(plots, axes, strict=True):
        assert plot(ax=ax) is figure
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert ax.has_data()
    figure.canvas.draw()


def test_effects_are_drawn_with_their_intervals(result):
    (ax,) = result.plot_effects(alpha=0.1, ax=plt.gca()).axes
    assert_allclose(ax.lines[0].get_xdata(), result.params)
    assert_allclose(
        [s[:, 0] for s in ax.collections[0].get_segments()], result.conf_int(0.1)
    )


def test_the_love_plot_names_the_worst_and_shows_all(small, x):
    result = cc.TreatmentEffect(small.y, x, small.t, interactions=True).fit(
        solver="active-set"
    )
    (ax,), table = result.plot_balance(top=12).axes, result.balance().abs()
    labels = [tick.get_text().replace(" \u00d7 ", ":") for tick in ax.get_yticklabels()]
    main = table[~table.index.str.contains(":")]
    assert labels[0] == main["smd_before"].idxmax()
    assert set(labels[:9]) <= set(main.index)
    assert table["smd_after"][labels[:12]].max() == pytest.approx(
        table["smd_after"].max(), abs=1e-3
    )
    assert labels[12:] == [f"the other {len(table) - 12}"]
    drawn = np.concatenate([line.get_xdata() for line in ax.lines[2:4]])
    assert_allclose(np.sort(drawn), np.sort(table["smd_after"]))


def test_a_fixed_penalty_has_no_curve(frame):
    with pytest.raises(cc.InputError, match="cross-validation curve"):
        ccf.treatment_effect("y ~ a", frame, "t").fit(penalty=0).plot_cv()


def test_without_matplotlib_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot_effects()


def test_means_differences_and_ratios_have_an_axis_each(small, x):
    result = cc.TreatmentEffect(small.event, x, small.t, family="binomial").fit()
    names = ["mu0", "ATE", "risk_ratio", "mu1", "unadjusted", "odds_ratio"]
    axes = result.plot_effects(
        names, labels={"event": "Death", "mu0": "Untreated"}
    ).axes
    assert [[label.get_text() for label in ax.get_yticklabels()] for ax in axes] == [
        ["Untreated", "Adjusted probability, treated"],
        ["Effect in everyone (ATE)", "Unadjusted difference"],
        ["Risk ratio", "Odds ratio"],
    ]
    assert [ax.get_xscale() for ax in axes] == ["linear", "linear", "log"]
    assert all("Death" in ax.get_xlabel() for ax in axes)


def test_the_love_plot_by_covariate_and_with_labels(frame):
    frame = frame.rename(columns={"b": "my b"})
    result = ccf.treatment_effect('y ~ a * C(g) + np.log(Q("my b"))', frame, "t").fit()
    labels = {"a": "Age", "g": "Region", "my b": "Weight", "west": "West"}

    def names(**options):
        (ax,) = result.plot_balance(labels=labels, **options).axes
        return [label.get_text() for label in ax.get_yticklabels()], ax

    found, _ = names()
    regions = {"Region: east", "Region: north", "Region: West"}
    assert set(found[:5]) == {"Age", *regions, "np.log(Weight)"}
    assert set(found[5:]) == {"Age \u00d7 Region: north", "Age \u00d7 Region: West"}
    found, ax = names(by="covariate")
    levels = pd.get_dummies(frame.g).astype(float)
    worst = (
        (levels.groupby(frame.t).mean().diff().iloc[1] / levels.std(ddof=0)).abs().max()
    )
    assert sorted(found) == ["Age", "Region", "Weight"]
    assert ax.lines[0].get_xdata()[found.index("Region")] == pytest.approx(worst)


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(tmp_path):
    import nbclient
    from nbformat import v4

    setup = """%matplotlib inline
import causalcal as cc, causalcal.formula.api as ccf, matplotlib.pyplot as plt
cohort = cc.datasets.make_cohort(300)
result = ccf.treatment_effect("recovered ~ age", cohort, "treated").fit()"""
    cells = {
        setup: 0,
        "result.plot_balance()": 1,
        "figure = result.plot_effects()": 1,
        "figure": 1,
        "result.plot_weights()\nresult.plot_sensitivity()": 2,
        "result.plot_overlap(ax=plt.subplots()[1])": 1,
    }
    book = v4.new_notebook(cells=list(map(v4.new_code_cell, cells)))
    nbclient.execute(book, cwd=tmp_path, timeout=120)
    shown = [
        sum("image/png" in out.get("data", ()) for out in cell.outputs)
        for cell in book.cells
    ]
    assert shown == list(cells.values())
