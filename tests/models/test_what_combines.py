"""The manual's table of what combines with which question is true. The data are simulated."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf

PAGE = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text("utf-8")
HEAD, _, *ROWS = (
    line.strip("| ").split(" | ")
    for line in re.search(r"\| With \|.*?(?=\n\n)", PAGE, re.S)[0].splitlines()
)
CELLS = [
    (row[0], question, answer)
    for row in ROWS
    for question, answer in zip(HEAD[1:], row[1:], strict=True)
]
MODELS = {
    "Two arms": lambda d, **o: ccf.treatment_effect("y ~ x", d, "t", **o),
    "Survival": lambda d, **o: ccf.survival_effect("days ~ x", d, "t", "died", 1, **o),
    "More arms": lambda d, **o: ccf.multi_arm_effect("y ~ x", d, "drug", **o),
    "Instrument": lambda d, **o: ccf.instrumented_effect("y ~ x", d, "t", "z", **o),
    "Along": lambda d, **o: ccf.conditional_effect("y ~ x", d, "t", "x", **o),
    "Targeting": lambda d, **o: ccf.targeting("y ~ x", d, "t", **o),
    "Panel": lambda d, **o: ccf.difference_in_differences(
        "y ~ x", d, time="year", first_treated="adopted", **o
    ),
    "Mean": lambda d, **o: ccf.population_mean("y ~ x", with_gaps(d), **o),
}
REFUSALS = (
    "unexpected keyword|has no trim|not an option|sensitivity|one outcome's effect"
)
SURVEY = {"weights": "years", "cluster": "site", "strata": "region"}
USES = {
    "`weights`, `cluster`, `strata`": lambda m, d: m(d, **SURVEY).fit(penalty=0),
    '`missing="impute"`, `cc.pool`': lambda m, d: m(
        d.assign(x=d.x.mask(d.years > 1.9)), missing="impute", imputations=2
    ).fit(penalty=0),
    "`cc.combine`": lambda m, d: cc.combine(dict.fromkeys("ab", m(d).fit(penalty=0))),
    "`randomized`": lambda m, d: m(d, randomized=True).fit(penalty=0),
    "`by`": lambda m, d: m(d, by="region").fit(penalty=0),
    "`exposure`": lambda m, d: m(d, family="poisson", exposure="years").fit(penalty=0),
    "`missing_outcome`": lambda m, d: m(with_gaps(d), missing_outcome="adjust").fit(
        penalty=0
    ),
    "`trim`": lambda m, d: m(d).fit(penalty=0, trim=0.1),
    "ATO": lambda m, d: m(d).fit(penalty=0, estimand="ATO"),
    "`sensitivity()`": lambda m, d: m(d).fit(penalty=0).sensitivity(),
}


def with_gaps(data):
    return data.assign(y=data.y.mask(data.index % 5 == 0))


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 800
    z, site = rng.random(n) < 0.5, np.arange(n) % 100
    columns = {"x": rng.normal(size=n), "z": z, "t": rng.random(n) < 0.2 + 0.6 * z}
    return pd.DataFrame(columns).assign(
        y=rng.poisson(5, n),
        drug=rng.choice(["a", "b", "c"], n),
        days=rng.exponential(2, n),
        died=rng.random(n) < 0.7,
        years=rng.uniform(1, 2, n),
        site=site,
        region=site % 2,
        year=2000 + np.arange(n) // 400,
        adopted=2001 * (site < 50),
    )


@pytest.mark.parametrize(("option", "question", "answer"), CELLS)
def test_a_yes_works_and_a_no_is_refused(data, option, question, answer):
    if answer == "yes":
        assert USES[option](MODELS[question], data) is not None
    else:
        with pytest.raises((cc.InputError, TypeError), match=REFUSALS):
            USES[option](MODELS[question], data)


def test_missing_outcomes_rule_out_the_ato(data):
    model = MODELS["Two arms"](with_gaps(data), missing_outcome="adjust")
    with pytest.raises(cc.InputError, match="ATO"):
        model.fit(penalty=0, estimand="ATO")
