"""What can be estimated, as expressions, and a question as a list of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from causalcal.inference.estimates import Estimate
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

    def of(self, means: Mapping["Mean", Estimate]) -> Estimate:
        return means[self]


@dataclass(frozen=True)
class Difference:
    first: Mean
    second: Mean

    @property
    def means(self) -> tuple[Mean, ...]:
        return self.first, self.second

    def of(self, means: Mapping[Mean, Estimate]) -> Estimate:
        return means[self.first] - means[self.second]


@dataclass(frozen=True)
class Ratio:
    top: Difference
    bottom: Difference

    @property
    def means(self) -> tuple[Mean, ...]:
        return *self.top.means, *self.bottom.means

    def of(self, means: Mapping[Mean, Estimate]) -> Estimate:
        return self.top.of(means) / self.bottom.of(means)


Effect = Mean | Difference | Ratio


def two_arm_effects(
    control: tuple[int, ...] = (0,), treated: tuple[int, ...] = (1,)
) -> dict[str, Effect]:
    """Each arm is some groups, of which the first has the outcomes."""
    mu0, mu1, nu0, nu1, xi0, xi1 = (
        Mean(arm[0], over)
        for over in (tuple(sorted(control + treated)), treated, control)
        for arm in (control, treated)
    )
    return {
        "mu1": mu1,
        "ATE": mu1 - mu0,
        "ATC": xi1 - xi0,
        "mu0": mu0,
        "nu0": nu0,
        "nu1": nu1,
        "ATT": nu1 - nu0,
    }


def pairs_for(effects: Mapping[str, Effect], names: Sequence[str]) -> list[PairPlan]:
    """The pairs that some effects need, among groups with these names."""
    means = {mean for effect in effects.values() for mean in effect.means}
    keys = sorted({(m.source, k, m.response) for m in means for k in m.targets})
    alone = len(names) == 2
    return [
        PairPlan(
            a, k, names[a] if alone else f"{names[a]} to {names[k]}", r, alone=alone
        )
        for a, k, r in keys
    ]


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
