"""A new question, written from docs/contributing.md alone. The data are simulated."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.analysis.options import family_of
from causalcal.analysis.procedure import Procedure
from causalcal.inference.analysis import Analysis
from causalcal.inference.estimands import Mean, Question, pairs_for
from causalcal.models.effect_model import EffectModel
from causalcal.models.sample import Sample, outcome_of
from causalcal.models.two_arms import arms_of
from causalcal.results.analysis import AnalysisResults

FORMULA = "y ~ age + score"
TITLE = "Effect on the untreated"
ATU_WORDS = "average effect on the untreated"
HALFWAY_WORDS = "mean of the ATU and the ATT"
METHODS = "We gave the treated and the untreated an equal say."


class UntreatedResults(AnalysisResults, kind="test_untreated"):
    def _describe(self, measure):
        return [
            self._effect("ATU", ATU_WORDS, population="the untreated"),
            self._effect("halfway", HALFWAY_WORDS, population="both arms alike"),
        ]

    def _wording(self, whole, label):
        return dataclasses.replace(
            super()._wording(whole, label),
            title=TITLE,
            meanings=[f"ATU is the {ATU_WORDS}", f"halfway is the {HALFWAY_WORDS}"],
            estimand=f"the {ATU_WORDS}",
            asked=[METHODS],
        )


class UntreatedEffect(EffectModel):
    def __init__(self, endog, exog, treatment, *, missing="raise", by=None):
        super().__init__(locals())

    def _read(self, data):
        treatment = data.treatment(data.role("treatment"), None)
        responses = [outcome_of(data, family_of("gaussian", None))]
        return Sample(data, arms_of(treatment.values), responses, treatment.recorded)

    def _run(self, sample, estimand, options):
        atu = Mean(1, (0,)) - Mean(0, (0,))
        att = Mean(1, (1,)) - Mean(0, (1,))
        effects = {"ATU": atu, "halfway": 0.5 * atu + 0.5 * att}
        weightings = {"ATU": (Mean(0, (0,)), Mean(1, (0,)))}
        pairs = pairs_for(effects, sample.arms.names)
        question = Question(pairs, effects, ["ATU", "halfway"], weightings)
        analysis = Analysis(sample.data, sample.arms, sample.responses, question)
        return UntreatedResults(Procedure(analysis, options, sample.roles).run())


def simulate(seed=0, n=600):
    rng = np.random.default_rng(seed)
    age, score = rng.normal(size=(2, n))
    t = rng.binomial(1, 1 / (1 + np.exp(-0.5 * age)))
    y = age + score + t * (1 + 0.5 * age) + rng.normal(size=n)
    sex = rng.choice(["female", "male"], n)
    return pd.DataFrame({"y": y, "t": t, "age": age, "score": score, "sex": sex})


def model_of(data, **options):
    return UntreatedEffect.from_formula(FORMULA, data, "t", **options)


def report_of(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def summary_of(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture(scope="module")
def result():
    return model_of(simulate()).fit(penalty=0)


def test_the_numbers_are_those_of_treatment_effect(result):
    known = ccf.treatment_effect(FORMULA, simulate(), "t").fit(penalty=0)
    atc, att = known.effects("ATC").iloc[0], known.effects("ATT").iloc[0]
    np.testing.assert_allclose(result.effects("ATU").iloc[0], atc, rtol=1e-6)
    halfway = (atc["estimate"] + att["estimate"]) / 2
    assert result.params["halfway"] == pytest.approx(halfway)


def test_fit_adaptive_is_near_the_plain_fit(result):
    adaptive = model_of(simulate()).fit_adaptive()
    np.testing.assert_allclose(adaptive.params, result.params, atol=0.05)


def test_the_summary_has_its_title_and_words(result):
    for words in (TITLE, ATU_WORDS, HALFWAY_WORDS):
        assert words in summary_of(result)


def test_the_report_has_its_sentences(result, tmp_path):
    report = report_of(result, tmp_path)
    assert METHODS in report
    assert f"the {ATU_WORDS}" in report


def test_a_saved_result_opens_as_the_same_class(result, tmp_path):
    result.save(tmp_path / "result")
    loaded = cc.load(tmp_path / "result")
    assert type(loaded) is UntreatedResults
    assert summary_of(loaded) == summary_of(result)


def test_by_gives_subgroups_with_a_summary_and_a_report(tmp_path):
    data = simulate()
    split = model_of(data, by="sex").fit(penalty=0)
    women = model_of(data[data["sex"] == "female"]).fit(penalty=0)
    assert type(split.groups["female"]) is UntreatedResults
    assert split.params["ATU[female]"] == pytest.approx(women.params["ATU"])
    assert "ATU[male]" in summary_of(split)
    assert METHODS in report_of(split, tmp_path)


def test_pool_averages_two_results(result):
    data = simulate()
    data.loc[:49, "score"] = 0.0  # stands for another imputation
    other = model_of(data).fit(penalty=0)
    pooled = cc.pool([result, other])
    np.testing.assert_allclose(pooled.params, (result.params + other.params) / 2)
    assert ATU_WORDS in summary_of(pooled)


def test_a_kind_cannot_be_taken_twice():
    with pytest.raises(TypeError, match="TreatmentEffectResults"):
        type("Other", (AnalysisResults,), {}, kind="treatment effect")
