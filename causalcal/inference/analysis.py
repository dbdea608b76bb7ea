"""An analysis before it is fitted: a question, and the data that it is put to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import Sampling
from causalcal.design.dataset import Dataset
from causalcal.inference.estimands import Question
from causalcal.inference.joint import ArmModel, JointModel
from causalcal.inference.methods import PairRows
from causalcal.inference.pair import PairPlan
from causalcal.inference.separation import Both, separating
from causalcal.scale import ends_within
from causalcal.solvers.kept import kept_of
from causalcal.solvers.lasso.losses import Family
from causalcal.solvers.lasso.problem import Kept
from causalcal.solvers.ridge.small_effects import SmallEffects
from causalcal.solvers.task import Role


@dataclass(frozen=True)
class Response:
    """`values` may be NaN in a group that is no source."""

    name: str
    family: Family
    values: Floats
    # What the searches for terms add to its eta, if it is the count of a hazard's events.
    offset: Floats | None = None

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Its least value and its largest."""
        return ends_within(self.values, ~np.isnan(self.values))


def is_binary(values: Floats) -> bool:
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


@dataclass(frozen=True)
class Groups:
    """The groups that a question splits the rows into, and each row's group by number."""

    names: tuple[str, ...]
    codes: Ints
    # The user's labels, if the groups do not go by number, and what a message then calls each.
    labels: tuple[Any, ...] = ()
    phrases: tuple[str, ...] = ()
    # The last groups may be rows that lost their outcome. This has the arm of each.
    lost: tuple[int, ...] = ()
    # In a trial, each row's probability of the arm that it was given.
    chances: Floats | None = None

    def take(self, rows: Any) -> "Groups":
        chances = None if self.chances is None else self.chances[rows]
        return replace(self, codes=self.codes[rows], chances=chances)

    @property
    def n_arms(self) -> int:
        return len(self.names) - len(self.lost)

    @property
    def have_known_odds(self) -> bool:
        """Those of losing an outcome are never known."""
        return self.chances is not None and not self.lost

    def log_odds(self, source: int, target: int) -> Floats | float:
        """In a trial, those of a source's arm against the others, up to a constant."""
        arms = [*range(self.n_arms), *self.lost]
        if self.chances is None or arms[source] == arms[target]:
            return 0.0
        logits = np.log(self.chances / (1 - self.chances))
        return np.where(self.codes == source, logits, -logits)

    def phrase(self, group: int) -> str:
        return self.phrases[group] if self.phrases else f"the {self.names[group]} arm"

    @property
    def by_phrase(self) -> dict[str, Bools]:
        """Each group's rows, under its name in a message."""
        return {self.phrase(k): self.codes == k for k in range(len(self.names))}

    def indicator(self, *groups: int) -> Floats:
        """1 in the rows of these groups, and 0 elsewhere."""
        return self.among(groups).astype(float)

    def among(self, groups: Iterable[int]) -> Bools:
        return reduce(np.logical_or, (self.codes == group for group in groups))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.names))


@dataclass(frozen=True)
class Analysis:
    """The first of the `responses` is the outcome that summaries and warnings describe."""

    data: Dataset
    groups: Groups
    responses: Sequence[Response]
    question: Question
    # For a grown design, by source and response: what the outcome fits do not penalize.
    kept_in_outcomes: Mapping[tuple[int, int], Kept] = field(default_factory=dict)
    # By response, the joint model that they start from.
    joint: Mapping[int, JointModel] = field(default_factory=dict)
    # Any columns along which the effect is asked for, by row.
    along: Sequence[Floats] = ()

    @property
    def sampling(self) -> Sampling:
        return self.data.sampling

    @property
    def outcome(self) -> Response:
        return self.responses[0]

    @cached_property
    def kept(self) -> Kept:
        """The user's kept terms."""
        return kept_of(self.data) or Kept()

    def kept_in(self, plan: PairPlan) -> dict[Role, Kept | None]:
        usual = self.kept if self.kept.terms or self.kept_in_outcomes else None
        outcome = self.kept_in_outcomes.get((plan.source, plan.response), usual)
        return {"propensity": usual, "outcome": outcome}

    @cached_property
    def arms(self) -> list[int]:
        """The groups that have the outcome."""
        lacking = np.bincount(
            self.groups.codes, np.isnan(self.outcome.values), len(self.groups.names)
        )
        return np.flatnonzero(lacking == 0).tolist()

    @cached_property
    def separated(self) -> dict[Both, list[str]]:
        """For the two groups of any pair, the covariates that separate them completely."""
        if self.groups.have_known_odds:
            return {}
        pairs = (plan.both for plan in self.question.pairs)
        return separating(self.data.stored.covariates, self.groups.codes, pairs)

    def varying_arms(self, response: int) -> list[int]:
        """The arms in which a response has something to predict."""
        values, codes = self.responses[response].values, self.groups.codes
        return [arm for arm in self.arms if np.ptp(ends_within(values, codes == arm))]

    @property
    def small_effects(self) -> list[SmallEffects]:
        """Their fit, for each response that has one."""
        return [
            model.problem.small for model in self.joint.values() if model.problem.small
        ]

    def arm_model(self, plan: PairPlan) -> ArmModel | None:
        joint = self.joint.get(plan.response)
        if joint is None or plan.source not in joint.problem.arms:
            return None
        return ArmModel(joint, joint.problem.arms.index(plan.source))

    def seen(self, group: int, response: int) -> Floats:
        """A response in one group, and 0 elsewhere."""
        return np.where(
            self.groups.codes == group, self.responses[response].values, 0.0
        )

    def rows_of(self, plan: PairPlan) -> PairRows:
        return PairRows(
            family=self.responses[plan.response].family,
            source=self.groups.indicator(plan.source),
            target=self.groups.indicator(plan.target),
            outcome=self.seen(plan.source, plan.response),
            sampling=self.sampling,
            to_overlap=plan.to_overlap,
            assigned=self.groups.log_odds(plan.source, plan.target),
            has_known_odds=self.groups.have_known_odds,
        )
