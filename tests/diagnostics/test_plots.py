import sys

import matplotlib.pyplot as plt
import numpy as np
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
    (ax,) = result.plot_effects(alpha=0.1).axes
    assert_allclose(ax.lines[0].get_xdata(), result.params)
    assert_allclose(
        [s[:, 0] for s in ax.collections[0].get_segments()], result.conf_int(0.1)
    )


def test_the_love_plot_names_the_worst_and_shows_all(small, x):
    result = cc.TreatmentEffect(small.y, x, small.t, interactions=True).fit(
        solver="active-set"
    )
    (ax,), table = result.plot_balance(top=12).axes, result.balance().abs()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[0] == table["smd_before"].idxmax()
    assert table["smd_after"].idxmax() in labels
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
