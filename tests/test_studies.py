"""A small seeded slice of the studies, and their committed results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal import simulation
from causalcal.datasets.paper import SCENARIOS
from studies import paper, report, two_arms
from studies.common import estimator

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", paper.ESTIMATORS)
def test_the_papers_study_has_the_numbers_of_the_public_model(name):
    table = estimator(name)(paper.draw(400, 100, seed=5))
    options = {"grid": paper.GRID, "patience": paper.PATIENCE}
    for scenario, configuration in (("C2", 1), ("C6", 2)):
        data = cc.datasets.make_paper_design(scenario, configuration, 400, 100, seed=5)
        model = ccf.population_mean(
            "y ~ . - t", data, family=SCENARIOS[scenario].family
        )
        result = model.fit(
            name.split()[0], cov_type="HC3" if "HC3" in name else "plugin", **options
        )
        expected = result.summary_frame().iloc[0, :2]
        assert_allclose(table.loc[f"{scenario} {configuration}"], expected, atol=1e-8)


@pytest.mark.parametrize("method", ["rml", "two-step"])
def test_the_two_arm_study_has_the_numbers_of_the_public_model(method):
    shared = two_arms.draw(seed=5)
    shared.settings = [s for s in shared.settings if s[0] == "poisson wrong right"]
    data = cc.datasets.make_two_arm_design("poisson", "wrong", "right", seed=5)
    result = ccf.treatment_effect("y ~ .", data, "t", family="poisson").fit(
        method, cov_type="HC3"
    )
    assert_allclose(
        shared.table(method, hc3=True), result.summary_frame().iloc[:, :2], atol=1e-8
    )


def test_a_slice_of_the_papers_study_agrees_with_its_tables():
    estimators = {name: estimator(name) for name in paper.ESTIMATORS}
    study = simulation.run(
        lambda seed: paper.draw(400, 100, seed), estimators, replications=25
    )
    ours = paper.labelled(study, 400, 100).astype({"configuration": int})
    both = ours.merge(
        report.read("paper_tables").rename(columns={"method": "estimator"}),
        on=[*report.SETTING, "estimator"],
        suffixes=("", "_paper"),
    )
    assert len(both) == 24
    assert not ours["failed"].any()
    assert (
        abs(both["bias"] - both["bias_paper"]) < 4 * both["sd_paper"] / np.sqrt(25)
    ).all()
    assert_allclose(both["mean_se"], both["mean_se_paper"], rtol=0.06)


def test_the_committed_study_agrees_with_the_paper_and_hc3_covers():
    assert ((report.differences().abs() <= 3).mean() >= 0.95).all()
    hc3 = report.read("paper").query("estimator == 'rcal HC3'")
    assert list(hc3["replications"] - hc3["failed"]) == [1000] * 48
    assert 0.94 <= hc3["cover95"].mean() <= 0.96
    assert hc3["cover95"].min() >= 0.92
    assert_allclose(hc3["mean_se"], hc3["sd"], rtol=0.15)


def test_the_manual_shows_the_committed_results():
    page = report.PAGE.read_text("utf-8")
    assert page.count("<!-- end -->") >= 6
    assert report.filled(page) == page


def test_the_committed_misleading_studies_are_right_or_warn():
    rows = report.read("warned").set_index(["design", "method"])
    for design in ("case_control ATE", "case_control ATT"):
        adaptive, plain = (rows.loc[design, m] for m in ("fit_adaptive", "fit"))
        assert adaptive["cover95"] >= 0.92
        assert adaptive["rmse"] <= 1.5 * plain["rmse"]
    assert rows.loc["long_tailed_counts", "fit"]["far_unwarned"] == 0
