"""Numbers at the edge of what they can be, and reports under strain. The data are simulated."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal._digits import beside
from studies.mistaken_cases import followed, people
from tests.notes import given, notes_in, warns
from tests.scale.questions import never_whole


def plain(data, formula="y ~ a", **options):
    return ccf.treatment_effect(formula, data, "t", **options).fit(penalty=0)


def test_rounding_keeps_a_sign_and_the_side_of_no_effect(frame):
    assert beside(20, -40.2, -0.0007, 0.0, sign="+") == ["-40", "-0.001", "+0"]
    assert beside(0.1, 0.8, 0.9996, null=1) == ["0.80", "0.9996"]
    upper = plain(frame).conf_int().loc["ATE", 1]
    result = plain(frame.assign(y=frame.y - frame.t * (upper + 2e-5)))
    text = " ".join(str(result.summary()).split())
    assert text.count("-0.00002") == 2


@pytest.mark.ignore_notes("few_events")
def test_a_risks_interval_ends_at_one_and_says_so(frame):
    data = frame.assign(y=frame.index != frame.t.idxmax()).assign(
        y=lambda d: d.y & (d.t | (d.b > 50))
    )
    result = plain(data, "y ~ 1", family="binomial")
    mu1 = result.effects("mu1").iloc[0]
    assert mu1.estimate + 1.96 * mu1.std_err > 1
    assert mu1.ci_upper == result.conf_int().loc["mu1", 1] == 1
    assert notes_in(result, "interval_cut")
    assert not notes_in(plain(frame.assign(y=frame.b > 50)), "interval_cut")


def test_a_survival_curves_band_stays_between_0_and_1():
    curves = followed()(people(0, 300)).fit(penalty=0).curves(band="simultaneous")
    assert (
        curves["risk0_ci_lower"].min() == 0 > curves["risk_difference_ci_lower"].min()
    )


@pytest.mark.parametrize("step", [1, 0.37])
def test_the_origin_of_the_times_does_not_move_a_risk(step):
    data = people(0, 500)
    near, far = (
        followed(horizon=shift + 365 * step)(data.assign(days=shift + data.days * step))
        .fit(penalty=0)
        .params["risk0"]
        for shift in (0, 1e9)
    )
    assert far == pytest.approx(near, abs=1e-6)


@pytest.mark.parametrize("exposure", [None, "b"])
def test_a_poisson_arm_without_events_reaches_the_exact_limit(frame, exposure):
    data = frame.assign(y=(1 - frame.t) * (frame.index % 4))
    with warns("constant_outcome"):
        result = plain(data, "y ~ 1", family="poisson", exposure=exposure)
    at_risk = data.b[data.t == 1].sum() if exposure else data.t.sum()
    assert result.conf_int().loc["mu1", 1] == pytest.approx(
        stats.chi2.ppf(0.975, 2) / 2 / at_risk
    )


@pytest.mark.slow
def test_reports_written_in_threads_are_those_written_in_turn(frame, tmp_path):
    results = [plain(frame.assign(y=k * frame.y)) for k in (1, 1000, -5)]

    def written(k):
        results[k].report(path := tmp_path / f"{k}.html")
        return path.read_bytes()

    figures = plt.get_fignums()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(written, range(3))) == list(map(written, range(3)))
    assert plt.get_fignums() == figures


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_counts_are_reported_from_the_table_and_their_pool_is_saved(frame, tmp_path):
    table = frame.assign(n=1 + frame.index % 3)
    result = plain(table, freq_weights="n")
    with never_whole():
        result.report(tmp_path / "report.html")
    pooled = cc.pool(
        [result, plain(table.assign(a=table.a.round(1)), freq_weights="n")]
    )
    assert str(pickle.loads(pickle.dumps(pooled)).summary()) == str(pooled.summary())


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ a * b", {}), ("y ~ a", {}), ("y ~ a + b", {"keep": "a"})],
)
def test_pooling_other_models_warns(frame, formula, options):
    first = plain(frame, "y ~ a + b")
    with warns("models_differ"):
        cc.pool([first, plain(frame.assign(a=frame.a.round(1)), formula, **options)])
    cc.pool([first, plain(frame[["y", "t", "b", "a"]].round(2), "y ~ .")])


def test_advice_for_what_cannot_be_taken(frame, tmp_path):
    outcome = np.array([(True, 3.0)] * len(frame), [("died", bool), ("days", float)])
    with pytest.raises(cc.InputError, match=r"status=y\['died'\]"):
        cc.SurvivalEffect(outcome, frame.a, frame.t, outcome, 2)
    for role, words in (("weights", "Replicate weights"), ("strata", "Cross them")):
        with pytest.raises(cc.InputError, match=words) as refused:
            plain(frame, **{role: ["a", "b"]})
        assert f"{role}='a'" not in str(refused.value)
    (folder := tmp_path / "out.html").mkdir()
    with pytest.raises(IsADirectoryError, match=r"out\.html: it is a folder"):
        plain(frame).report(folder)


def test_hc3_is_not_advised_when_it_is_in_use(frame):
    model = ccf.treatment_effect("y ~ a", frame, "t", cluster=frame.index % 20)
    notes = (
        notes_in(model.fit(cov_type=c), "few_clusters")[0] for c in ("plugin", "HC3")
    )
    assert ["HC3" in str(note) for note in notes] == [True, False]


def test_a_word_report_of_rates_fits_a4_and_names_its_ratio(frame, tmp_path):
    with given():
        result = plain(frame.assign(y=frame.index % 4), family="poisson", exposure="b")
    result.report(tmp_path / "report.docx")
    file = docx.Document(tmp_path / "report.docx")
    widths = [sum(column.width for column in table.columns) for table in file.tables]
    assert max(widths) <= docx.shared.Mm(210) - docx.shared.Inches(2)
    assert any("E-value of the rate ratio" in each.text for each in file.paragraphs)
