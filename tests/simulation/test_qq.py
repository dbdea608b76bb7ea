import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causalcal import InputError
from causalcal.simulation import run

Figure = pytest.importorskip("matplotlib.figure").Figure
EFFECTS = ["a", "b", "c", "d"]


@pytest.fixture(scope="module")
def study():
    def estimator(std_err):
        return lambda y: pd.DataFrame({"estimate": y, "std_err": std_err}, EFFECTS)

    return run(
        lambda seed: np.random.default_rng(seed).normal(1, size=4),
        {"wide": estimator(2.0), "$narrow": estimator([0.5, 0.5, 0.5, 0])},
        replications=40,
        truth=dict.fromkeys(EFFECTS, 1),
    )


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_points_are_t_statistics_against_normal_quantiles(study):
    ax = Figure().subplots()
    assert study.plot_qq("b", points=10, ax=ax) is ax.figure
    wide = ax.lines[1]
    rows = study.estimates.query("estimator == 'wide' and effect == 'b'")
    np.testing.assert_allclose(wide.get_ydata(), np.sort(rows["estimate"] - 1) / 2)
    np.testing.assert_allclose(stats.norm.cdf(wide.get_xdata()) * 80, range(1, 80, 2))
    assert len(wide.get_markevery()) == 10
    assert (ax.get_title(), legend(ax)) == ("b", ["wide", r"\$narrow"])


def test_series_are_named_and_undefined_statistics_are_counted(study):
    ax = Figure().subplots()
    study.plot_qq(["a", "d"], "$narrow", ax=ax).draw_without_rendering()
    assert legend(ax) == [r"\$narrow: a", r"\$narrow: d (40 with std_err 0 not shown)"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "room for 6 series, not 8"),
        ({"effects": "ATE"}, "effects='ATE' is not an option"),
        ({"estimators": ["rcal"]}, "estimators='rcal' is not an option"),
        ({"effects": []}, "nothing to plot"),
        ({"points": 1}, "points must"),
    ],
)
def test_bad_choices_are_named(study, arguments, message):
    with pytest.raises(InputError, match=message):
        study.plot_qq(**arguments)
