"""The result of one fitted analysis: its estimates, and the pairs of fits behind them."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.data.roles import find_label
from causalcal.errors import InputError, check_option, listing, show
from causalcal.inference.balance import Balance
from causalcal.inference.estimates import Estimates
from causalcal.notes import Text
from causalcal.present import plots
from causalcal.present.balance_tables import between_arms
from causalcal.present.descriptions import (
    A_TRIAL,
    EVERYONE,
    TWO_ARMS,
    Effect,
    Facts,
    Title,
    Wording,
    has_known_odds,
)
from causalcal.present.labels import Labeller
from causalcal.present.plain_words import PlainWords
from causalcal.present.report.how_fitted import outcome_model
from causalcal.present.vocabulary import Vocabulary
from causalcal.results import table_one
from causalcal.results.base import NotOffered
from causalcal.results.diagnostics import Diagnostics, Labelled
from causalcal.results.estimated import EstimateResults
from causalcal.results.single import LassoResults, PropensityResults
from causalcal.storage.records import (
    AnalysisRecord,
    DataRecord,
    PairRecord,
    Record,
    WeightedGroup,
    required,
)

if TYPE_CHECKING:
    from causalcal.present.rendering import SummaryTable

# By the measure, what a ratio of two means is called, and the ratios that a report has.
_RATIO_WORDS = {"mean": "Ratio of means", "rate": "Rate ratio"}
_REPORTED_RATIOS = {"probability": ("risk", "odds"), "rate": ("risk",)}
# By estimand, whom it is over, and its name in the methods.
POPULATIONS = {
    "ATE": (EVERYONE, "the average effect (ATE)"),
    "ATT": ("the treated", "the average effect in the treated (ATT)"),
    "ATC": ("the untreated", "the average effect in the untreated (ATC)"),
    "ATO": (
        "those who could have had either treatment",
        "the average effect in the overlap population (ATO)",
    ),
}


def _for_the_overlap(wording: Wording) -> Wording:
    return replace(
        wording,
        assumes="no unmeasured confounding",
        model="the propensity model is right, or if the effect is constant and the outcome "
        "model is right",
        asked=[
            "That population counts each person by how much their treatment was in doubt, so "
            "the effect does not speak for those who nearly always had the same treatment. "
            "Table 1 describes it after weighting."
        ],
        to_add=["why you chose the overlap population, and who is hardly in it"],
    )


class AnalysisResults(EstimateResults, Diagnostics):
    """A question's own class overrides `_describe` and `_wording`, with the help of these."""

    _sections: ClassVar[tuple[str, ...]] = ("effects", "analysis")

    @property
    def _analysis(self) -> AnalysisRecord:
        return required(self._record.analysis)

    # The effects.

    @property
    def _measure(self) -> str:
        if self._data.exposure:
            return "rate"
        plain = self._record.descriptives
        return "probability" if plain and plain.events is not None else "mean"

    def _describe(self, measure: str) -> list[Effect]:
        return [self._effect(name, name) for name in self._effects.estimates.names]

    def _effect(self, name: str, words: str, **others: Any) -> Effect:
        """One that was fitted, unless it is given another `estimate`."""
        usual: dict[str, Any] = {"estimate": partial(self._fitted, name), "kind": name}
        return Effect(name, words, **usual | others)

    def _fitted(self, name: str) -> Estimates:
        return self._effects.estimates.select([name])

    def _unadjusted(self, name: str, effect: str, words: str, **others: Any) -> Effect:
        """The plain difference of means that stands for an `effect`."""

        def estimate() -> Estimates:
            plain = required(self._record.descriptives, "the unadjusted difference")
            return plain.unadjusted.one(effect, name)

        return self._effect(
            name,
            Text(Title("unadjusted", "Unadjusted difference"), words),
            estimate=estimate,
            population=None,
            listed=False,
            reported=True,
            kind="unadjusted",
            **others,
        )

    def _ratios(
        self,
        suffix: str,
        means: tuple[str, str],
        words: str,
        measure: str,
        **others: Any,
    ) -> list[Effect]:
        """The second mean over the first, and likewise their odds."""
        titles = {"risk": _RATIO_WORDS.get(measure, "Risk ratio"), "odds": "Odds ratio"}
        return [
            self._effect(
                name := f"{of}_ratio{suffix}",
                Text(Title(f"{of}_ratio", title), words),
                estimate=partial(self._ratio, name, *means[::-1], odds=of == "odds"),
                unit="ratio",
                reported=of in _REPORTED_RATIOS.get(measure, ()),
                kind=f"{of}_ratio",
                **others,
            )
            for of, title in titles.items()
        ]

    def _ratio(self, name: str, top: str, bottom: str, odds: bool) -> Estimates:
        if odds and self._data.exposure:
            raise InputError(
                f"{name} makes no sense for rates. With an exposure, "
                f"{name.replace('odds', 'risk', 1)} is the rate ratio."
            )
        not_negative, at_most_one = self._analysis.outcome_bounds
        if not not_negative or (odds and not at_most_one):
            found = "values above 1" if not_negative else "negative values"
            raise InputError(
                f"{name} makes no sense for the outcome {self._data.response!r}, which "
                f"has {found}. A risk ratio needs an outcome that is never negative, and "
                "an odds ratio one between 0 and 1. Report the difference."
            )
        return self._effects.estimates.ratio(name, top, bottom, odds)

    # The words.

    @property
    def _estimand(self) -> str:
        """That of the default weights."""
        return next(iter(self._analysis.weightings))

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        """That of a treatment against its control, or of whatever the arms are."""
        data, analysis = self._data, self._analysis
        outcome = label.in_a_sentence(data.response)
        column, treated = data.treatment or data.arms or ("", "")
        name, arms = label(column), (label.arm("treated"), label.arm("control"))
        compared, treatment = name, f"the treatment ({name} = {treated})"
        if data.treatment and not data.instrument and arms != ("treated", "control"):
            compared, treatment = " against ".join(arms), " rather than ".join(arms)
            if name.casefold() not in ("treatment", "treated", arms[0].casefold()):
                compared = f"{name} ({compared})"
        per = " per day" if data.per_day else f" per unit of {label(data.exposure)}"
        roles = (
            [("Treatment", column), ("Treated label", treated)]
            if data.treatment
            else []
        )
        wording = Wording(
            title="Effect Results",
            header=[("Outcome", data.response), *roles],
            method=[("Method", analysis.method)] * (not data.randomized)
            + [("Family", analysis.family)],
            meanings=[],
            assumes=A_TRIAL if data.randomized else TWO_ARMS,
            estimand=POPULATIONS.get(self._estimand, ("", "the effect"))[1],
            compared=compared,
            quantity=f"the {label.measure} of {outcome}{per if data.exposure else ''}",
            outcome=outcome,
            treatment=treatment,
            asked=[],
            outcome_model=list(outcome_model(whole, label)),
        )
        return _for_the_overlap(wording) if analysis.in_overlap else wording

    def _add_words(self, words: Vocabulary) -> None:
        words.measure = self._measure
        words.add_titles(self._described, (fit.name for fit in self._record.fits))

    @property
    def _comparisons(self) -> list[str | None]:
        return [None]

    def _facts(self) -> Facts | None:
        if (plain := self._record.descriptives) is None:
            return None
        names, estimands = list(self._data.groups), self._comparisons
        left = pd.concat(
            [self._imbalance(estimand)["smd_after"] for estimand in estimands]
        )
        # A reference that is weighted to several arms is given at its least.
        sizes: dict[int, float] = {}
        for group in (
            weighted for estimand in estimands for weighted in self._weighting(estimand)
        ):
            size = group.overlap["effective_size"]
            sizes[group.source] = min(size, sizes.get(group.source, size))
        arms, events = list(sizes)[::-1], plain.events
        is_weighted = not has_known_odds(self._record)
        return Facts(
            unadjusted={
                name: effect.estimate().values[0]
                for name, effect in self._described.items()
                if effect.population is None
            },
            largest_smd=left.max() if len(left) and is_weighted else None,
            effective_sizes={names[arm]: sizes[arm] for arm in arms if is_weighted},
            events={} if events is None else {names[arm]: events[arm] for arm in arms},
        )

    def _facts_as_a_subgroup(self) -> Facts | None:
        """They then stand in for any table of the question's own."""
        return self._facts()

    def _summary_tables(self, wording: Wording) -> list["SummaryTable"]:
        from causalcal.present.summaries import facts_table, fits_table, text_table

        return (
            text_table(wording.table)
            + fits_table(self._record)
            + facts_table(self._facts())
        )

    @property
    def _ipw(self) -> Estimates:
        return self._analysis.ipw.select(self._effects.shown)

    @property
    def regression(self) -> pd.Series:
        """The estimates from the outcome models alone."""
        return pd.Series(self._analysis.regression)[self._effects.shown]

    def _check(self, effect: str | None) -> pd.DataFrame:
        check = required(self._record.check, "the check")
        columns = {
            "effect": check.effects,
            "shift": check.shift,
            "shift_in_errors": check.relative,
            "z_outcome": check.z_outcome,
            "z_propensity": check.z_propensity,
            "fails": check.fails,
        }
        table = pd.DataFrame(columns, pd.Index(check.covariates, name="covariate"))
        if effect is None:
            return table
        check_option("effect", effect, self._checked)
        return table[table["effect"] == effect]

    # The fits.

    @property
    def _responses(self) -> list[str]:
        return [self._data.response]

    @property
    def _scored(self) -> DataRecord:
        """The data, with what the propensity fits predict as the response."""
        data = self._data
        name, _ = data.instrument or data.treatment or data.arms or ("observed", "")
        return replace(data, response=name, treatment=data.instrument or data.treatment)

    def _keyed(self) -> list[tuple[Any, PairRecord]]:
        """Each pair under its source, and its target and response if there are several."""
        labels, found = self._data.labels or range(2), []
        for pair in self._analysis.pairs:
            key = [labels[pair.propensity.source]]
            if len(labels) > 2:
                key.append(labels[pair.propensity.target])
            if len(self._responses) > 1:
                key.append(self._responses[pair.response])
            found.append((tuple(key) if len(key) > 1 else key[0], pair))
        return found

    @property
    def _names(self) -> set[str]:
        """Those that a fit's labels may have without a warning."""
        return {*self._vocabulary.titles, *self._elsewhere, *self._responses}

    def _instead_of(self, name: str) -> str | None:
        if name == "propensity" and self._data.randomized:
            return "A trial's probabilities were given, and not fitted. See weights()."
        return super()._instead_of(name)

    @property
    def propensity(self) -> dict[Any, PropensityResults]:
        """By arm, the fit behind its weights. Each gives the probability of treatment.

        Where an arm has several fits, the key is a tuple of labels with that arm's first,
        and a fit gives the probability of the later of its two groups.
        """
        if self._data.randomized:
            raise NotOffered(self._instead_of("propensity"))
        names = self._names
        return Labelled(
            (key, PropensityResults(Record(self._scored, fit=pair.propensity), names))
            for key, pair in self._keyed()
        )

    @property
    def outcome(self) -> dict[Any, LassoResults]:
        """The outcome fits, under the same keys. Their fitted values cover all arms."""
        data = [replace(self._data, response=name) for name in self._responses]
        names = self._names
        return Labelled(
            (key, LassoResults(Record(data[pair.response], fit=pair.outcome), names))
            for key, pair in self._keyed()
        )

    def _named_fits(self) -> dict[str, LassoResults]:
        fits = [*getattr(self, "propensity", {}).values(), *self.outcome.values()]
        return {fit._fit.name: fit for fit in fits}

    # The weights, and what they achieve.

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        """The weighted groups that an argument stands for."""
        weightings = self._analysis.weightings
        check_option("estimand", estimand, (None, *weightings))
        return weightings[estimand or next(iter(weightings))]

    def _multiplier(self, groups: list[WeightedGroup]) -> Floats:
        """The weights of these groups, before any sampling weights."""
        if self._analysis.in_overlap:
            scores = required(self._analysis.pairs[0].propensity.fitted)
            return np.abs(required(self._rows.group) - scores)
        codes, multiplier = self._rows.group, np.zeros_like(self._rows.sampling.weights)
        fits = (pair.propensity for pair in self._analysis.pairs if not pair.response)
        odds = {(fit.source, fit.target): required(fit.odds) for fit in fits}
        for group in groups:
            for target in group.over:
                is_source = target == group.source
                multiplier += (
                    codes == target if is_source else odds[group.source, target]
                )
        return multiplier

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight in `ipw`, times any sampling weight scaled to mean 1.

        A regression of the outcome on the treatment with these weights gives that estimate,
        but not a valid standard error.

        Parameters
        ----------
        estimand : str, optional
            For two arms "ATE", "ATT", "ATC" or "ATO". By default the first effect of `params`.

        Returns
        -------
        pandas.Series
            Under the index of the rows used. It is 0 where the outcome is missing.
        """
        multiplier = self._multiplier(self._weighting(estimand))
        return self._series(multiplier * self._rows.weights, "weight")

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """For each design column, the two arms' means before and after weighting.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            The means, and five numbers in standard deviations of the whole sample.
            `smd_before` and `smd_after` are the treated's mean less the controls'.
            `distance_control` and `distance_treated` are how far each weighted arm is from
            the group that the estimand is about. `smd_whole` is the difference under each
            row's whole weight in the estimate, which counts what the outcome model adjusts for.
        """
        control, treated = self._weighting(estimand)
        return between_arms(self._scale(all_levels), control.balance, treated.balance)

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """For each arm, how far its `weights` rest on a few rows.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.

        Returns
        -------
        pandas.DataFrame
            Its `rows`, `effective_size` (Kish's), `largest_share` of its total weight, and
            `min_propensity` and `max_propensity` over its rows.
        """
        groups, names = self._weighting(estimand), list(self._data.groups)
        index = pd.Index([names[group.source] for group in groups], name="arm")
        return pd.DataFrame([group.overlap for group in groups], index)

    @property
    def _reference(self) -> int:
        return self._data.reference

    def _arms_described(
        self, estimand: str | None, seen: bool
    ) -> dict[str, tuple[int, Balance]]:
        """The arms of Table 1, with their rows and totals. The first is the reference."""
        sizes, found = list(self._data.groups.items()), {}
        groups = self._weighting(estimand)
        for group in sorted(groups, key=lambda group: group.source != self._reference):
            name, rows = sizes[group.source]
            found[name] = rows, required((seen and group.seen) or group.totals)
        return found

    def _table_one(
        self, estimand: str | None, label: Labeller, lost: bool, form: table_one.Form
    ) -> pd.DataFrame:
        described = required(self._record.descriptives, "the totals of Table 1")
        data, seen = self._data, form != "completed"
        lines = (seen and described.seen_lines) or described.lines
        counts = dict(zip(data.arm_names, data.lost_rows, strict=True))
        arms = self._arms_described(estimand, seen)
        table = table_one.build(lines, arms, counts if lost else None, label)
        if form != "full" or described.overall is None:
            return table
        return table_one.in_full(table, lines, described, data, list(arms))

    def _weights_by_arm(
        self, estimand: str | None, label: Labeller
    ) -> dict[str, Floats]:
        by_arm = self._by_group(self.weights(estimand), label)
        return {
            arm: weights * self.nobs / weights.sum()
            for arm, weights in by_arm.items()
            if weights.any()
        }

    def _place_of(self, arm: Any) -> int:
        """That of an arm, from its label or its name, or from the treated's value."""
        data, names = self._scored, self._data.arm_names
        labels = list(data.labels or range(2))[: len(names)]
        for known in (labels, names):
            if (place := find_label(arm, known)) is not None:
                return place
        if data.treatment and find_label(arm, [data.treatment[1]]) is not None:
            return 1
        raise InputError(
            f"arm={show(arm)} is not an arm. Use one of {listing(labels, 20)}, or a key of "
            "propensity."
        )

    def _fit_for(self, arm: Any) -> PropensityResults:
        """The fit under a key, or else one between an arm and the reference."""
        keys, fits = zip(*self.propensity.items(), strict=True)
        if arm is None and not self._has_lost:
            return fits[-1]
        if arm is not None and (found := find_label(arm, keys)) is not None:
            return fits[found]
        last = max(set(range(len(self._data.arm_names))) - {self._reference})
        own = last if arm is None else self._place_of(arm)
        other = last if own == self._reference else self._reference
        by_groups = {(fit._fit.source, fit._fit.target): fit for fit in fits}
        # If only the ATT was fitted, the reference's fit is the only one.
        return by_groups.get((own, other)) or by_groups[other, own]

    def _scores(self, arm: Any, label: Labeller) -> tuple[dict[str, Floats], str]:
        fit, n_arms = self._fit_for(arm), len(self._data.arm_names)
        by_group = list(self._histograms(required(fit._fit.fitted), label).items())
        first, last = sorted((fit._fit.source, fit._fit.target))
        title = plots.probability_of(by_group[last][0])
        if n_arms > 2 or last >= n_arms:
            title += f", and not {by_group[first][0]}"
        if self._has_lost and last < n_arms:
            title += ", among rows with an outcome"
        return dict([by_group[first], by_group[last]]), title
