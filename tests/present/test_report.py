"""What a report says, what it keeps out, and how it fails. The data are simulated."""

import re
import sys
import warnings
import zipfile
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from lxml import html

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import given, warns
from tests.present.reading import read

SAVED = Path(__file__).parents[1] / "storage" / "saved"
HOSTILE = "=<script>a & $x^$ 5% {0} \u0432\u043e\u0437\u0440\u0430\u0441\u0442"
SUFFIXES = pytest.mark.parametrize("suffix", [".html", ".docx"])


@pytest.fixture
def result(frame):
    return ccf.treatment_effect("y ~ a + g", frame, "t").fit(penalty=0)


def test_the_flow_the_warnings_and_the_methods_follow_what_was_done(frame, reported):
    data = frame.assign(w=1.0 * (frame.index >= 3), home=frame.index // 2)
    data.loc[10:49, "y"], data.loc[60:64, "a"] = np.nan, np.nan
    roles = {"weights": "w", "cluster": "home", "subset": frame.index < 230}
    with given() as notes:
        model = ccf.treatment_effect(
            "y ~ a * b", data, "t", missing="indicator", keep="b", **roles
        )
        result = model.fit("rml", trim=0.3, cv=4, seed=7, penalty={"outcome": 0})
    report, trimmed = reported(result, {"a": "Age"}), result.trimmed.sum()
    assert trimmed
    assert report.table("The flow")[1:8] == [
        ["In the data", "240"],
        ["Outside the subset", "10"],
        ["In the subset", "230"],
        ["Dropped with a sampling weight of zero", "3"],
        ["Dropped with missing values", "40"],
        ["Trimmed for an extreme propensity score", f"{trimmed}"],
        ["Analysed", f"{187 - trimmed}"],
    ]
    assert [note.code for note in notes] == ["incomplete_rows"]
    assert f"Warning: {notes[0].text}" in report.paragraphs[1:4]
    methods = report.paragraph("We estimated")
    for words in (
        "Rows that lacked Age were kept",
        f"at a cut of 0.3, left out {trimmed} rows",
        "the sampling weights (w)",
        "2 covariates (Age and b), coded as 5 columns, with 2 interactions among them",
        "No penalty was put on b",
        "by lasso logistic regression",
        "The outcome was fitted in each arm by unpenalized linear",
        "propensity models' penalties were chosen by 4-fold cross-validation with seed 7",
        f"{int(result.df_resid) + 1} clusters of home",
        "if both the propensity model and the outcome model are right",
        f"causalcal, version {cc.__version__}.",
    ):
        assert words in methods
    assert not any(
        words in methods for words in ("HC3", "calibration", "search", "E-value")
    )
    start, end = map(report.paragraphs.index, ("References", "For the authors to add"))
    cited = report.paragraphs[start + 1 : end]
    assert cited[-1].endswith("48(2), 811\N{EN DASH}837.")
    assert [own.partition(")")[0][-4:] for own in cited] == ["2025", "2006", "2020"]


@SUFFIXES
def test_names_and_labels_stay_text(frame, reported, suffix, tmp_path):
    name = f"{HOSTILE}\x00\x1b\u202e"
    data = frame.assign(
        t=frame.t.map({0: "_pill", 1: name}), g=frame.g.replace("east", name)
    )
    data = data.rename(columns={"y": f"y{name}", "a": f"a{name}"})
    model = cc.TreatmentEffect(data.iloc[:, -1], data.iloc[:, :3], data.t, treated=name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        report = reported(model.fit(penalty=0), {"b": f"b{HOSTILE}\t"}, suffix)
    title = f"The effect of t ({HOSTILE}    against _pill) on y{HOSTILE}"
    assert report.paragraphs[0].rstrip() == title
    rows = report.table("Table 1. ")
    assert [cell.rstrip() for cell in rows[1][2:4]] == ["_pill", HOSTILE]
    assert {HOSTILE, f"a{HOSTILE}", f"b{HOSTILE}"} <= {row[0].rstrip() for row in rows}
    assert not set(report.text) & {"\x00", "\x1b", "\u202e"}
    if suffix == ".html":
        page = html.parse(str(tmp_path / "report.html"))
        assert not page.xpath("//script | //a | //iframe | //object")
        assert all(link.startswith("data:") for link in page.xpath("//@src | //@href"))
        assert "url(" not in page.findtext(".//style")
    else:
        with zipfile.ZipFile(tmp_path / "report.docx") as file:
            assert not any(b'"External"' in file.read(own) for own in file.namelist())


def test_it_has_no_ones_name_or_own_value(frame, reported):
    data = frame.assign(doctor="Everyone", dose=np.nan).rename(
        index="patient-{}".format
    )
    data.iloc[:3, -2] = ["Solo", "Unus", "Monos"]
    data.loc[data.t.idxmax(), "dose"] = 731.25
    data.loc[data.t == 0, "dose"] = data.b
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ccf.treatment_effect(
            "y ~ a + doctor + dose", data, "t", missing="indicator"
        ).fit()
        report = reported(result)
    assert all(own in result.table_one().as_text() for own in ("Solo", "731"))
    tables = str(report.tables)
    assert not any(own in report.text for own in ("Solo", "Unus", "Monos", "patient-"))
    assert "731" not in tables
    (rare,) = (row for row in report.table("Table 1. ") if row[0] == "(3 rare levels)")
    assert (
        int(rare[2].split()[0]) + int(rare[3].split()[0])
        == int(rare[1].split()[0])
        == 3
    )
    assert len(result.weights()) == len(data)


def test_a_result_without_its_rows_says_what_it_lacks(result, reported):
    whole = reported(result)
    result.remove_data()
    report = reported(result)
    assert report.table("Table 1. ") == whole.table("Table 1. ")
    assert report.table("Estimates for") == whole.table("Estimates for")
    for what in ("The figure of overlap. ", "The bounds under hidden confounding. "):
        assert "were removed from the result" in report.paragraph(what)
    assert "Tan 2006" in whole.text
    assert "Tan 2006" not in report.text


@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
@pytest.mark.parametrize(
    ("name", "lacks"),
    [("format1/effect", "Table 1. "), ("format6/effect-adaptive", "The benchmarks. "),
     ("format6/lost", "The benchmarks. ")],
)  # fmt: skip
def test_a_released_file_reports_what_it_has(name, lacks, reported):
    report = reported(cc.load(SAVED / f"{name}.zip"))
    assert report.paragraph(lacks)
    assert report.table("The flow")[1][0] == "In the data, after any subset"
    assert "does not say which version" in report.paragraph("We estimated")


@pytest.mark.parametrize("path", ["report.pdf", "report", "report.doc", 3])
def test_an_unknown_suffix_is_told_the_known_ones(result, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cc.InputError, match=r"ends in \.html or \.docx"):
        result.report(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "package"),
    [("docx", "python-docx"), ("matplotlib.pyplot", "matplotlib")],
)
def test_a_missing_extra_is_named_and_the_old_file_stays(
    result, module, package, tmp_path, monkeypatch
):
    (path := tmp_path / "report.docx").write_text("old")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        result.report(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


def test_a_failure_while_drawing_leaves_the_old_file_and_the_users_figures(
    result, tmp_path, monkeypatch
):
    (path := tmp_path / "report.html").write_text("old")
    plt.close("all")
    mine = plt.figure()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result.report(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]
    assert plt.get_fignums() == [mine.number]
    plt.close(mine)


def test_a_mistake_in_the_labels_is_told_once_and_not_in_the_report(result, reported):
    with warns("mistyped_label", names="'east'", category=UserWarning) as caught:
        report = reported(result, {"a": "Age", "easst": "East"})
    assert len(caught) == 1
    assert "easst" not in report.text


def test_table_one_alone_is_a_real_word_table(result, tmp_path):
    table = result.table_one(labels={"a": HOSTILE})
    table.as_docx(path := tmp_path / "table.docx")
    (written,) = docx.Document(str(path)).tables
    assert len(written._tbl.xpath(".//w:tblHeader")) == 2
    rows = read(path).table("Table 1. ")
    assert [row[0] for row in rows[2:]] == [
        "Rows",
        HOSTILE,
        "g",
        "east",
        "north",
        "west",
    ]
    lines = [line.split(",")[2:] for line in table.as_csv().splitlines()[2:]]
    assert [row[1:] for row in rows[2:] if row[1:]] == lines
    with pytest.raises(cc.InputError, match=r"ends in \.docx"):
        table.as_docx(tmp_path / "table.html")


def test_each_arm_has_a_figure_of_its_overlap_with_the_reference(frame, reported):
    data = frame.assign(dose=10 * (frame.index % 3))
    result = ccf.multi_arm_effect("y ~ a", data, "dose", reference=10).fit(penalty=0)
    assert [own for own in reported(result).paragraphs if "scores in" in own] == [
        "Figure 3. Propensity scores in dose = 0 and dose = 10, before weighting.",
        "Figure 4. Propensity scores in dose = 20 and dose = 10, before weighting.",
    ]


def test_word_cannot_break_a_line_between_a_number_and_its_sign(frame, tmp_path):
    result = ccf.treatment_effect("I(y - 9 * t) ~ a", frame, "t").fit(penalty=0)
    result.report(path := tmp_path / "report.docx", {"a": "Day-30 score"})
    file = docx.Document(str(path))
    text = " ".join(own.text or "" for own in file.element.iter("{*}t"))
    assert f"by \u2212{-result.params['ATE']:.2f} (95% CI \u2212" in text
    assert set(re.findall(r"\S*-\d+", text)) == {"Day-30", "(Day-30"}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("text", "must be a dict"),
        ({"eligable": "x"}, "no topic"),
        ({"funding": 3}, "be text"),
    ],
)
def test_sentences_that_cannot_be_placed_are_refused(result, study, message, tmp_path):
    with pytest.raises(cc.InputError, match=message):
        result.report(tmp_path / "report.html", study=study)
    assert not list(tmp_path.iterdir())


def test_the_authors_are_asked_only_for_what_they_left_out(result, tmp_path):
    study = {"title": "Mine", "funding": "None.", "setting": " "}
    result.report(tmp_path / "report.html", study=study)
    paragraphs = read(tmp_path / "report.html").paragraphs
    wanted = paragraphs[paragraphs.index("For the authors to add") + 1 :]
    topics = {text.partition(".")[0] for text in wanted}
    assert paragraphs[0] == "Mine"
    assert "Funding. None." in paragraphs
    assert {"Setting", "Time zero"} <= topics
    assert not {"Funding", "Assignment"} & topics


@pytest.mark.parametrize(
    ("label", "term"),
    [
        ("Age, years", "Age over 64 years"),
        ("Glucose (mg/dL)", "Glucose over 64 mg/dL"),
        ("Weight (1971)", "Weight (1971) over 64"),
        ("Pressure, systolic", "Pressure, systolic: over 64"),
    ],
)
def test_a_labels_unit_follows_the_number(label, term):
    rng = np.random.default_rng(0)
    age, t = rng.integers(40, 80, 600), rng.random(600) < 0.5
    y = 4 * (age > 64) + rng.normal(size=600)
    result = cc.TreatmentEffect(y, {"age": age}, t, randomized=True).fit_adaptive()
    assert result._labeller({"age": label}).column("I(1 * (age > 64))") == term
