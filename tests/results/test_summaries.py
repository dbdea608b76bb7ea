import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import causalcal as cc
import causalcal.formula.api as ccf

HOSTILE = r"=<b>a_1 % & $x$ \input{z} #~^ [1] --"


@pytest.fixture
def hostile(frame):
    data = frame.assign(t=frame.t.map({0: "no", 1: "@" + HOSTILE})).rename(
        columns={"y": HOSTILE, "t": "+t", "a": "-a" + HOSTILE, "b": "[b]"}
    )
    data.iloc[0, 0] = None
    covariates = data.iloc[:, :4]
    options = {"treated": "@" + HOSTILE, "missing": "drop"}
    result = cc.TreatmentEffect(data[HOSTILE], covariates, data["+t"], **options).fit(
        penalty=0
    )
    return result.summary(), result.propensity[0].summary()


def test_the_text_has_the_header_the_effects_the_fits_and_the_notes(frame):
    data = frame.assign(
        t=frame.t.map({0: "pill", 1: "surgery"}), one=1, a=frame.a.mask(frame.index < 3)
    )
    result = ccf.treatment_effect("y ~ .", data, "t", treated="surgery").fit()
    summary, treated = result.summary(alpha=0.1), frame.t[3:].sum()
    text = " ".join(str(summary).split())
    assert isinstance(summary, Summary)
    for part in (
        *("Outcome: y", "Treatment: t", "Treated label: surgery", "Method: rcal"),
        *(
            "Family: gaussian",
            f"Treated rows: {treated}",
            f"Control rows: {237 - treated}",
        ),
        *("Rows dropped: 3", "Columns: 5", "Columns dropped: 1", "[0.05 0.95]"),
        "either the propensity model or the outcome model is right",
        "no unmeasured confounding",
    ):
        assert part in text
    printed = re.search(r" ATE (\S+) (\S+) (\S+) (\S+) (\S+) (\S+)", text).groups()
    expected = result.summary_frame(0.1).loc["ATE"]
    assert list(map(float, printed)) == pytest.approx(list(expected), abs=5e-4)
    fit = result.outcome[1]
    terms = (fit.params[1:] != 0).sum()
    assert f"Outcome, treated gaussian {fit.penalty:.4g} cv {terms}" in text


@pytest.mark.parametrize(
    ("method", "needs"),
    [
        ("rcal", "if the propensity model is right"),
        ("rml", "if both the propensity model and the outcome model are right"),
        ("rwcal", "if the outcome model is right"),
        ("two-step", "if either the propensity model or the outcome model is right"),
    ],
)
def test_the_notes_say_what_a_binary_outcomes_intervals_assume(small, method, needs):
    result = ccf.treatment_effect("event ~ x1", small, "t", family="binomial").fit(
        method
    )
    assert needs in result.summary().extra_txt


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1, 1e4, 1e12])
def test_numbers_keep_their_digits_in_any_units(frame, scale):
    result = ccf.treatment_effect("y ~ .", frame.assign(y=frame.y * scale), "t").fit()
    (line,) = [
        row for row in str(result.summary()).splitlines() if row.startswith("ATE")
    ]
    printed = [float(cell) for cell in line.split()[1:3]]
    assert printed == pytest.approx(
        [result.params["ATE"], result.bse["ATE"]], rel=5e-3, abs=0
    )


def test_long_names_are_wrapped_to_eighty_columns(frame):
    name = "n" * 200
    fit = cc.LassoGLM(frame.y.rename("a long name " * 9), frame.a.rename(name)).fit()
    lines = str(fit.summary()).splitlines()
    assert max(map(len, lines)) <= 80
    assert name in "".join(line.split()[0] for line in lines if line.startswith("nn"))


def test_names_stay_text_in_html(hostile):
    for summary in hostile:
        tags, texts, parser = set(), [], HTMLParser()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.handle_data = texts.append
        parser.feed(summary._repr_html_())
        assert tags == {"div", "table", "caption", "tr", "td", "th", "p"}
        assert "@" + HOSTILE in texts


def test_names_stay_text_in_csv_and_numbers_stay_numbers(hostile):
    cells = [
        c for s in hostile for row in csv.reader(io.StringIO(s.as_csv())) for c in row
    ]
    assert {"'" + HOSTILE, "'@" + HOSTILE, "'+t", "'-a" + HOSTILE} <= set(cells)
    signed = [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert signed
    assert all(float(cell) < 0 for cell in signed)


def test_names_stay_text_in_latex(hostile):
    escaped = (
        r"\textless{}b\textgreater{}a\_1 \% \& \$x\$ \textbackslash{}input\{z\} \#"
    )
    assert all(escaped in summary.as_latex() for summary in hostile)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_without_packages(hostile, tmp_path):
    body = "\n".join(summary.as_latex() for summary in hostile)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "table.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_summary_col_sets_results_beside_an_ols(frame):
    model = ccf.treatment_effect("y ~ .", frame, "t")
    results = [
        model.fit(),
        model.fit("rml", estimand="ATT"),
        smf.ols("y ~ t", frame).fit(),
    ]
    table = summary_col(
        results, stars=True, info_dict={"N": lambda r: f"{r.nobs:.0f}"}
    ).tables[0]
    assert table.loc["ATT"].tolist() == [
        *(f"{r.params['ATT']:.4f}***" for r in results[:2]),
        "",
    ]
    assert table.loc["t"].iloc[2].startswith(f"{results[2].params['t']:.4f}")
    assert table.loc["N"].tolist() == ["240"] * 3
