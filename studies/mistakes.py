"""Write how often wrong layouts warn to mistakes.csv, and coverage to remedies.csv."""

import importlib
import warnings
from typing import Any

from causalcal.notes import warnings_given
from studies import mistaken_cases
from studies.common import coverage, options, replicate, write_table

# The rules were developed on lower ones.
FIRST_SEED = 1000
CODES = {
    case.__name__: code
    for code, cases in mistaken_cases.MISTAKEN.items()
    for case in cases
}
SOUND = [case.__name__ for case in mistaken_cases.SOUND]


def warned(case: str, seed: int) -> dict[str, Any]:
    """A wrong layout must get its own warning, and a sound study none of them."""
    with warnings.catch_warnings(action="ignore"):
        data, model = getattr(mistaken_cases, case)(seed)
        with warnings_given() as notes:
            model(data)
    wanted = {CODES[case]} if case in CODES else set(CODES.values())
    given = any(note.code in wanted for note in notes)
    return {"case": case, "wrong": case in CODES, "warned": given}


def remedied(way: str, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        data, model = mistaken_cases.immortal_time(seed)
        late = {"started": "waited", "landmark": 120} if way == "a landmark" else {}
        result = model(data, **late).fit(cv="loo", solver="active-set")
    return {"way": way, **result.effects("risk_difference").iloc[0]}


def main() -> None:
    args = options(__doc__, replications=300)

    def seeds(share: float) -> range:
        return range(FIRST_SEED, FIRST_SEED + max(round(share * args.replications), 2))

    cases = [(case, seed) for case in CODES for seed in seeds(1 / 15)]
    cases += [(case, seed) for case in SOUND for seed in seeds(2 / 3)]
    rows = replicate("mistakes", warned, cases, args.jobs)
    table = rows.groupby(["case", "wrong"], sort=False, as_index=False).agg(
        draws=("warned", "size"), warned=("warned", "sum")
    )
    write_table(table, "mistakes.csv")
    ways = {
        "a landmark": 1,
        "ever treated, with no landmark": 0.1,
    }
    cases = [(way, seed) for way, share in ways.items() for seed in seeds(share)]
    rows = replicate("remedies", remedied, cases, args.jobs)
    write_table(coverage(rows, ["way"], 0), "remedies.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.mistakes").main()
