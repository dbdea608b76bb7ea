"""Every number in a report is the result's own. The data are simulated."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from studies.panel_cases import Panel
from tests.present.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NUMBER = re.compile(r"(?<![\w.])[-+<]?\d[\d,]*(?:\.\d+)?(?<!,)")


def cohort(seed=0):
    rng, n = np.random.default_rng(0), 500
    data = pd.DataFrame(
        {"age": rng.normal(60, 10, n), "site": rng.choice(["east", "north", "west"], n)}
    )
    data["z"], data["ill"] = rng.integers(0, 2, (2, n))
    data["t"] = 1 * ((data.age - 60) / 10 + 2 * data.z - 1 + rng.logistic(size=n) > 0)
    data["pay"] = 1000 * (
        data.age + 9 * data.t + 20 * (data.age > 65) + rng.normal(0, 9, n)
    )
    data["died"] = 1 * (data.pay > 70_000)
    data["days"] = rng.exponential(400 + 200 * data.t).round()
    data["age"] += np.random.default_rng(seed).normal(size=n)
    return data


def survival(data, **options):
    model = ccf.survival_effect("days ~ age + site", data, "t", "ill", 300)
    return model.fit(penalty=0, **options)


def two_arms(data):
    return ccf.treatment_effect("died ~ age + site", data, "t", family="binomial").fit(
        penalty=0
    )


def in_each(names, groups):
    return [f"{name}[{group}]" for group in groups for name in names]


RISKS = ["mu0", "mu1", "ATE", "risk_ratio", "odds_ratio", "ATT", "unadjusted"]
TIMES = [
    *("risk0", "risk1", "risk_difference", "risk_ratio"),
    *("rmst0", "rmst1", "rmst_difference", "hazard_ratio", "unadjusted"),
]
# By kind, how to fit it, and the effects that its report must list.
KINDS = {
    "two arms": (two_arms, RISKS),
    "grown": (
        lambda d: ccf.treatment_effect("pay ~ age + site + z", d, "t").fit_adaptive(
            estimand="ATO"
        ),
        ["overlap0", "overlap1", "ATO", "unadjusted"],
    ),
    "survival": (lambda d: survival(d, trim=0.1), TIMES),
    "subgroups": (
        lambda d: ccf.subgroup_effects("pay ~ age", d, "t", "ill").fit(
            penalty=0, estimand="ATT"
        ),
        in_each(["nu0", "nu1", "ATT", "unadjusted"], [0, 1]),
    ),
    "arms": (
        lambda d: ccf.multi_arm_effect("pay ~ age", d, "site").fit(penalty=0),
        [
            *in_each(["mu"], ["east", "north", "west"]),
            *in_each(["ATE"], ["north", "west"]),
            *in_each(["unadjusted"], ["north", "west"]),
        ],
    ),
    "instrument": (
        lambda d: ccf.instrumented_effect("pay ~ age", d, "t", "z").fit(penalty=0),
        ["ITT", "compliers", "LATE", "unadjusted[ITT]"],
    ),
    "mean": (
        lambda d: ccf.population_mean(
            "pay ~ age", d.assign(pay=d.pay.where(d.t == 1))
        ).fit(),
        ["mean"],
    ),
    "pooled": (lambda d: cc.pool([two_arms(d), two_arms(cohort(1))]), RISKS),
    "pooled survival": (lambda d: cc.pool([survival(d), survival(cohort(1))]), TIMES),
}


def assert_shown(cells, values):
    """Each number is its value, rounded to the digits that it has."""
    numbers, values = NUMBER.findall(" ".join(cells)), np.ravel(values).astype(float)
    values = values[np.isfinite(values)]
    assert len(numbers) == len(values), (numbers, values)
    for text, value in zip(numbers, values, strict=True):
        shown = Decimal(text.lstrip("<").replace(",", ""))
        if text.startswith("<"):
            assert value < shown
        else:
            slack = 0.5000001 * 10.0 ** shown.as_tuple().exponent
            assert abs(float(shown) - value) <= slack, (text, value)


def cells(rows, heads=1):
    return [cell for row in rows[heads:] for cell in row[1:]]


@pytest.fixture(scope="module", params=KINDS)
def written(request, tmp_path_factory):
    fit, names = KINDS[request.param]
    result, folder = fit(cohort()), tmp_path_factory.mktemp("reports")
    for name in ("report.html", "report.docx"):
        result.report(folder / name)
    return result, names, read(folder / "report.html"), read(folder / "report.docx")


@pytest.mark.slow
def test_a_report_has_the_results_own_numbers(written):
    """One test, so that no other process has to write the files again."""
    result, names, report, word = written
    assert word == report
    assert report.pictures >= 3
    assert "Not in this report" not in report.paragraphs
    checks = [flow, events, table_one, weights, follow_up, confounding, added_terms]
    checked = {
        "Estimates for",
        *(words for check in checks for words in check(result, report)),
    }
    estimates(result, report, names)
    assert [
        own for own in report.tables if not any(words in own for words in checked)
    ] == []


def scale_of(result):
    """Risks are in percent."""
    return 100 if result.model.endog_names in ("died", "days") else 1


def events(result, report):
    if result.model.endog_names == "died":
        table = cohort().groupby("t").died.agg(["size", "sum", "mean"]) * [1, 1, 100]
        assert_shown(cells(report.table("Events by arm")), table)
    return ["Events by arm"]


def estimates(result, report, names):
    table = result.effects(names)
    in_percent = ~table.index.str.contains("ratio|rmst")
    ends = ["estimate", "std_err", "ci_lower", "ci_upper"]
    table.loc[in_percent, ends] *= scale_of(result)
    is_mean = table.index.str.match(r"(mu|nu|overlap|risk|rmst)[01\[]|mean")
    table["p_value"] = table["p_value"].mask(is_mean)
    columns = ["estimate", "std_err", "ci_lower", "ci_upper", "p_value"]
    assert_shown(cells(report.table("Estimates for")), table.filter([*columns, "fmi"]))
    sentence = " ".join(
        str(result.summary()).partition("=====")[0].split("\n\n")[-2].split()
    )
    assert sentence in report.paragraphs
    assert f" {result.nobs:,} observations" in report.paragraph("We estimated")


def flow(result, report):
    first = result.results[0] if hasattr(result, "results") else result
    trimmed, arms = int(first.trimmed.sum()), result.overlap()["rows"]
    if "subgroup" in arms.index.names:
        arms = arms.groupby("subgroup").sum()
    if len(arms) == 1:
        arms = [result.nobs - arms.iloc[0], *arms]
    expected = [len(cohort()), trimmed or np.nan, result.nobs, *arms]
    assert_shown(cells(report.table("The flow")), expected)
    return ["The flow"]


def table_one(result, report):
    table = pd.DataFrame(result.table_one())
    parts = [table]
    if "Table 1, continued" in report.tables:
        parts = [table["before"], table["after"]]
    captions = ["Table 1. ", "Table 1, continued"][: len(parts)]
    for caption, part in zip(captions, parts, strict=True):
        rows = report.table(caption)
        if rows[1][1] == "Overall":
            rows = [row[1:] for row in rows]
        assert_shown(cells(rows, heads=2), part)
    return captions


def weights(result, report):
    table = result.overlap()[["rows", "effective_size", "largest_share"]]
    assert_shown(cells(report.table("How far the weights")), table * [1, 1, 100])
    table = result.balance(all_levels=True)
    is_bend = table.index.get_level_values("column").str.startswith("score's logit")
    sizes = table.loc[~is_bend, ["smd_before", "smd_after", "smd_whole"]].abs().max()
    assert_shown([report.paragraph("Over all the models")], sizes)
    return ["How far the weights"]


def follow_up(result, report):
    if not hasattr(result, "curves"):
        return []
    (course,) = (
        own for own in result.summary().tables if "Events by" in own.data[1][0]
    )
    *rows, person_time = report.table("Follow-up")
    for row, theirs in zip(rows, course.data, strict=True):
        if row[0] == "Unadjusted risk":
            assert row[1:] == [f"{float(risk):.1%}" for risk in theirs[1:]]
        else:
            assert row == theirs
    first = result.results[0] if hasattr(result, "results") else result
    data = cohort()[~first.trimmed]
    assert_shown(person_time[1:], data.days.clip(upper=300).groupby(data.t).sum())
    return ["Follow-up"]


def confounding(result, report):
    if any("E-value is" in text for text in report.paragraphs):
        assert_shown([report.paragraph("The E-value is")], result.e_value())
    else:
        assert not hasattr(result, "curves")
        assert result.model.endog_names == "pay"
    if hasattr(result, "groups"):
        points = [own.tipping_point() for own in result.groups.values()]
        assert_shown(cells(report.table("The least strength")), points)
    elif "ATE[west]" in result.params:
        points = [result.tipping_point(name) for name in result.params.index[3:]]
        assert_shown(cells(report.table("The least strength")), points)
    elif hasattr(result, "results"):
        points = pd.DataFrame([own.tipping_point() for own in result.results])
        assert_shown(
            cells(report.table("The least strength")),
            points.agg(["median", "min", "max"]).T,
        )
    elif hasattr(result, "benchmarks"):
        sentence = report.paragraph("A strength is").removesuffix("to 0.")
        points = result.tipping_point()
        if points["interval"] == 1:
            sentence, _ = sentence.split("Its interval includes 0 even")
            points = points[:1]
        assert_shown([sentence], points)
        rows = report.table("Bounds on")
        bounds = result.sensitivity([float(row[0]) for row in rows[1:]])
        assert_shown(cells(rows), scale_of(result) * bounds)
        table, rows = (
            result.benchmarks().query("strength > 1"),
            report.table("benchmarks"),
        )
        assert [row[0] for row in rows[1:]] == list(table.index)
        assert_shown(cells(rows), table)
    return ["The least strength", "Bounds on", "benchmarks"]


def added_terms(result, report):
    if not result.design.added:
        return []
    sizes = result.balance().loc[result.design.added].filter(like="smd").abs()
    rows = [row[1:] for row in report.table("The terms")[1:] if row[1:]]
    assert sorted(rows) == sorted(sizes.map("{:.2f}".format).to_numpy().tolist())
    assert f"added {len(sizes)} term" in report.paragraph("We estimated")
    return ["The terms"]


@pytest.mark.slow
def test_the_report_of_a_panel_has_the_results_own_numbers(tmp_path):
    panel = Panel(units=300)
    model = ccf.difference_in_differences("y ~ x0 + x1", panel.draw(0), **panel.options)
    result = model.fit(penalty=0)
    result.report(tmp_path / "report.html")
    report = read(tmp_path / "report.html")
    estimates(result, report, [*result.params.index, "unadjusted"])
    table_one(result, report)
    sizes = result.overlap().unstack("arm")
    counts = [("rows", "treated"), ("rows", "control"), ("effective_size", "control")]
    effects = result.aggregate("cohort")[["estimate", "ci_lower", "ci_upper"]]
    by_cohort = np.column_stack([sizes[counts], effects])
    assert_shown(cells(report.table("The effect in each cohort")), by_cohort)
    assert_shown(cells(report.table("Bounds on the ATT")), result.trend_bounds())


@pytest.mark.slow
def test_table_one_has_everyone_and_the_medians_of_what_is_skewed(tmp_path):
    data = cohort().assign(w=1 + np.arange(500) % 3)
    data["income"] = np.exp(data.age / 10).mask(data.index % 7 == 0)
    formula, options = "died ~ income + site", {"family": "poisson", "exposure": "w"}
    model = ccf.treatment_effect(formula, data, "t", missing="indicator", **options)
    model.fit(penalty=0).report(tmp_path / "report.html")
    report, rows = read(tmp_path / "report.html"), data.loc[data.index.repeat(data.w)]
    table = {row[0]: row[1:] for row in report.table("Table 1. ")}
    assert table["N"][:3] == ["500", "251", "249"]
    assert_shown([table["income"][0].split()[0]], [rows.income.mean()])
    assert_shown(table["(missing)"][:1], [72, 100 * rows.income.isna().mean()])
    parts = rows.dropna(), *(part for _, part in rows.dropna().groupby("t"))
    shares, rule = [0.5, 0.25, 0.75], "averaged_inverted_cdf"
    expected = [np.quantile(part.income, shares, method=rule) for part in parts]
    assert_shown(table["median (quartiles)"], expected)
    counts = data.groupby("t").agg({"died": ["size", "sum"], "w": "sum"}).to_numpy()
    expected = np.column_stack([counts, counts[:, 1] / counts[:, 2]])
    assert_shown(cells(report.table("Events by arm")), expected)
