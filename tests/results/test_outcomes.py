"""`combine`. The data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import given, notes_in, warns
from tests.present.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = {"penalty": 0, "solver": "active-set"}


@pytest.fixture(scope="module")
def data():
    rng, rows = np.random.default_rng(0), 600
    x, shared, hidden = rng.normal(size=(3, rows))
    t = 1 * (x + hidden + rng.logistic(size=rows) > 0)
    a, b, c = x + shared + rng.normal(size=(3, rows))
    frame = pd.DataFrame(
        {"x": x, "t": t, "a": a + 0.3 * t, "b": b, "c": c + 2 * hidden}
    )
    frame = frame.assign(
        site=np.arange(rows) % 40, ill=1 * (b > 1), days=np.exp(-a / 2)
    )
    return frame.set_axis(rng.permutation(rows) * 3)


def fit(data, outcome, estimand=None, **options):
    model = ccf.treatment_effect(f"{outcome} ~ x", data, "t", **options)
    return model.fit(estimand=estimand, **PLAIN)


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}, {"strata": "site"}])
def test_the_joint_covariance_gives_the_error_of_a_difference_of_outcomes(
    data, options
):
    shuffled = data.sample(frac=1, random_state=0)
    both = cc.combine(
        {"a": fit(data, "a", **options), "b": fit(shuffled, "b", **options)}
    )
    direct = fit(data.assign(gap=data.a - data.b), "gap", **options)
    test = both.t_test("a - b = 0")
    assert_allclose(
        [test.effect.item(), test.sd.item()], direct.effects("ATE").iloc[0, :2]
    )


def test_rows_that_differ_are_matched_by_their_index(data):
    one, other = fit(data[:450], "a"), fit(data[150:], "b")
    products = (one.influence.ATE / 450 * other.influence.ATE / 450).sum()
    covariance = cc.combine({"a": one, "b": other}).cov_params()
    expected = [[one.bse.ATE**2, products], [products, other.bse.ATE**2]]
    assert_allclose(covariance, expected)


def test_joint_intervals_and_p_values_follow_the_multivariate_normal(data):
    both = cc.combine({name: fit(data, name) for name in "ab"})
    table, normal = both.effects(), stats.multivariate_normal(cov=both.cov_params())

    def inside(errors):
        return normal.cdf(errors * both.bse, lower_limit=-errors * both.bse)

    reach = (both.conf_int(simultaneous=True)[1] - both.params) / both.bse
    assert_allclose(inside(reach["a"]), 0.95, atol=0.005)
    expected = [1 - inside(abs(z)) for z in table.statistic]
    assert_allclose(table.p_adjusted, expected, atol=0.012)
    assert_allclose(both.conf_int(), table[["ci_lower", "ci_upper"]])


def test_pooled_results_follow_rubins_rules(data):
    frames = [data.assign(x=data.x + np.sin(k * data.index) / 2) for k in (1, 2, 3)]

    def pool(outcome):
        return cc.pool(
            fit(frame.assign(gap=frame.a - frame.b), outcome) for frame in frames
        )

    test = cc.combine({"a": pool("a"), "b": pool("b")}).t_test("a - b = 0")
    assert_allclose(test.sd.item(), pool("gap").bse["ATE"])
    mixed = cc.combine({"a": pool("a"), "b": fit(data, "b")})
    assert_allclose(mixed.bse, [pool("a").bse["ATE"], fit(data, "b").bse["ATE"]])
    assert 0.3 < mixed.cov_params().a.b / mixed.bse.prod() < 0.7


def test_several_arms_or_subgroups_have_an_effect_each(data):
    split = {name: fit(data, name, by=data.site < 20) for name in "ab"}
    both = cc.combine(split)
    assert list(both.params.index[:2]) == ["a: ATE[False]", "a: ATE[True]"]
    assert_allclose(both.cov_params().iloc[2:, 2:], split["b"].cov_params(), atol=1e-15)


def test_only_a_negative_control_that_is_clearly_not_null_warns(data):
    results = {name: fit(data, name) for name in "abc"}
    with warns("negative_control_not_null", outcomes=["c"]):
        found = cc.combine(results, negative_controls=["b", "c"])
    assert str(found.summary()).startswith("Warning: The negative control 'c'")
    with given() as notes:
        cc.combine(results, negative_controls="b")
    assert not notes


def test_each_outcome_is_said_to_be_over_its_own_subset(data):
    both = cc.combine({"a": fit(data, "a", subset="site < 20"), "b": fit(data, "b")})
    first, second = " ".join(str(both.summary()).split()).split("; and ")
    assert first.startswith("On average, the treatment")
    assert first.endswith("over everyone in the subset (site < 20)")
    assert second.partition(". ")[0].endswith("), over everyone")


def test_rows_that_did_not_reach_anothers_landmark_warn(data):
    late = data.assign(waited=data.days.clip(upper=0.4).where(data.t == 1), died=1)
    options = {"status": "died", "horizon": 2, "started": "waited", "landmark": 0.5}
    death = ccf.survival_effect("days ~ x", late, **options).fit(**PLAIN)
    with warns("rows_before_the_landmark", rows=np.sum(late.days <= 0.5)):
        cc.combine({"death": death, "b": fit(late, "b")})
    early, controls = late.days <= 0.5, late[late.days > 0.5].t == 0
    late_starters = late.assign(
        waited=late.waited.fillna(late.days.where(late.days > 1.5)), died=late.ill
    )
    assert notes_in(
        ccf.survival_effect("days ~ x", late_starters, **options).fit(**PLAIN),
        "at_the_landmark",
        events=late.ill[early].sum(),
        censored=(1 - late.ill[early]).sum(),
        controls=controls.sum(),
        late=np.sum((late.t == 0) & (late.days > 1.5)),
    )
    results = {"death": death, "b": fit(late, "b", subset="days > 0.5")}
    with given() as notes:
        cc.combine(results)
    assert not notes


@pytest.fixture(scope="module")
def mixed(data):
    ended = data.assign(died=1 * (data.site % 5 > 0))
    results = {
        "fall": fit(data, "b"),
        "death": ccf.survival_effect("days ~ x", ended, "t", "died", 1).fit(**PLAIN),
        "illness": fit(data[50:], "ill", family="binomial"),
    }
    return results, cc.combine(results, negative_controls=["fall"])


def test_any_family_combines_and_is_saved(mixed):
    results, combined = mixed
    again = pickle.loads(pickle.dumps(combined))
    assert again.params["death"] == results["death"].params["risk_difference"]
    assert again.results["death"].curves().equals(results["death"].curves())
    assert str(again.summary()) == str(combined.summary())
    again.remove_data()
    assert again.effects().equals(combined.effects())
    with pytest.raises(cc.InputError, match=r"results\['fall'\].balance"):
        combined.balance()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".html", ".docx"])
def test_the_report_has_the_results_own_numbers_and_the_users_text(
    mixed, suffix, tmp_path
):
    combined, told = mixed[1], "<b>Adults</b> & -5 $x$"
    path = (tmp_path / "report").with_suffix(suffix)
    combined.report(path, {"death": "Death"}, study={"eligibility": told})
    report = read(path)
    rows = report.table("to each outcome")[1:]
    stubs = [
        "Death, percentage points",
        "Illness, percentage points",
        "Negative controls",
    ]
    assert [row[0] for row in rows] == [*stubs, "Fall"]
    table = combined.effects(["death", "illness", "fall"])
    numbers = table[["estimate", "ci_lower", "ci_upper", "joint_lower", "joint_upper"]]
    shown = [f"{r[2]} to {r[3]} to {r[5]}".split(" to ") for r in rows if r[1:]]
    assert_allclose(np.array(shown, float) / [[100], [100], [1]], numbers, atol=0.0051)
    assert_allclose(
        [float(r[6]) for r in rows if r[1:]], table.p_adjusted, atol=0.00051
    )
    assert [r[1] for r in rows if r[1:]] == ["600", "550", "600"]
    assert report.paragraph("Eligibility.") == f"Eligibility. {told}"
    assert report.paragraph("Funding.")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            lambda d: fit(d, "b", "ATT"),
            "estimand: 'everyone' for 'a', and 'the treated'",
        ),
        (lambda d: fit(d.set_axis(d.index + 1), "b"), "no row in common"),
        (lambda d: fit(d.assign(t=np.roll(d.t, 1)), "b"), r"disagree in \d+ rows"),
        (lambda d: fit(d, "b", treated=0), "disagree in 600 rows"),
        (lambda d: fit(d, "b", cluster="site"), "use of clusters"),
        (lambda d: fit(d.set_axis(d.index // 6), "b"), "index repeats"),
        (
            lambda d: ccf.treatment_effect("b ~ x", d, "t"),
            "is a TreatmentEffect, and not",
        ),
    ],
)
def test_results_of_other_questions_or_people_are_refused(data, other, message):
    with pytest.raises(cc.InputError, match=message):
        cc.combine({"a": fit(data, "a"), "b": other(data)})


def test_other_refusals(mixed):
    results, combined = mixed
    with pytest.raises(cc.InputError, match="dict of at least two"):
        cc.combine(list(results.values()))
    with pytest.raises(cc.InputError, match="negative_controls has 'fal'"):
        cc.combine(results, negative_controls=["fal"])
    with pytest.raises(cc.InputError, match="Pool each outcome first"):
        cc.pool([combined, combined])
