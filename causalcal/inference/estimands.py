"""What can be estimated, as expressions, and a question as a list of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from causalcal.inference.pair import PairPlan


@dataclass(frozen=True)
class Mean:
    """The mean of the `source` group's response, with the covariates of the groups `over`."""

    source: int
    over: tuple[int, ...]
    response: int = 0

    def __sub__(self, other: "Mean") -> "Difference":
        return Difference(self, other)

    @property
    def targets(self) -> tuple[int, ...]:
        """The groups that the source is carried to, each by one pair of fits."""
        return tuple(group for group in self.over if group != self.source)

    @property
    def means(self) -> tuple["Mean", ...]:
        return (self,)


@dataclass(frozen=True)
class Difference:
    first: Mean
    second: Mean

    @property
    def means(self) -> tuple[Mean, ...]:
        return self.first, self.second


Effect = Mean | Difference


@dataclass(frozen=True)
class Question:
    """The pairs to fit, and the effects that follow. `shown` are those in `params`.

    `weightings` has, for each estimand of `weights` and `balance`, the means that it
    compares. The first is the default.
    """

    pairs: Sequence[PairPlan]
    effects: Mapping[str, Effect]
    shown: Sequence[str]
    weightings: Mapping[str, Sequence[Mean]]
    # Effects on one group that can also be had for its rows as they are.
    in_sample: Mapping[str, Difference] = field(default_factory=dict)

    @property
    def headline(self) -> list[str]:
        """The effects shown that compare means, or the means if none does."""
        contrasts = [
            name for name in self.shown if not isinstance(self.effects[name], Mean)
        ]
        return contrasts or list(self.shown)
