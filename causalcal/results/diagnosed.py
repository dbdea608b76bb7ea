"""The fits behind some estimates, and their diagnostics."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from causalcal.errors import check_count, check_option, listing
from causalcal.inference.balance import Balance
from causalcal.inference.estimates import contributions
from causalcal.intake.roles import find_label
from causalcal.results.base import by_row, too_old
from causalcal.results.label_keys import Labels
from causalcal.results.labels import Labeller
from causalcal.results.single import LassoResults, PropensityResults
from causalcal.results.table_one import TableOne, build
from causalcal.results.tabulated import Tabulated
from causalcal.storage.records import About, PairRecord, WeightedGroup

Value = TypeVar("Value")


class Labelled(dict[Any, Value]):
    """A dict that also finds a label by how it reads, and says what it has."""

    def __init__(self, items: Iterable[tuple[Any, Value]], what: str = "Arm") -> None:
        super().__init__(items)
        self._what = what

    def __missing__(self, label: Any) -> Value:
        if (place := find_label(label, list(self))) is None:
            raise KeyError(
                f"{self._what} {label!r} was not fitted. The fitted {self._what.lower()}s "
                f"are [{listing(self, 20)}]."
            )
        return list(self.values())[place]


class Diagnosed(Tabulated):
    @abstractmethod
    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame: ...

    def _weighting(self, estimand: str | None) -> list[WeightedGroup]:
        """The weighted groups that an argument stands for."""
        weightings = self._record.weightings
        check_option("estimand", estimand, (None, *weightings))
        return weightings[estimand or next(iter(weightings))]

    @property
    def _scored(self) -> About:
        """The data, with what the propensity fits predict as the response."""
        about = self._about
        return replace(
            about, response=about.treatment[0] if about.treatment else "observed"
        )

    @property
    def _responses(self) -> list[str]:
        return [self._about.response]

    def _keyed(self) -> list[tuple[Any, PairRecord]]:
        """Each pair under its source, and its target and response if there are several."""
        labels, responses = self._about.labels or range(2), self._responses
        found = []
        for pair in self._record.pairs:
            key = [labels[pair.propensity.source]]
            key += [labels[pair.propensity.target]] * (len(labels) > 2)
            key += [responses[pair.response]] * (len(responses) > 1)
            found.append((tuple(key) if key[1:] else key[0], pair))
        return found

    @property
    def _arms(self) -> list[str]:
        """The groups, but for those of the rows whose outcome was lost."""
        weightings = self._record.weightings.values()
        last = max(group.source for groups in weightings for group in groups)
        return list(self._about.groups)[: last + 1]

    @property
    def _has_lost(self) -> bool:
        return len(self._about.groups) > len(self._arms)

    def _lost(self) -> dict[str, int]:
        """By arm, the rows whose outcome was lost."""
        arms, lost = self._arms, {}
        groups = {name: n for name, n in self._about.groups.items() if name not in arms}
        for arm in arms:
            name = f"lost {arm}"
            while name in self._about.groups and name not in groups:
                name += "'"
            lost[arm] = groups.pop(name, 0)
        return lost

    @property
    def _fit_names(self) -> list[str]:
        pairs = self._record.pairs
        return [fit.name for pair in pairs for fit in (pair.propensity, pair.outcome)]

    @property
    def _titles(self) -> list[str]:
        effects, fits = [*self._offered, *self._on_request], self._fit_names
        stems = [name.partition("[")[0] for name in effects]
        parts = [part for name in fits for part in name.split(", ")]
        return list(dict.fromkeys([*effects, *stems, *fits, *parts]))

    @property
    def propensity(self) -> dict[Any, PropensityResults]:
        """By arm, the fit behind its weights. Each gives the probability of treatment.

        Where an arm has several fits, the key is a tuple of labels with that arm's first,
        and a fit gives the probability of the later of its two groups.
        """
        about = self._scored
        names = {*self._titles, *self._elsewhere, *self._responses}
        return Labelled(
            (k, PropensityResults(about, p.propensity, names)) for k, p in self._keyed()
        )

    @property
    def outcome(self) -> dict[Any, LassoResults]:
        """The outcome fits, under the same keys. Their fitted values cover all arms."""
        about = [replace(self._about, response=name) for name in self._responses]
        names = {*self._titles, *self._elsewhere, *self._responses}
        return Labelled(
            (k, LassoResults(about[p.response], p.outcome, names))
            for k, p in self._keyed()
        )

    def weights(self, estimand: str | None = None) -> pd.Series:
        """Each row's weight in `ipw`, times any sampling weight scaled to mean 1.

        It is 0 where the outcome is missing. A regression of the outcome on the treatment
        with these weights gives that estimate, but not a valid standard error.

        Parameters
        ----------
        estimand : str, optional
            For two arms "ATE", "ATT" or "ATC". By default the ATE, or the ATT if only that
            was fitted.
        """
        groups, rows = self._weighting(estimand), self._rows
        scores = (pair.propensity for pair in self._record.pairs if not pair.response)
        odds = {(score.source, score.target): by_row(score.odds) for score in scores}
        multiplier = sum(
            rows.group == target if target == g.source else odds[g.source, target]
            for g in groups
            for target in g.over
        )
        return self._series(multiplier * rows.weights, "weight")

    def _described(self, estimand: str | None) -> dict[str, tuple[int, Balance]]:
        """The arms of Table 1, with their rows and totals. The first is the reference."""
        sizes = list(self._about.groups.items())
        return {
            sizes[g.source][0]: (sizes[g.source][1], by_row(g.totals))
            for g in self._weighting(estimand)
        }

    def _table_one(
        self, estimand: str | None, label: Labeller, show_lost: bool
    ) -> pd.DataFrame:
        if self._record.lines is None:
            raise too_old("the totals of Table 1")
        lost = self._lost() if show_lost else None
        return build(self._record.lines, self._described(estimand), lost, label)

    def table_one(
        self, estimand: str | None = None, *, labels: Labels = None
    ) -> TableOne:
        """By covariate and level, each arm before and after weighting, in the data's own units.

        A level has a `count` and a `percent`, and a number a `mean` and an `sd`. `smd` is an
        arm's difference from the first, as in `balance`. A count after weighting is the arm's
        rows times the weighted share.

        With `missing_outcome="adjust"` the table describes the rows whose outcome was observed,
        and two lines under `Rows` count those and the lost.

        Parameters
        ----------
        estimand : str, optional
            As in `weights`.
        labels : dict, optional
            Text to show in place of the names of covariates, levels or arms. One covariate's
            level has a key such as `("sex", 1)` or `"C(sex)[T.1]"`, or is in a dict such as
            `{"sex": {0: "Male", 1: "Female"}}`. `(..., "yes")` is that level of all covariates.
        """
        return TableOne(
            self._table_one(estimand, self._labeller(labels), self._has_lost)
        )

    def overlap(self, estimand: str | None = None) -> pd.DataFrame:
        """For each arm, how far its `weights` rest on a few rows.

        The columns are `rows`, `effective_size` (Kish's), `largest_share` of the arm's
        total weight, and `min_propensity` and `max_propensity` over its rows.
        """
        groups, names = self._weighting(estimand), list(self._about.groups)
        index = pd.Index([names[group.source] for group in groups], name="arm")
        return pd.DataFrame([group.overlap for group in groups], index)

    def adjustment(self, effect: str | None = None) -> pd.DataFrame:
        """The check: would closer adjustment for one covariate move an effect?

        A row for each covariate, the worst first. `shift` is how far the estimate would
        move if the weights balanced the covariate's levels or deciles exactly, and
        `shift_in_errors` is that over the effect's standard error. `z_outcome` and
        `z_propensity` test the shift, supposing that model to be right. A covariate `fails`
        if all three are large. **That none fails is no proof that the fit is right.**

        Parameters
        ----------
        effect : str, optional
            By default, each covariate's row is for the effect that it would move most.
        """
        if (check := self._record.adjustment) is None:
            raise too_old("the check")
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
            return table[~table.index.duplicated()]
        check_option("effect", effect, self._headline)
        return table[table["effect"] == effect]

    def influential(self, n: int = 5, effect: str | None = None) -> pd.DataFrame:
        """The `n` rows, or clusters, with the largest `share` of an effect's variance.

        `shift` is about how far the estimate would move without each. The effect is the
        ATE by default, or the ATT if only that was fitted.
        """
        rows, influence = self._rows, self.influence[self._shown(effect)].to_numpy()
        if self._about.clusters and rows.cluster is None:
            raise too_old("each row's cluster")
        parts = contributions(influence, rows.weights / self.nobs, rows.cluster)
        columns = {"share": parts**2 / (parts @ parts or 1.0), "shift": -parts}
        table = pd.DataFrame(
            columns, rows.index if rows.cluster is None else rows.cluster_labels
        )
        return table.iloc[
            np.argsort(-(parts**2), kind="stable")[: check_count("n", n, 1)]
        ]
