"""What can be estimated, as arithmetic on means, and a question as a list of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from causalcal.inference.estimates import EffectScale, Estimate
from causalcal.inference.pair import PairPlan


class Linear:
    """A sum of multiples of means. Write one as `mu1 - mu0`, or `0.5 * a + 0.5 * b`."""

    terms: tuple[tuple[float, "Mean"], ...]

    def __add__(self, other: "Linear") -> "Combination":
        return Combination(self.terms + other.terms)

    def __rmul__(self, factor: float) -> "Combination":
        return Combination(tuple((factor * size, mean) for size, mean in self.terms))

    def __sub__(self, other: "Linear") -> "Combination":
        return self + -1 * other

    @property
    def means(self) -> tuple["Mean", ...]:
        return tuple(mean for _, mean in self.terms)

    @property
    def scale(self) -> EffectScale:
        """A difference is 0 if all its means are equal."""
        total = sum(size for size, _ in self.terms)
        return "difference" if abs(total) < 1e-12 else "mean"

    def of(self, means: Mapping["Mean", Estimate]) -> Estimate:
        (size, mean), *others = self.terms
        value, influence = size * means[mean].value, size * means[mean].influence
        for size, mean in others:
            value += size * means[mean].value
            influence += size * means[mean].influence
        bias = sum(size * means[mean].bias for size, mean in self.terms)
        return Estimate(value, influence, bias)


@dataclass(frozen=True)
class Combination(Linear):
    terms: tuple[tuple[float, "Mean"], ...]


@dataclass(frozen=True)
class Mean(Linear):
    """The mean of the `source` group's response, with the covariates of the groups `over`.

    With `in_overlap` those are two, and a row counts in proportion to pi (1 - pi).
    """

    source: int
    over: tuple[int, ...]
    response: int = 0
    in_overlap: bool = False

    @property
    def terms(self) -> tuple[tuple[float, "Mean"], ...]:  # type: ignore[override]
        return ((1.0, self),)

    @property
    def targets(self) -> tuple[int, ...]:
        """The groups that the source is carried to, each by one pair of fits."""
        return tuple(group for group in self.over if group != self.source)

    @property
    def counts_source(self) -> bool:
        """Whether the source's rows also stand for themselves, with a weight of 1."""
        return self.source in self.over and not self.in_overlap

    def of(self, means: Mapping["Mean", Estimate]) -> Estimate:
        return means[self]


@dataclass(frozen=True)
class Quotient:
    """One effect for each unit of another, as the LATE is."""

    top: Linear
    bottom: Linear

    @property
    def means(self) -> tuple[Mean, ...]:
        return *self.top.means, *self.bottom.means

    @property
    def scale(self) -> EffectScale:
        return self.top.scale

    def of(self, means: Mapping[Mean, Estimate]) -> Estimate:
        return self.top.of(means) / self.bottom.of(means)


Estimand = Linear | Quotient


def two_arm_effects(
    control: tuple[int, ...] = (0,), treated: tuple[int, ...] = (1,)
) -> dict[str, Linear]:
    """Each arm is some groups, of which the first has the outcomes."""
    everyone = tuple(sorted(control + treated))
    mu0, mu1 = Mean(control[0], everyone), Mean(treated[0], everyone)
    nu0, nu1 = Mean(control[0], treated), Mean(treated[0], treated)
    return {
        "mu1": mu1,
        "ATE": mu1 - mu0,
        "ATC": Mean(treated[0], control) - Mean(control[0], control),
        "mu0": mu0,
        "nu0": nu0,
        "nu1": nu1,
        "ATT": nu1 - nu0,
    }


def overlap_effects() -> dict[str, Linear]:
    control, treated = (Mean(arm, (0, 1), in_overlap=True) for arm in (0, 1))
    return {"overlap0": control, "overlap1": treated, "ATO": treated - control}


def pairs_for(effects: Mapping[str, Estimand], names: Sequence[str]) -> list[PairPlan]:
    """The pairs that some effects need, among groups with these names."""
    means = {mean for effect in effects.values() for mean in effect.means}
    needed = {(m.source, k, m.response, m.in_overlap) for m in means for k in m.targets}
    alone, plans = len(names) == 2, []
    for source, target, response, in_overlap in sorted(needed):
        name = names[source] if alone else f"{names[source]} to {names[target]}"
        plans.append(
            PairPlan(source, target, name, response, alone=alone, to_overlap=in_overlap)
        )
    return plans


@dataclass(frozen=True)
class Question:
    """The pairs to fit, and the effects that follow. `shown` are those in `params`.

    `weightings` has, for each estimand of `weights` and `balance`, the means that it
    compares, with the control's before the treated's. The first estimand is the default.
    """

    pairs: Sequence[PairPlan]
    effects: Mapping[str, Estimand]
    shown: Sequence[str]
    weightings: Mapping[str, Sequence[Mean]]
    # By its own name, each effect on one group that can also be had for its rows as they are.
    in_sample: Mapping[str, str] = field(default_factory=dict)

    @property
    def headline(self) -> list[str]:
        """The effects shown that compare means, or the means if none does."""
        contrasts = [name for name in self.shown if self.effects[name].scale != "mean"]
        return contrasts or list(self.shown)

    def targets_of(self, source: int) -> list[int]:
        return [pair.target for pair in self.pairs if pair.source == source]
