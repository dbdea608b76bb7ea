"""Names and labels stay text in every form of every table, and in figures."""

import csv
import io
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import openpyxl
import pandas as pd
import pytest

import causalcal.formula.api as ccf

LABELS = {
    "a": "=SUM(A1)",
    "b": "https://example.org/b",
    "g": "[50%] & $x_1$ <\u2265>",
    "east": "{=1+1}",
    "west": "#N/A",
    "treated": "=t_1",
}
ESCAPED = r"{[}50\%{]} \& \$x\_1\$ \textless{}$\geq$\textgreater{}"
SHAPES = {
    "whole": lambda table: table,
    "reset": lambda table: table.reset_index(),
    "turned": lambda table: table.T,
    "categories": lambda table: table.reset_index().astype("category"),
}


@pytest.fixture
def result(frame):
    return ccf.treatment_effect("y ~ a + b + g", frame, "t").fit(penalty=0)


@pytest.fixture
def table(result):
    return result.table_one(labels=LABELS)


def assert_no_comment(text):
    assert "\\%" in text
    assert not re.search(r"(?<!\\)%", text)


def test_the_latex_keeps_the_ends_of_its_lines(table):
    text = table.as_latex()
    assert_no_comment(text)
    assert f"({table['before', 'control', 'percent'].iloc[3]:.1f}\\%) & " in text
    assert "$-$" in text
    assert table.reset_index().as_latex() == text
    assert table.loc[LABELS["g"]].as_csv().splitlines()[3].startswith("north,")


@pytest.mark.parametrize("options", [{}, {"escape": True}, {"escape": None}])
@pytest.mark.parametrize("shape", SHAPES)
def test_pandas_latex_escapes_labels_wherever_they_are(table, shape, options):
    text = SHAPES[shape](table).to_latex(**options)
    assert ESCAPED in text
    assert r"=t\_1" in text
    assert_no_comment(text)


def test_pandas_latex_with_its_options(table, tmp_path):
    percent = "before", "=t_1", "percent"
    options = {"columns": [percent], "formatters": {percent: "{:.0f}%".format}}
    named = table.rename_axis(["the_name", "level"])
    text = named.to_latex(caption="Top 5% of wt_71", label="tab:a_b", **options)
    assert f"& {table[percent].iloc[3]:.0f}\\% \\\\" in text
    for part in (r"\caption{Top 5\% of wt\_71}", r"\label{tab:a_b}", r"the\_name"):
        assert part in text
    written = r"5\% of $x_1$, as in~\cite{a_b}"
    assert written in table.to_latex(caption=written)
    assert LABELS["g"] in table.to_latex(escape=False)
    table.to_latex(tmp_path / "one.tex")
    assert (tmp_path / "one.tex").read_text("utf-8") == table.to_latex()
    with pd.option_context("styler.render.repr", "latex"):
        assert ESCAPED in table.reset_index()._repr_latex_()


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_compiled_table_has_every_cell(table, tmp_path):
    (tmp_path / "one.tex").write_text(
        rf"\documentclass{{article}}\pdfpagewidth=60cm\begin{{document}}{table.as_latex()}"
        r"\end{document}"
    )
    for command in ("pdflatex -halt-on-error one.tex", "pdftotext -layout one.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True)
    cells = re.findall(r"\d+ \([\d.]+%\)", table.as_text())
    assert len(cells) == 12
    assert re.findall(r"\d+ \([\d.]+%\)", (tmp_path / "one.txt").read_text()) == cells


@pytest.mark.parametrize("shape", SHAPES)
def test_csv_has_no_formula_and_keeps_its_numbers(table, shape):
    own = SHAPES[shape](table)
    cells = [cell for row in csv.reader(io.StringIO(own.to_csv())) for cell in row]
    assert {"'=SUM(A1)", "'=t_1"} <= set(cells)
    signed = [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert signed
    assert all(float(cell) < 0 for cell in signed)
    assert "'=t_1" in table.xs("count", axis=1, level=2)["before"].to_csv(
        columns=["=t_1"]
    )
    assert "'-" not in table.astype(str).to_csv()


def cells_of(sheet):
    return {cell.value: cell for row in sheet for cell in row}


def assert_text(cells):
    for label in LABELS.values():
        assert (cells[label].data_type, cells[label].hyperlink) == ("s", None)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("shape", ["whole", "reset"])
def test_a_spreadsheet_has_text_beside_the_users_own_formulas(
    table, shape, engine, tmp_path
):
    own, path = SHAPES[shape](table), tmp_path / "one.xlsx"
    own.to_excel(path, engine=engine)
    assert_text(cells_of(openpyxl.load_workbook(path).active))
    with pd.ExcelWriter(path, engine=engine) as writer:
        pd.DataFrame(["=1+2"]).to_excel(writer, sheet_name="Old")
        for name in ("Old", "New"):
            own.to_excel(writer, sheet_name=name, startrow=3)
            pd.DataFrame(["=3+4"]).to_excel(writer, sheet_name=name, startrow=30)
    book = openpyxl.load_workbook(path)
    for cells in map(cells_of, book):
        assert_text(cells)
        assert cells["=3+4"].data_type == "f"
    assert cells_of(book["Old"])["=1+2"].data_type == "f"
    with pd.ExcelWriter(path, "openpyxl", mode="a", if_sheet_exists="new") as writer:
        own.to_excel(writer, sheet_name="Old")
    assert_text(cells_of(openpyxl.load_workbook(path).worksheets[-1]))


def test_a_notebook_is_told_that_no_table_has_mathematics(result, table):
    single = result.summary().tables[0]
    for html in (
        *(table.as_html(), table.to_html(), table.reset_index()._repr_html_()),
        *(table.to_html(classes="mine"), single.as_html(), single._repr_html_()),
    ):
        classes = re.match(r'<\w+ [^>]*class="([^"]*)"', html)[1].split()
        assert {"tex2jax_ignore", "mathjax_ignore"} <= set(classes)
    assert "mine" in table.to_html(classes="mine")


def test_a_legend_keeps_a_label_that_starts_with_an_underscore(frame):
    result = ccf.treatment_effect("y ~ a", frame, "t").fit()
    labels = {"treated": "_drug", "Outcome": "_Y"}
    figure, (first, second) = plt.subplots(2)
    first.axvline(0.5, label="Mine")
    result.plot_overlap(labels=labels, ax=first)
    result.plot_cv(labels=labels, ax=second)
    plt.close(figure)
    texts = [
        [t.get_text() for t in ax.get_legend().get_texts()] for ax in (first, second)
    ]
    assert texts[0] == ["Mine", "control", "_drug"]
    assert texts[1][2:] == ["_Y, control", "_Y, _drug"]


def test_a_figure_that_latex_sets_keeps_its_percent_signs(result):
    with plt.rc_context({"text.usetex": True}):
        figure = result.plot_effects("ATE", labels={"y": "Gain, % of $"})
    plt.close(figure)
    assert figure.axes[0].get_xlabel().splitlines() == [
        r"Difference in Gain, \% of \$",
        r"Lines are 95\% intervals",
    ]
