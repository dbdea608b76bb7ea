"""What a survival result prints, draws and saves. The data are simulated."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.inference.survival.steps import round_times


@pytest.fixture
def result(followed):
    yield ccf.survival_effect(
        "months ~ stage + x1", followed, "t", "status", 24, event=1
    ).fit(cv="loo", solver="active-set")
    plt.close("all")


def test_the_summary_counts_what_became_of_each_arm(result, followed):
    text = str(result.summary())

    def line(start):
        (found,) = (own for own in text.splitlines() if own.startswith(start))
        return [float(number) for number in found.split()[-2:]]

    early, arms = followed.months <= 24, followed.t
    assert line("Events by") == list(
        (early & (followed.status == 1)).groupby(arms).sum()
    )
    assert line("Competing events") == list(
        (early & (followed.status == 2)).groupby(arms).sum()
    )
    lost = (followed.months < 24) & (followed.status == 0)
    assert line("Censored before") == list(lost.groupby(arms).sum())
    # Events come first at a tie.
    medians = [
        SurvfuncRight(rows.months - 0.5 * (rows.status > 0), rows.status == 0).quantile(
            0.5
        )
        for _, rows in followed.groupby("t")
    ]
    assert line("Median follow-up") == medians
    assert line("hazard_ratio") == pytest.approx(
        list(result.effects("hazard_ratio").iloc[0, -2:]), abs=1e-3
    )
    for words in (
        "uninformative censoring",
        "on average to the horizon",
        "cumulative incidences",
    ):
        assert words in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("kind", ["risk", "survival", "difference"])
def test_the_plot_draws_the_curves_and_counts_those_at_risk(result, followed, kind):
    labels = {"treated": "Drug $1", "months": "Months"}
    figure = result.plot_curves(
        kind, band="simultaneous", times=[0, 10, 24], labels=labels
    )
    (ax,), curves = figure.axes, result.curves(band="simultaneous")
    name = "risk_difference" if kind == "difference" else "risk1"
    shown = 1 - curves if kind == "survival" else curves
    assert_allclose(ax.lines[-1].get_ydata()[:-1], shown[name])
    heights = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(shown.filter(like=f"{name}_ci").max().max())
    treated = followed.months[followed.t == 1]
    counts = [str((treated >= time).sum()) for time in (0, 10, 24)]
    assert [text.get_text() for text in ax.texts[-4:]] == [r"Drug \$1", *counts]
    figure.canvas.draw()
    for text in (*ax.texts, ax.get_legend()):
        assert (
            figure.bbox.padded(1).count_contains(text.get_window_extent().corners())
            == 4
        )
    assert not result.plot_curves(kind, band=None).axes[0].collections


@pytest.mark.parametrize("horizon", [30, 24, 365, 1826, 0.7, 5, 1e6 + 1])
def test_an_axis_is_marked_from_zero_to_the_horizon(horizon):
    marks = round_times(horizon)
    assert (marks[0], marks[-1]) == (0, horizon)
    assert np.diff(marks).min() > horizon / 11
    assert 4 <= len(marks) <= 7


@pytest.mark.parametrize("years", [3, 4, 5, 6])
def test_a_few_years_are_marked_at_each(years):
    assert list(round_times(years)) == list(range(years + 1))


def test_a_simultaneous_band_is_wider(result):
    plain, whole = result.curves(), result.curves(band="simultaneous")
    assert (whole.risk1_ci_upper > plain.risk1_ci_upper).all()
    assert whole.equals(result.curves(band="simultaneous"))


def test_the_e_value_is_the_risk_ratios(result):
    ratio = result.effects("risk_ratio").estimate.item()
    ratio = max(ratio, 1 / ratio)
    assert result.e_value()["estimate"] == pytest.approx(
        ratio + np.sqrt(ratio**2 - ratio)
    )
    bounds = result.sensitivity(1.5).iloc[0]
    assert bounds["lower"] < result.params["risk_difference"] < bounds["upper"]


def test_every_view_survives_saving_and_removing_the_rows(followed, capsys):
    data = followed.assign(x2=followed.x2.where(followed.index % 9 > 0))
    result = ccf.survival_effect(
        "months ~ stage + x1 + x2",
        data,
        "t",
        "status",
        24,
        event=1,
        interactions=True,
        missing="indicator",
        keep="stage",
        weights="wt",
        cluster=data.index // 3,
    ).fit_adaptive(trim=0.27, progress=True)
    assert "100%" in capsys.readouterr().err
    assert result.nobs + result.trimmed.sum() == 600 > result.nobs
    loaded = copy.deepcopy(result)
    for plot in ("effects", "balance", "weights", "overlap", "influence", "cv"):
        getattr(loaded, f"plot_{plot}")().canvas.draw()
    assert_allclose(
        loaded.outcome[0].predict(data[~result.trimmed]), result.outcome[0].fittedvalues
    )
    loaded.remove_data()
    loaded = copy.deepcopy(loaded)
    for view in ("effects", "curves", "balance", "overlap", "adjustment", "table_one"):
        pd.testing.assert_frame_equal(getattr(loaded, view)(), getattr(result, view)())
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.plot_curves().axes[0].texts
    for call in (
        lambda: loaded.plot_curves(times=[5]),
        lambda: loaded.outcome[0].fittedvalues,
    ):
        with pytest.raises(cc.InputError, match="remove_data"):
            call()
    plt.close("all")
