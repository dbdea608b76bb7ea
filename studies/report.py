"""Write the tables and figures of docs/validation.md from the studies' results."""

import re

import numpy as np
import pandas as pd

from causalcal.present.figures import BLUE, GREEN, GREY, VERMILLION, pyplot
from causalcal.solvers.lasso.losses import FAMILIES
from studies import many, paper
from studies.acic import DEFAULT_CALL
from studies.common import FOLDER
from studies.many_cases import DESIGNS
from studies.warned import WARNINGS

PAGE = FOLDER.parent / "docs" / "validation.md"
SETTING = ["scenario", "configuration", "n", "p"]
PAPER_REPLICATIONS = 1000


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv")


def markdown(table: pd.DataFrame) -> str:
    table = table.reset_index()
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def span(values: pd.Series, spec: str = ".2f") -> str:
    return f"{values.min():{spec}} to {values.max():{spec}}"


def everything() -> pd.DataFrame:
    """Our rows and the paper's, in one table."""
    theirs = read("paper_tables")
    theirs["estimator"] = theirs["method"] + ", paper"
    return pd.concat([read("paper"), theirs])


def differences() -> pd.DataFrame:
    """Ours less the paper's, in Monte Carlo standard errors of the difference."""
    theirs = read("paper_tables").rename(columns={"method": "estimator"})
    theirs = theirs.set_index([*SETTING, "estimator"])
    ours = read("paper").set_index([*SETTING, "estimator"]).loc[theirs.index]
    variances = {
        "bias": theirs["sd"] ** 2,
        "sd": theirs["sd"] ** 2 / 2,
        **{c: theirs[c] * (1 - theirs[c]) for c in ("cover90", "cover95")},
    }
    return pd.DataFrame(
        {
            c: (ours[c] - theirs[c])
            / np.sqrt(ours[f"{c}_mcse"] ** 2 + v / PAPER_REPLICATIONS)
            for c, v in variances.items()
        }
    )


def headline() -> pd.DataFrame:
    rows = {
        name: {
            "90% coverage, mean": percent(part["cover90"].mean()),
            "95% coverage, mean": percent(part["cover95"].mean()),
            "95% coverage, range": span(100 * part["cover95"], ".1f"),
            "mean SE / SD": span(part["mean_se"] / part["sd"]),
        }
        for name, part in everything().groupby("estimator")
    }
    order = ["rml, paper", "rml", "rcal, paper", "rcal", "rcal HC3"]
    return pd.DataFrame(rows).T.loc[order].rename_axis("Estimator")


def two_arms(effect: str) -> pd.DataFrame:
    rows = read("two_arms").query("effect == @effect")
    wide = rows.pivot_table(
        "cover95", ["family", "propensity", "outcome"], "estimator", sort=False
    )
    methods = [name for name in wide if "HC3" not in name]
    return pd.DataFrame(
        {
            m: wide[m].map(percent) + " / " + wide[f"{m} HC3"].map(percent)
            for m in methods
        }
    )


def clusters() -> pd.DataFrame:
    by = ["sizes", "cluster_covariates", "overlap_warnings"]
    wide = (
        read("clusters")
        .pivot_table("cover95", by, ["estimator", "effect"])
        .map(percent)
    )
    table = (wide["plugin"] + " / " + wide["HC3"])[["mu0", "mu1", "ATE", "ATT"]]
    return table.rename_axis([name.replace("_", " ") for name in by])


def acic() -> pd.DataFrame:
    """Ours, the five best of the others, and Stata's."""
    rows = read("acic").set_index("method")
    theirs = rows.index.drop(["fit_adaptive", DEFAULT_CALL, "fit"])
    shown = rows.index.isin(["fit_adaptive", "fit", "teffects_ipwra", *theirs[:5]])
    rows = rows.loc[[*rows.index[shown], DEFAULT_CALL]]
    columns = {
        "root mean squared error": rows["rmse"].map("{:.4f}".format),
        "95% coverage": rows["cover95"].map(percent),
        "mean length": rows["length"].map("{:.4f}".format),
    }
    return pd.DataFrame(columns)


def adaptive() -> pd.DataFrame:
    rows = read("adaptive").set_index("design")
    plain = rows.query("study == 'hard cases, fit'")["cover95"].map(percent)
    rows = rows[rows["study"].isin(["hard cases", "no harm", "clusters", "both wrong"])]
    columns = {
        "bias / SD": (rows["bias"] / rows["sd"]).map("{:.2f}".format),
        "mean SE / SD": (rows["mean_se"] / rows["sd"]).map("{:.2f}".format),
        "terms added": rows["added"].map("{:.1f}".format),
        "95% coverage": rows["cover95"].map(percent),
        "that of `fit`": plain.reindex(rows.index, fill_value=""),
    }
    return pd.DataFrame(columns)


def _many(designs: list[str]) -> dict[str, pd.DataFrame]:
    """By method, its rows for these designs. One that was not run has NaN."""
    methods = read("many").groupby("method")
    return {name: rows.set_index("design").reindex(designs) for name, rows in methods}


def _error_and_coverage(rows: pd.DataFrame) -> pd.Series:
    cells = rows["rmse"].map("{:.3f}".format) + " / " + rows["cover95"].map(percent)
    return cells.where(rows["rmse"].notna(), "")


def small_effects(part: str) -> pd.DataFrame:
    designs = (
        many.QUESTIONS if part == "questions" else [*DESIGNS, *many.BINARY, "claims"]
    )
    by_method = _many(designs)
    methods = ["fit_adaptive", "least squares", "DoubleML", "fit"]
    table = pd.DataFrame(
        {name: _error_and_coverage(by_method[name]) for name in methods}
    )
    table["warned, %: fit_adaptive / fit"] = (
        by_method["fit_adaptive"]["warned"].map(percent)
        + " / "
        + by_method["fit"]["warned"].map(percent)
    )
    return table.loc[:, (table != "").any()]


def acic2019() -> pd.DataFrame:
    rows = read("acic2019").set_index("design")
    columns = {
        "root mean squared error": rows["rmse"].map("{:.4f}".format),
        "median standard error": rows["median_se"].map("{:.4f}".format),
        "standard errors over twice that": rows["over_twice"].astype(str),
        "95% coverage": rows["cover95"].map(percent),
    }
    return pd.DataFrame(columns)


def mistakes() -> pd.DataFrame:
    rows = read("mistakes")
    rows["case"] = rows["case"].str.replace("_", " ")
    found = {}
    for wrong, words in ((True, "laid out wrongly"), (False, "sound")):
        cases = rows[rows["wrong"] == wrong]
        odd = cases[cases["warned"] != cases["draws"] * wrong]
        found[words] = {
            "designs": len(cases),
            "draws of each": cases["draws"].max(),
            "warned": "always" if wrong else "never",
            "but for": "; ".join(
                f"{row.case}, {row.warned}" for row in odd.itertuples()
            ),
        }
    return pd.DataFrame(found).T.rename_axis("studies")


def flags() -> pd.DataFrame:
    rows = read("adaptive").set_index(["study", "design"])["flagged"]
    ours = read("acic").set_index("method").loc["fit"]
    shares = {
        "ACIC, the intervals that missed": ours["misses_flagged"],
        **rows["hard cases, fit"].to_dict(),
        "two arms with a model right, over nine designs": rows["a model right"].mean(),
        "a randomized trial whose outcome bends": rows["trial"].mean(),
    }
    return (
        pd.Series(shares, name="flagged, %")
        .map(percent)
        .rename_axis("`fit` on")
        .to_frame()
    )


def questions() -> pd.DataFrame:
    """A cell has the outcome model right, and then wrong."""
    rows = read("questions").query("measure != 'warns'")
    rows["share"] = rows["share"].map(percent)
    cells = rows.groupby(["question", "measure", "family"], sort=False)["share"]
    return cells.agg(" / ".join).unstack(fill_value="")[list(FAMILIES)]


def misleading() -> pd.DataFrame:
    rows = read("warned").query("study == 'misleading'").set_index(["design", "method"])
    columns = {
        "root mean squared error": rows["rmse"].map("{:.2g}".format),
        "95% coverage": rows["cover95"].map(percent),
        "off by over 1": rows["far"].astype(int),
        "of those, not warned": rows["far_unwarned"].astype(int),
    }
    return pd.DataFrame(columns)


def false_alarms() -> pd.DataFrame:
    rows = read("warned")
    good = rows[rows["study"].str.startswith("good")]
    counts = good[list(WARNINGS)].sum().rename(lambda name: name.replace("_", " "))
    title = f"false alarms in {good['draws'].sum():,} analyses"
    return counts.rename_axis("warning").to_frame(title)


def overlap() -> pd.DataFrame:
    rows = read("overlap").set_index(["design", "question"])
    columns = {
        "draws": rows["draws"].astype(str),
        "bias": rows["bias"].map("{:.3f}".format),
        "spread": rows["sd"].map("{:.3f}".format),
        "mean standard error": rows["mean_se"].map("{:.3f}".format),
        "95% coverage": rows["cover95"].map(percent),
    }
    return pd.DataFrame(columns)


def confounded() -> pd.DataFrame:
    rows = read("confounded").set_index(["benchmark", "estimand"])
    columns = {
        "root mean squared error": rows["rmse"].map("{:.3f}".format),
        "mean standard error": rows["mean_se"].map("{:.3f}".format),
        "95% coverage": rows["cover95"].map(percent),
    }
    return pd.DataFrame(columns)


def counterparts() -> pd.DataFrame:
    rows = read("counterparts").groupby("design", sort=False)[["draws", "warned"]].sum()
    return rows.rename(columns={"draws": "analyses"})


def influential() -> pd.DataFrame:
    rows = (
        read("influential").rename(columns={"n": "rows"}).set_index(["noise", "rows"])
    )
    columns = {
        "five rows carry over half, %": rows["over_half"] / rows["draws"],
        "noted, %": rows["noted"] / rows["draws"],
    }
    return (100 * pd.DataFrame(columns)).map("{:.0f}".format)


def benchmarked() -> pd.DataFrame:
    rows = read("benchmarked").set_index("confounder")
    columns = {
        "its strength": rows["strength"].map("{:.2f}".format),
        "an idle covariate is over 1.2": rows["idle_over"].map(percent),
        "without it, the usual interval covers": rows["interval_covers"].map(percent),
        "that at its strength": rows["bounds_cover"].map(percent),
        "bias / bound": rows["bias_over_bound"].map("{:.2f}".format),
    }
    return pd.DataFrame(columns)


def survival() -> pd.DataFrame:
    rows = read("survival").set_index(["design", "method"])
    bands = rows[["band_risk0", "band_risk1", "band_risk_difference"]].map(percent)
    columns = {
        "draws": rows["draws"].astype(str),
        "bias / SD": (rows["risk_difference_error"] / rows["risk_difference_sd"]).map(
            "{:z.2f}".format
        ),
        "risk difference": rows["risk_difference_cover95"].map(percent),
        "restricted mean": rows["rmst_difference_cover95"].map(percent),
        "bands: control / treated / difference": bands.agg(" / ".join, axis=1),
        "warned of the horizon, %": rows["warned_of_horizon"].map(percent),
    }
    return pd.DataFrame(columns)


def uncensored() -> pd.DataFrame:
    rows = read("uncensored").set_index("method")
    columns = {
        "bias of `SurvivalEffect`": rows["survival_bias"].map("{:.2f}".format),
        "bias of `TreatmentEffect`": rows["binary_bias"].map("{:.2f}".format),
        "mean distance": rows["distance"].map("{:.2f}".format),
        "within a quarter, %": rows["within_a_quarter"].map(percent),
    }
    return pd.DataFrame(columns)


def _percents(shares: pd.Series) -> pd.Series:
    return shares.map(percent).where(shares.notna(), "")


def along() -> pd.DataFrame:
    rows = read("along").set_index(["design", "form", "method"])
    points = rows.filter(regex="^at ")
    columns = {
        "draws": rows["draws"].astype(str),
        "error": (rows["squared_error"] ** 0.5).map("{:.3f}".format),
        "coverage, mean": points.mean(axis=1).map(percent),
        "at the worst point": points.min(axis=1).map(percent),
        "band": _percents(rows["band"]),
        "test rejects": _percents(rows["rejected"]),
    }
    return pd.DataFrame(columns)


def targeting() -> pd.DataFrame:
    rows = read("targeting").set_index(["design", "method"])
    fifths = rows.filter(regex=r"^ATE\[")
    columns = {
        "draws": rows["draws"].astype(str),
        "test rejects": _percents(rows["rejected"]),
        "fifths, mean": _percents(fifths.mean(axis=1)),
        "the worst fifth": _percents(fifths.min(axis=1)),
    }
    shares = "rule against none", "rule against all", "band", "warned"
    return pd.DataFrame(columns | {name: _percents(rows[name]) for name in shares})


def panels() -> pd.DataFrame:
    rows = read("panels").set_index(["design", "method"])
    rows = rows.loc[rows.index.unique("design")]
    columns = {
        "draws": rows["draws"].astype(str),
        "bias": rows["bias"].map("{:z.3f}".format),
        "error": (rows["squared_error"] ** 0.5).map("{:.3f}".format),
        "width": rows["width"].map("{:.2f}".format),
        "coverage": _percents(rows["covered"]),
        "band": _percents(rows["band"]),
        "test rejects": _percents(rows["rejected"]),
        "warned": _percents(rows["warned"]),
    }
    return pd.DataFrame(columns)


def trials() -> pd.DataFrame:
    rows = read("trials").set_index("design")
    errors = rows[["ours", "Lin", "plain"]] ** 0.5
    shown = errors.map(lambda error: "" if pd.isna(error) else f"{error:.3f}")
    return pd.DataFrame(
        {
            "draws": rows["draws"].astype(str),
            "coverage": _percents(rows["covered"]),
            "error": shown["ours"],
            "that of Lin's regression": shown["Lin"],
            "that of the plain difference": shown["plain"],
            "warned": _percents(rows["warned"]),
        }
    )


def outcomes() -> pd.DataFrame:
    row = read("outcomes").iloc[0]
    lines = {
        "each by itself": "Some interval misses, each by itself",
        "Bonferroni": "By Bonferroni's rule",
        "simultaneous": "Some joint interval misses",
        "warned": "A negative control warns",
    }
    shares = _percents(row[list(lines)].astype(float)).rename(lines)
    return shares.rename_axis("").to_frame(f"share of {row['draws']:.0f} draws")


def imputed(study: str = "incomplete") -> pd.DataFrame:
    rows = read(study).set_index(["design", "way"])
    rows = rows.loc[rows.index.unique("design")]
    error = (rows["bias"] ** 2 + rows["sd"] ** 2 * (1 - 1 / rows["draws"])) ** 0.5
    columns = {
        "draws": rows["draws"].astype(str),
        "bias / SD": (rows["bias"] / rows["sd"]).map("{:z.2f}".format),
        "error": error.map("{:.3f}".format),
        "mean SE / SD": (rows["mean_se"] / rows["sd"]).map("{:.2f}".format),
        "coverage": _percents(rows["cover95"]),
    }
    return pd.DataFrame(columns)


def covered(study: str) -> pd.DataFrame:
    rows = read(study)
    rows = rows.set_index(rows.columns[0])
    columns = {
        "draws": rows["draws"].astype(str),
        "bias / SD": (rows["bias"] / rows["sd"]).map("{:z.2f}".format),
        "spread": rows["sd"].map("{:.3f}".format),
        "mean SE / SD": (rows["mean_se"] / rows["sd"]).map("{:.2f}".format),
        "95% coverage": rows["cover95"].map(percent),
    }
    return pd.DataFrame(columns)


def filled(page: str) -> str:
    """The page, with each table between its markers made afresh."""

    def fill(match: re.Match[str]) -> str:
        name, *arguments = match[1].split()
        return f"<!-- {match[1]} -->\n\n{markdown(globals()[name](*arguments))}\n\n<!-- end -->"

    return re.sub(r"<!-- (?!end)([\w ]+) -->.*?<!-- end -->", fill, page, flags=re.S)


def draw_coverage() -> None:
    wide = 100 * everything().pivot_table("cover95", SETTING, "estimator")
    figure, ax = pyplot().subplots(figsize=(10, 4.5), layout="constrained")
    series = [("rml", BLUE, "o"), ("rcal", VERMILLION, "^"), ("rcal HC3", GREEN, "s")]
    for name, colour, marker in series:
        ax.plot(wide[name].to_numpy(), marker, color=colour, label=name, markersize=5)
        if (theirs := f"{name}, paper") in wide:
            ax.plot(
                wide[theirs].to_numpy(),
                marker,
                color=colour,
                label=theirs,
                fillstyle="none",
            )
    ax.axhline(95, color=GREY, linestyle="--", linewidth=1)
    ax.set_xticks(np.arange(1.5, 48, 4), [f"{s}-{c}" for s, c in paper.DESIGNS])
    ax.set_xticks(np.arange(-0.5, 48, 4), minor=True)
    ax.grid(axis="x", which="minor", color="0.9")
    ax.set_xlabel(
        f"Scenario and configuration, each with (n, p) = {str(paper.SIZES)[1:-1]}"
    )
    ax.set(ylabel="Coverage of 95% intervals (%)", xlim=(-0.5, 47.5))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(PAGE.parent / "figures" / "coverage.png")


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
    draw_coverage()
