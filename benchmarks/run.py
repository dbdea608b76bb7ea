"""Run causalcal and its peers in turn, one thread each, and print medians and ratios.

Nothing else should be running. It needs Linux or macOS.
"""

import argparse
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

HERE = Path(__file__).parent
THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
PEER_SECONDS = 600
PARTS = (
    "acic",
    "adaptive",
    "rhc",
    "peers",
    "rows",
    "columns",
    "benefit",
    "panels",
    "survival",
    "impute",
    "pool",
    "check",
    "report",
    "questions",
    "tall",
    "counts",
    "sparse",
    "dask",
    "threads",
    "import",
)

Measures = dict[str, float]


def case(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.cases", *map(str, arguments)]


def adaptive_case(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.adaptive", *map(str, arguments)]


def importing(module: str) -> list[str]:
    script = (
        f"import time; start = time.perf_counter(); import {module}; "
        "print('{\"seconds\": %f}' % (time.perf_counter() - start))"
    )
    return [sys.executable, "-c", script]


def measure(command: list[str], limit: float = 1e6, turn: int = 0) -> Measures:
    """What the command prints, and its peak memory. If it is stopped, the limit."""
    environment = (
        os.environ
        | dict.fromkeys(THREADS, "1")
        | {"PYTHONWARNINGS": "ignore", "ROUND": str(turn)}
    )
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=environment, cwd=HERE.parent
    ) as process:
        timer = threading.Timer(limit, process.kill)
        timer.start()
        try:
            printed = process.stdout.read() if process.stdout else b""
            _, status, usage = os.wait4(process.pid, 0)
            stopped = timer.finished.is_set()
        finally:
            timer.cancel()
    if status and not stopped:
        sys.exit(f"Failed: {' '.join(command)}")
    found = {"seconds": limit, "stopped": 1} if stopped else json.loads(printed)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return {"MB": peak} | found


def in_turn(commands: dict[str, list[str]], repeats: int) -> dict[str, Measures]:
    """Medians over rounds in which each command runs once, so that noise hits all alike."""
    rounds = [
        {name: measure(c, turn=turn) for name, c in commands.items()}
        for turn in range(repeats)
    ]
    return {
        name: {
            key: statistics.median(r[name][key] for r in rounds)
            for key in rounds[0][name]
        }
        for name in commands
    }


def report(title: str, results: dict[str, Measures]) -> None:
    """Ratios are to the first row."""
    base = next(iter(results.values()))["seconds"]
    print(f"\n{title:<48}{'seconds':>10}{'ratio':>10}{'peak MB':>10}")
    for name, found in results.items():
        over, seconds = ">" * ("stopped" in found), found["seconds"]
        times = f"{over + format(seconds, '.2f'):>10}{over + format(seconds / base, '.3f'):>10}"
        print(f"  {name:<46}{times}{found['MB']:>10.0f}", flush=True)
        for part, value in found.items():
            if part not in ("seconds", "stopped", "MB"):
                print(f"    {part:<44}{value:>10.6g}", flush=True)


def r_has(package: str, rscript: str = "Rscript") -> bool:
    command = [rscript, "-e", f"library({package})"]
    return (
        bool(shutil.which(rscript))
        and not subprocess.run(command, capture_output=True).returncode
    )


def rhc(repeats: int, peers: bool) -> None:
    """The baseline is glmnet with a sparse matrix. The other `peers` are run only once."""
    commands = {}
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(case("export", design := f"{folder}/design"))["rows"]
        glmnet = ["Rscript", str(HERE / "glmnet.R"), design, str(rows)]
        others = {"DoubleML IRM": case("doubleml")}
        if r_has("glmnet"):
            commands["R glmnet, three sparse cv.glmnet fits"] = [*glmnet, "sparse"]
            others["R glmnet, dense"] = [*glmnet, "dense"]
        else:
            print(
                "R's glmnet is missing, so there is no baseline, and ratios are to our "
                "default. On Debian: apt-get install r-cran-glmnet"
            )
        if python := os.environ.get("ADELIE_PYTHON"):
            adelie = [python, str(HERE / "adelie_peer.py"), design, str(rows)]
            others |= {
                f"adelie, {form}": [*adelie, form] for form in ("sparse", "dense")
            }
        for method, work in (("rcal", "rcal"), ("rml", "rml, glmnet's whole grid")):
            for solver in ("lbfgsb", "active-set"):
                commands[f"{work}, {solver}"] = case("rhc", method, solver)
        commands["rcal, active-set, loo"] = case("rhc", "rcal", "active-set", "loo")
        results = in_turn(commands, repeats)
        for name, command in others.items() if peers else ():
            results[f"{name}, one run"] = measure(command, PEER_SECONDS)
    report("RHC, 1,747 columns", results)


def acic_folder() -> Path | None:
    folder = Path(os.environ.get("CAUSALCAL_DATA", ".")) / "acic2016"
    if folder.is_dir():
        return folder
    print(f"\nACIC is left out: {folder} is missing. Set CAUSALCAL_DATA to its parent.")
    return None


def acic(repeats: int, folder: Path) -> None:
    commands = {
        "DoubleML IRM, histogram boosting": adaptive_case("acic", folder, "DoubleML"),
        "fit_adaptive": adaptive_case("acic", folder, "ours"),
    }
    results = in_turn(commands, repeats)
    peers = {"EconML": "EconML's causal forest"}
    for package in ("grf", "dbarts"):
        if r_has(package, os.environ.get("FORESTS_RSCRIPT", "Rscript")):
            peers[package] = f"R's {package}"
        else:
            print(f"\nR's {package} is missing. On conda-forge it is r-{package}.")
    for peer, name in peers.items():
        results[f"{name}, one run"] = measure(adaptive_case("acic", folder, peer))
    report("An ACIC draw", results)


def adaptive(repeats: int) -> None:
    tables = {
        "RHC's main effects": {
            "DoubleML IRM, histogram boosting": ("rhc", "DoubleML"),
            "fit_adaptive": ("rhc", "ours"),
        },
        "500 small effects": {"fit_adaptive": ("dense",)},
        "fit_adaptive, 50 covariates": {
            f"{n:,} rows": ("tall", n) for n in (50_000, 500_000)
        },
        "fit_adaptive, 4,000 rows": {f"{k} arms": ("arms", k) for k in (5, 20)},
        "fit_adaptive on NHEFS": {
            "20 imputations, to the summary": ("imputed", 1),
            "The same with n_jobs=2": ("imputed", 2),
            "The same, with the workers running": ("imputed", 2, "running"),
            "One fit": ("imputed", 0),
        },
    }
    for title, cases in tables.items():
        commands = {name: adaptive_case(*each) for name, each in cases.items()}
        report(title, in_turn(commands, repeats))


def benefit(repeats: int, folder: Path) -> None:
    methods = ("treatment_effect", "conditional_effect", "targeting")
    commands = {method: case("benefit", folder, method) for method in methods}
    commands["EconML's causal forest"] = case("benefit", folder, "forest")
    report("Who benefits, on an ACIC draw", in_turn(commands, repeats))


def panels(repeats: int) -> None:
    def fit(method: str, units: int = 20_000) -> list[str]:
        return [sys.executable, "-m", "benchmarks.panels", method, str(units)]

    commands = {peer: fit(peer) for peer in ("csdid", "diff-diff")}
    commands["fit(penalty=0)"] = fit("fit")
    commands["The same, 200,000 units"] = fit("fit", 200_000)
    report("A panel of 20,000 units", in_turn(commands, repeats))
    commands = {
        "DoubleML, boosting, only cells under treatment": fit("DoubleML"),
        "fit_adaptive": fit("fit_adaptive"),
        "The same, 200,000 units": fit("fit_adaptive", 200_000),
    }
    report("That panel with flexible models, one run", in_turn(commands, 1))


def imputing(repeats: int) -> None:
    def impute(method: str, copies: int = 1) -> list[str]:
        return [sys.executable, "-m", "benchmarks.imputing", method, str(copies)]

    commands = {
        'missing="impute"': impute("ours"),
        "Ten times the rows": impute("ours", 10),
    }
    results = in_turn(commands, repeats)
    results["Matching by hand in pandas, one run"] = measure(impute("by hand"))
    if r_has("mice"):
        results["R's mice, one run"] = measure(impute("mice"))
    report("20 imputations of NHEFS", results)


def survival(repeats: int) -> None:
    for method in ("fit", "fit_adaptive"):
        commands = {"the 0/1 outcome at 30 days": case("rhc_times", method, 0)}
        commands |= {
            f"to {days} days": case("rhc_times", method, days) for days in (30, 180)
        }
        results = in_turn(commands, repeats)
        if method == "fit" and r_has("riskRegression"):
            with tempfile.TemporaryDirectory() as folder:
                measure(case("export_times", path := f"{folder}/rhc.csv"))
                peer = ["Rscript", str(HERE / "risk_regression.R"), path]
                results["R riskRegression, 30 days alone, one run"] = measure(
                    peer, PEER_SECONDS
                )
        elif method == "fit":
            print(
                "\nR's riskRegression is missing. On Debian it is r-cran-riskregression."
            )
        report(f"RHC's times, {method}", results)
    sizes = {f"{n:,} rows": case("censored", n) for n in (50_000, 500_000)}
    report("Censored times, 50 covariates", in_turn(sizes, repeats))


def claims(repeats: int) -> None:
    commands = {}
    with tempfile.TemporaryDirectory() as folder:
        if r_has("glmnet"):
            measure(case("claims", 100_000, "fit", design := f"{folder}/design"))
            baseline = ["Rscript", str(HERE / "glmnet.R"), design, "100000", "codes"]
            commands["R glmnet, 100,000 rows"] = baseline
        results = in_turn(commands | {"100,000 rows": case("claims", 100_000)}, repeats)
    results["1,000,000 rows, one run"] = measure(case("claims", 1_000_000))
    adaptive = case("claims", 1_000_000, "fit_adaptive")
    results["The same with fit_adaptive, one run"] = measure(adaptive)
    report("10,000 sparse codes", results)


def on_dask(repeats: int) -> None:
    def fit(*sizes: int) -> list[str]:
        return [sys.executable, "-m", "benchmarks.on_dask", *map(str, sizes)]

    places = {"One worker": 1, "Two workers": 2, "One process": 0}
    ways = {name: fit(1_000_000, 300, workers) for name, workers in places.items()}
    report("1,000,000 rows by 300", in_turn(ways, repeats))
    # Four million rows by 300 would not fit in 24 GB, and the client holds no columns.
    sizes = {f"{n:,} rows": fit(n, 50, 2) for n in (1_000_000, 4_000_000)}
    report("50 columns on two workers", in_turn(sizes, repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    print(f"Medians of {args.repeats} runs, on one thread.", flush=True)
    if "acic" in args.only and (folder := acic_folder()):
        acic(args.repeats, folder)
    if "adaptive" in args.only:
        adaptive(args.repeats)
    if {"rhc", "peers"} & set(args.only):
        rhc(args.repeats, "peers" in args.only)
    if "rows" in args.only:
        sizes = {f"{n:,} rows": case("pairs", n, 50) for n in (100_000, 1_000_000)}
        report("50 covariates and their pairs", in_turn(sizes, args.repeats))
    if "columns" in args.only:
        wide = {"2,000 rows, 45,150 columns": case("pairs", 2000, 300)}
        report("300 covariates and their pairs", in_turn(wide, args.repeats))
    if "benefit" in args.only and (folder := acic_folder()):
        benefit(args.repeats, folder)
    if "panels" in args.only:
        panels(args.repeats)
    if "survival" in args.only:
        survival(args.repeats)
    if "impute" in args.only:
        imputing(args.repeats)
    if "pool" in args.only:
        report("Pooling", in_turn({"100 results": case("pooling")}, args.repeats))
    if "check" in args.only:
        report("The check on RHC", in_turn({"fit()": case("check")}, args.repeats))
    if "report" in args.only:
        ways = {method: case("report", method) for method in ("fit", "fit_adaptive")}
        report("A fit of RHC, and its report", in_turn(ways, args.repeats))
    if "questions" in args.only:
        names = ("sensitivity", "subgroups", "arms", "lost", "instrument")
        asked = {name: case("question", name) for name in names}
        report("Questions, 10,000 rows by 200", in_turn(asked, args.repeats))
    if "tall" in args.only:
        report("Tall and dense", in_turn({'cv="loo"': case("tall")}, args.repeats))
    if "counts" in args.only:
        ways = {method: case("counts", method) for method in ("fit", "fit_adaptive")}
        report("A table of 100 million people", in_turn(ways, args.repeats))
    if "sparse" in args.only:
        claims(args.repeats)
    if "dask" in args.only:
        on_dask(args.repeats)
    if "threads" in args.only:
        jobs = {f"n_jobs={n}": case("pairs", 1_000_000, 50, n) for n in (1, 2)}
        report(
            "A million rows, 50 covariates and their pairs", in_turn(jobs, args.repeats)
        )
    if "import" in args.only:
        modules = {
            name: importing(name) for name in ("statsmodels.formula.api", "causalcal")
        }
        report("Import", in_turn(modules, 3 * args.repeats))


if __name__ == "__main__":
    main()
