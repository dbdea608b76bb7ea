"""Studies that look right and are not, and the advice that they get. All are simulated."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from studies import misleading
from tests.notes import given, matching, notes_in, warns


def model_of(case, **options):
    return ccf.treatment_effect(case.formula, case.data, "t", **case.options | options)


def said(function, *args, **options):
    """The value, and the notes of its warnings."""
    with given() as notes:
        value = function(*args, **options)
    return value, notes


def text(result):
    return " ".join(str(result.summary()).split())


def discrete(n, seed=0, columns=3, levels=3):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, levels, (n, columns))
    x[:, 1] = np.where(rng.random(n) < 0.9, x[:, 0], x[:, 1])
    t = rng.random(n) < expit(2 * x[:, 0] / levels - 1)
    data = pd.DataFrame(x).add_prefix("x").assign(t=t)
    return data.assign(y=1 * (rng.random(n) < expit(t + 2 * x[:, 1] / levels - 2)))


def test_repeated_rows_are_counted_and_each_cure_silences_the_warning():
    case = misleading.repeated_rows(0)
    with warns("repeated_rows", rows=3600, total=4000, advises="drop_duplicates()"):
        model_of(case)
    people = case.data.drop_duplicates()
    once = model_of(case._replace(data=people)).fit(penalty=0)
    clustered = model_of(case, cluster=case.data.index // 10).fit(penalty=0)
    assert clustered.bse["ATE"] == pytest.approx(once.bse["ATE"], rel=0.01)
    model_of(case._replace(data=people.assign(n=10)), freq_weights="n")


@pytest.mark.parametrize("outcome", ["binary", "continuous"])
@pytest.mark.parametrize("form", ["twice", "a fifth", "resampled"])
def test_any_pattern_of_repeats_warns(outcome, form):
    data = misleading.repeated_rows(1).data.drop_duplicates()
    data = data.assign(y=data.y > 0) if outcome == "binary" else data
    data = {
        "twice": pd.concat([data, data]),
        "a fifth": pd.concat([data, data[:80]]),
        "resampled": data.sample(frac=1, replace=True, random_state=0),
    }[form]
    with warns("repeated_rows", rows=data.duplicated().sum()):
        ccf.treatment_effect("y ~ .", data, "t")


def test_repeats_are_seen_in_labels_sparse_columns_and_other_models():
    rng, data = np.random.default_rng(0), discrete(300)
    measured = pd.concat([data.assign(y=rng.normal(size=300))] * 3)
    codes = sparse.random(300, 40, 0.1, random_state=0, format="csr").ceil()
    twice, lost = np.tile(np.arange(300), 2), measured.y.where(measured.t)
    for build in (
        lambda: ccf.treatment_effect("y ~ C(x0) + C(x1)", measured, "t"),
        lambda: cc.TreatmentEffect(
            data.y.values[twice], codes[twice], data.t.values[twice]
        ),
        lambda: ccf.multi_arm_effect("y ~ x0", measured, "x2"),
        lambda: ccf.population_mean("y ~ x0 + x1 + x2", measured.assign(y=lost)),
    ):
        with warns("repeated_rows"):
            build()


def test_repeats_in_different_clusters_still_warn():
    case = misleading.repeated_rows(0)
    with warns("repeated_rows"):
        model_of(case, cluster=case.data.index % 40)


@pytest.mark.parametrize("n", [100, 2000, 50_000])
@pytest.mark.parametrize(
    ("columns", "levels"), [(2, 2), (3, 3), (5, 4), (3, 40), (12, 2)]
)
def test_discrete_data_repeat_by_chance(n, columns, levels):
    data = discrete(n, n, columns, levels)
    for outcome in (data.y, data.x0 * 7 + data.x1 + data.t):
        model, warned = said(ccf.treatment_effect, "y ~ .", data.assign(y=outcome), "t")
        assert (model.nobs, matching(warned, "repeated_rows")) == (n, [])


@pytest.mark.slow
def test_a_long_tail_under_a_log_link_warns_whenever_it_ruins_the_estimate():
    ruined = 0
    for seed in (*range(12), 109):
        model, _ = said(model_of, misleading.long_tailed_counts(seed))
        result, warned = said(model.fit, solver="active-set")
        if abs(result.params["ATE"]) > 1:
            ruined += 1
            assert matching(warned, "extrapolation", advises="np.log(income)")
    assert ruined >= 2


def test_the_warning_gives_the_shift_and_its_cure_works():
    case = misleading.long_tailed_counts(0)
    data = case.data.copy()
    data.loc[data.index[data.t == 0][0], "income"] = 400
    model, _ = said(model_of, case._replace(data=data))
    result, warned = said(model.fit, penalty=0, estimand="ATE")
    moved = 0
    for arm, sign in ((1, 1), (0, -1)):
        predicted = result.outcome[arm].fittedvalues
        excess = predicted - predicted.clip(0, data.y.max())
        moved += sign * (excess * (1 - (data.t == arm) * result.weights())).mean()
    assert matching(warned, "extrapolation", names=f"ATE by {moved:+.3g}")
    logged = case._replace(data=data, formula="y ~ . - income + np.log(income)")
    result, warned = said(model_of(logged).fit, penalty=0)
    assert abs(result.params["ATE"]) < 0.2
    assert not matching(warned, "extrapolation")


def test_a_line_that_extrapolates_warns_too_and_zeros_get_log1p(frame):
    frame["cost"] = frame.b - frame.b.min()
    frame.loc[frame.index[frame.t == 0][0], "cost"] = 1e5
    model, _ = said(ccf.treatment_effect, "y ~ a + cost", frame, "t")
    _, warned = said(model.fit, "rml", penalty=0)
    assert matching(warned, "extrapolation", advises="np.log1p(cost)")


@pytest.mark.parametrize(
    "by",
    [
        lambda d: d.y > d.y.median(),
        lambda d: pd.qcut(d.y, 3),
        lambda d: (d.y - d.y.mean()).abs() > 1,
        lambda d: d.y > d.groupby("t").y.transform("median"),
        lambda d: ["flag", d.y > d.y.median()],
    ],
)
def test_subgroups_made_from_the_outcome_warn(frame, by):
    with given() as notes:
        ccf.subgroup_effects("y ~ a + b", frame, "t", by(frame))
    assert matching(notes, "subgroups_cut_outcome", outcome="y")


def test_subgroups_of_a_count_warn_and_a_strong_predictor_does_not(frame):
    counts = frame.assign(y=frame.y.clip(0).round())
    with warns("subgroups_cut_outcome"):
        ccf.subgroup_effects("y ~ a", counts, "t", counts.y > 2)
    noisy = frame.y + np.random.default_rng(0).normal(0, 0.5, len(frame))
    model = ccf.subgroup_effects("y ~ a", frame, "t", noisy > noisy.median())
    assert model.nobs == len(frame)


def test_whoever_is_steered_to_lost_outcomes_is_told_of_censoring(frame):
    frame["y"] = (frame.y > 3).where(frame.index % 4 > 0)
    steered = r"missing_outcome='adjust', unless it is censored"
    with warns("incomplete_rows", advises=steered):
        ccf.treatment_effect("y ~ a", frame, "t")
    with pytest.raises(cc.InputError, match=steered):
        ccf.treatment_effect("y ~ a", frame, "t", missing="raise")
    for model in (
        ccf.treatment_effect("y ~ a", frame, "t", missing_outcome="adjust"),
        ccf.population_mean("y ~ a", frame),
    ):
        assert notes_in(model.fit(), "lost_outcomes")


def test_fit_adaptive_is_a_cure_for_a_long_tail():
    for seed in (0, 1, 2, 3, 109):
        model, _ = said(model_of, misleading.long_tailed_counts(seed))
        assert abs(said(model.fit_adaptive)[0].params["ATE"]) < 0.25


def test_case_control_weights_earn_no_wild_terms():
    """Eight draws can only show a gross fault. studies/warned.py has 200."""
    errors = []
    for seed in range(8):
        model = model_of(misleading.case_control(seed))
        fits = model.fit_adaptive(estimand="ATT"), model.fit(estimand="ATT", cv="loo")
        errors.append([fit.params["ATT"] for fit in fits])
    adaptive, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert adaptive < 2 * plain


def hard_frames():
    """Numeric data that earn advice: a nearly exact fit, poor overlap, and lone rows."""
    rng, n = np.random.default_rng(0), 300
    x = rng.normal(size=(n, 30))
    data = pd.DataFrame(x).add_prefix("x").assign(t=rng.random(n) < expit(x[:, 0]))
    yield data.assign(y=x @ 2.0 ** -np.arange(30)), {}
    data = data.iloc[:, [0, 1, 30]].assign(y=x[:, 1] + x[:, 2])
    yield data.assign(t=x[:, 0] + 0.1 * x[:, 3] > 0), {}
    yield data.assign(lone=1.0 * (data.index == 0)), {"keep": "lone"}
    yield data.assign(y=x[:, 1] > 0), {"family": "binomial"}


@pytest.mark.parametrize("cov_type", ["HC3", "plugin"])
def test_fit_adaptive_advises_only_what_it_takes_and_numbers_have_no_levels(cov_type):
    takes = inspect.signature(cc.TreatmentEffect.fit_adaptive).parameters
    others = set(inspect.signature(cc.TreatmentEffect.fit).parameters) - set(takes)
    cannot = "|".join(f"{name}=" for name in others)
    cannot += r"|extend grid|other solver|fit\(|(larger|raise the) penalty"
    plain = ""
    for data, options in hard_frames():
        model, _ = said(ccf.treatment_effect, "y ~ .", data, "t", **options)
        notes = text(said(model.fit_adaptive, cov_type=cov_type)[0])
        assert not re.search(cannot, notes)
        plain += text(said(model.fit, cov_type=cov_type, cv="loo")[0])
        assert not re.search("rare levels|min_nonzero", notes + plain)
    assert re.search(cannot, plain)


def test_levels_are_worth_merging_where_there_are_some(frame):
    frame = frame[(frame.g != "west") | (frame.t == 0)]
    with warns("poor_overlap", advises="merge"):
        ccf.treatment_effect("y ~ a + g", frame, "t").fit()


def test_the_overlap_warning_sees_a_reference_level():
    """Each of the other levels is a little off, and so the reference is far off."""
    rng, n = np.random.default_rng(0), 20_000
    g = np.where(rng.random(n) < 0.3, 0, rng.integers(1, 20, n))
    data = pd.DataFrame({"g": g, "t": rng.random(n) < np.where(g, 0.6, 0.25)})
    model = ccf.treatment_effect("y ~ C(g)", data.assign(y=rng.normal(size=n)), "t")
    with warns("poor_overlap", names="'C(g)[0]'"):
        model.fit(penalty={"propensity": 10, "outcome": 10})


def test_a_gap_in_a_number_brings_no_advice_on_levels(frame):
    data = frame.assign(a=frame.a + 20 * (frame.t == 1) * (frame.index % 2))
    with warns("poor_overlap", names="'a'", category=cc.OverlapWarning) as caught:
        ccf.treatment_effect("y ~ a + g", data, "t").fit(cv="loo")
    assert not any("merge" in note.remedy for note in caught)
