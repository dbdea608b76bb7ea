"""The results of `MultiArmEffect`."""

from collections.abc import Mapping
from contextlib import suppress

import pandas as pd

from causalcal.errors import InputError
from causalcal.inference.estimates import Estimates
from causalcal.present.balance_tables import between_arms, stacked
from causalcal.present.wording import TWO_ARMS, Wording
from causalcal.results import sensitivity, wald
from causalcal.results.analysis import AnalysisResults, Ratio
from causalcal.storage.records import required


class MultiArmResults(AnalysisResults, kind="multi-arm effect"):
    """Each arm's mean, and its contrasts with the reference.

    For each other arm b, `effects` also has "ATT[b]", "risk_ratio[b]" and "odds_ratio[b]". The
    diagnostics take the estimand "ATE" or "ATT[b]". `propensity` and `outcome` are keyed by
    (source, target).
    """

    _lacks = sensitivity.METHODS

    def _instead_of(self, name: str) -> str:
        treatment, labels = required(self._data.arms)[0], self._data.labels
        base, other = labels[self._reference], labels[0 if self._reference else 1]
        return (
            f"{name}() compares two arms. Fit a TreatmentEffect to the rows of two, as with "
            f"subset=data[{treatment!r}].isin([{base!r}, {other!r}]) and treated={other!r}, "
            f"and call {name}() on that. Its ATT is the same effect as here, and its ATE is "
            "for those two arms' rows alone."
        )

    @property
    def _others(self) -> list[str]:
        return [
            arm for k, arm in enumerate(self._data.arm_names) if k != self._reference
        ]

    @property
    def _ratios(self) -> Mapping[str, Ratio]:
        if "ATE" not in self._analysis.weightings:
            return {}
        base = f"mu[{self._data.arm_names[self._reference]}]"
        return {
            f"{kind}_ratio[{arm}]": (f"mu[{arm}]", base, kind == "odds")
            for kind in ("risk", "odds")
            for arm in self._others
        }

    @property
    def _unadjusted(self) -> dict[str, str]:
        return {f"unadjusted[{arm}]": f"ATT[{arm}]" for arm in self._others}

    @property
    def _differences(self) -> Estimates:
        return self._params.select(self._headline)

    def equality_test(self) -> wald.EqualityTest:
        """Test that all arms' means are equal. If only ATTs were fitted, that all are 0.

        Returns
        -------
        EqualityTest
        """
        return wald.all_zero(self._differences)

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """By arm and column, its means and the reference's, before and after weighting.

        Parameters
        ----------
        {balance}

        Returns
        -------
        pandas.DataFrame
            For each arm, `TreatmentEffectResults.balance` with the reference as the control.
        """
        groups = {group.source: group.balance for group in self._weighting(estimand)}
        base, scale = groups.pop(self._reference), self._scale(all_levels)
        tables = [between_arms(scale, base, arm) for arm in groups.values()]
        return stacked(tables, [self._data.labels[k] for k in groups], "arm")

    def _wording(self) -> Wording:
        treatment, base = required(self._data.arms)
        meanings = [
            f"Each ATT is an arm's effect against {base}, on those who were given it"
        ]
        if "ATE" in self._analysis.weightings:
            meanings = [
                "Each mu is the mean outcome had everyone been given that arm",
                f"each ATE is its difference from mu[{base}]",
            ]
        tests = []
        with suppress(InputError):
            test = self.equality_test()
            tests.append(f"The test of no difference between the arms has {test}.")
        return Wording(
            "Multi-Arm Effect Results",
            meanings,
            TWO_ARMS,
            header=[("Treatment", treatment), ("Reference", base)],
            tests=tests,
            findings=[
                "The propensity models, one for each two arms, are right if a multinomial "
                "logit is."
            ],
            counts={f"Rows, {name}": rows for name, rows in self._data.groups.items()},
        )
