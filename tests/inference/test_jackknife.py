"""HC3 against numerical derivatives, and against refitting without each row."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.data.sampling import Sampling
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.fitted import fit_pairs
from causalcal.inference.jackknife import adjusted_phi
from causalcal.models.two_arms import arms_of, question
from causalcal.solvers.lasso.fit import fit
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.search import DEFAULT_GRID, Search
from causalcal.solvers.task import Solved
from tests.notes import notes_in, warns

OUTCOMES = {"gaussian": "y", "binomial": "event", "poisson": "visits"}
SEARCH = Search(None, DEFAULT_GRID, 3, "active-set")
EFFECTS = ["mu0", "mu1", "ATE", "ATT", "ATC", "nu0", "nu1"]


class Refits:
    """Refits under any row weights, with the standardization and penalties held."""

    def __init__(self, small, x, family, method, penalty, **options):
        self.y, self.t = (
            small[OUTCOMES[family]].to_numpy(float),
            small["t"].to_numpy(float),
        )
        self.model = cc.TreatmentEffect(self.y, x, self.t, family=family, **options)
        self.family, self.method, self.penalty = FAMILIES[family], method, penalty
        self.weights = self.model._data.sampling.weights

    def arms(self, weights, held=None):
        fits = (
            {
                s.solved.task.name: s.solved.fit
                for p in held.pairs[::-1]
                for s in p.stages
            }
            if held
            else {}
        )

        class Bare:
            def solve(self, task):
                if held:
                    return Solved(task, solve_on_support(task.problem, fits[task.name]))
                return Solved(task, fit(task.problem, task.penalty, SEARCH))

            def accept(self, task, found, said):
                return Solved(task, found)

        outcome = Response("y", self.family, self.y)
        data = replace(self.model._data, sampling=Sampling(weights))
        analysis = Analysis(data, arms_of(self.t), [outcome], question(None))
        penalties = {0: self.penalty, 1: self.penalty}
        # The many refits need only their estimates.
        with mock.patch("causalcal.inference.pair.adjusted_phi", return_value=None):
            return fit_pairs(analysis, self.method, penalties, Bare())

    def estimates(self, weights, held=None):
        answer = self.arms(weights / weights.sum(), held)
        effects = answer.effects(
            lambda mean: answer.mean_from(mean, [p.phi for p in answer.pairs_of(mean)])
        )
        return np.array([effects[name].value for name in EFFECTS])

    def hc3(self):
        result = self.model.fit(self.method, penalty=self.penalty, cov_type="HC3")
        return result.effects(EFFECTS)["std_err"].to_numpy()

    def jackknife(self, units, held=None):
        left_out = [
            self.estimates(self.weights * (units != u), held) for u in set(units)
        ]
        return np.std(left_out, axis=0) * np.sqrt(len(left_out) - 1)


def solve_on_support(problem, old):
    """Newton's method with the selected columns and their signs held."""
    f, b = problem.design.columns(old.indices, slice(None)), old.coefficients
    pull = old.penalty * np.r_[0, np.sign(b[1:])]
    mass = problem.weights * problem.omega
    for _ in range(6):
        gradient = f @ (mass * problem.loss.slope(problem.response, b @ f)) + pull
        hessian = f * (mass * problem.loss.curvature(problem.response, b @ f)) @ f.T
        b = b - np.linalg.solve(hessian, gradient)
    return replace(old, coefficients=b, eta=b @ f)


@pytest.mark.parametrize("method", ["rcal", "rml", "rwcal", "two-step"])
@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("penalty", [(0, 0), (0.03, 0.02)])
def test_without_leverage_the_values_are_derivatives(small, x, method, family, penalty):
    penalty = dict(zip(("propensity", "outcome"), penalty, strict=True))
    refits = Refits(small, x.iloc[:, :12], family, method, penalty, weights=small["wt"])
    weights = refits.weights
    answer = refits.arms(weights)
    pairs = [replace(p, hc3=adjusted_phi(p, leverage=False)) for p in answer.pairs]
    effects = answer.effects(replace(answer, pairs=pairs).hc3)
    for row in (0, 1, 2, 5, 399):
        step = 1e-6 * (np.arange(400) == row)
        slope = (
            refits.estimates(weights + step) - refits.estimates(weights - step)
        ) / 2e-6
        assert_allclose(
            [effects[e].influence[row] for e in EFFECTS], slope, rtol=1e-4, atol=1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("number", range(12))
def test_the_error_is_near_the_exact_jackknifes(small, x, reference, number):
    entry = reference["fits"][number]
    weights = small["wt"] if "weights" in entry else None
    refits = Refits(
        small, x, entry["family"], entry["method"], entry["penalty"], weights=weights
    )
    exact = refits.jackknife(np.arange(400), held=refits.arms(refits.weights))
    assert_allclose(refits.hc3()[:4], exact[:4], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rwcal", "two-step"])
@pytest.mark.parametrize("family", OUTCOMES)
def test_the_other_methods_are_near_it_without_a_penalty(small, x, family, method):
    refits = Refits(small, x, family, method, {"propensity": 0, "outcome": 0})
    exact = refits.jackknife(np.arange(400), held=refits.arms(refits.weights))
    assert_allclose(refits.hc3()[:4], exact[:4], rtol=0.05)


@pytest.mark.parametrize("method", ["rcal", "rml", "rwcal"])
def test_a_cluster_is_left_out_whole(small, x, method):
    penalty = {"propensity": 0.05, "outcome": 0.05}
    refits = Refits(small, x, "gaussian", method, penalty, cluster=small["site"])
    exact = refits.jackknife(small["site"].to_numpy(), refits.arms(refits.weights))
    assert_allclose(refits.hc3()[:4], exact[:4], rtol=0.05)


@pytest.mark.parametrize("method", ["rcal", "rml", "rwcal", "two-step"])
def test_clusters_of_one_row_are_rows(small, x, method):
    rows, clusters = (
        cc.TreatmentEffect(
            small["event"], x, small["t"], family="binomial", cluster=c
        ).fit(method, penalty={"propensity": 0.03, "outcome": 0.02}, cov_type="HC3")
        for c in (None, np.arange(400))
    )
    assert_allclose(clusters.bse, rows.bse * np.sqrt(400 / 399))


@pytest.mark.parametrize("cluster", [None, "site"])
def test_a_leverage_of_one_is_reported_and_finite(small, cluster):
    small["rare"] = small.groupby("t").cumcount() == 0
    model = ccf.treatment_effect("y ~ x1 + rare", small, "t", cluster=cluster)
    with warns("full_leverage", units=lambda units: units.startswith("1 ")):
        result = model.fit(penalty=0, cov_type="HC3")
    assert_allclose(result.bse, model.fit(penalty=0).bse, rtol=0.1)


def test_collinear_columns_change_nothing(small):
    one, other = (
        ccf.treatment_effect(formula, small, "t").fit(penalty=0, cov_type="HC3")
        for formula in ("y ~ x1 + x2", "y ~ x1 + x2 + I(x1 - 3 * x2)")
    )
    assert_allclose(other.summary_frame(), one.summary_frame(), rtol=1e-7, atol=1e-12)


def test_the_summary_says_when_hc3_errors_are_notably_larger(small, x):
    model = cc.TreatmentEffect(small["y"], x, small["t"])
    plugin, hc3 = (model.fit(penalty=0, cov_type=c) for c in ("plugin", "HC3"))
    (note,) = notes_in(plugin, "larger_hc3_errors", advises='cov_type="HC3"')
    assert (
        f"ATE {hc3.bse['ATE']:.3g} against {plugin.bse['ATE']:.3g}"
        in note.facts["errors"]
    )
    assert plugin.params.equals(hc3.params)
    close = model.fit(penalty={"propensity": 0.08, "outcome": 0.05})
    assert notes_in(hc3, note.code) + notes_in(close, note.code) == []
