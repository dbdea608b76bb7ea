"""The file from which a study resumes.

It is JSON Lines: a header that identifies the study, then one line for each
replication, in order. Lines are only ever appended, and one counts once its newline
is written, so a kill at any moment leaves a file that can be resumed.
"""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from causalcal.errors import InputError, listing, show
from causalcal.simulation._replication import Outcome, Plan, Replication, Reported
from causalcal.storage.files import replacing

_FORMAT = "causalcal.simulation"
_VERSION = 1
# In standard errors: above the rounding of another machine, below a change of method.
_TOLERANCE = 1e-4
_ANOTHER = "The file is unchanged. Give checkpoint another path, or delete the file."


class Checkpoint:
    """The stored replications of one study."""

    def __init__(self, path: str | os.PathLike[str], plan: Plan) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be a file's path, not {show(path)}.")
        self._path = Path(path).expanduser()
        if self._path.is_dir():
            raise InputError(f"checkpoint must name a file, but {path} is a folder.")
        self._plan = plan

    def resume(self, recompute: Callable[[int], Replication]) -> list[Replication]:
        """Return what is stored, once it is known to be this study's."""
        if not self._path.exists() or self._path.stat().st_size == 0:
            self._create()
            return []
        with self._path.open("rb") as file:
            self._check_header(file.readline(1 << 20))
            *lines, torn = file.read().split(b"\n")
            end = file.tell() - len(torn)
        stored = self._decode_all(lines)
        if stored:
            fullest = max(stored, key=_count_estimates)
            self._check_same(fullest, recompute(fullest.number))
        if torn:
            os.truncate(self._path, end)
        return stored

    def append(self, replications: list[Replication]) -> None:
        """Store the next replications."""
        with self._path.open("ab") as file:
            file.write(b"".join(_line(_encode(each)) for each in replications))
            file.flush()
            os.fsync(file.fileno())

    def _create(self) -> None:
        study = {"seed": self._plan.seed, "estimators": list(self._plan.estimators)}
        with replacing(self._path) as file:
            file.write(_line({"format": _FORMAT, "version": _VERSION, **study}))

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            ours = header["format"] == _FORMAT and line.endswith(b"\n")
            version = header["version"]
        except (ValueError, TypeError, KeyError):
            ours = False
        if not ours:
            raise InputError(f"{self._path} is not a study's checkpoint. {_ANOTHER}")
        if version != _VERSION:
            raise InputError(
                f"The checkpoint {self._path} has format version {show(version)}, and "
                f"this causalcal reads version {_VERSION}. Upgrade causalcal."
            )
        seed, names = header.get("seed"), header.get("estimators", [])
        if seed != self._plan.seed:
            raise self._foreign(f"its seed is {show(seed)}, not {self._plan.seed}")
        if set(names) != set(self._plan.estimators):
            now = listing(self._plan.estimators)
            raise self._foreign(f"its estimators are {listing(names)}, not {now}")

    def _decode_all(self, lines: list[bytes]) -> list[Replication]:
        stored: list[Replication] = []
        for position, line in enumerate(lines, start=2):
            try:
                replication = _decode(json.loads(line), self._plan)
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                raise self._damaged(position) from error
            if replication.number > len(stored):
                raise self._damaged(position)
            # A lower number is a repeat, from two runs of the study at once.
            if replication.number == len(stored):
                stored.append(replication)
        return stored

    def _check_same(self, stored: Replication, fresh: Replication) -> None:
        for name, outcome in fresh.outcomes.items():
            if change := _difference(stored.outcomes[name], outcome):
                raise self._foreign(
                    f"in replication {stored.number}, {show(name)} {change}. The "
                    "design, the estimator or the truth has changed, or one of them "
                    "uses random numbers that do not come from the seed"
                )

    def _foreign(self, reason: str) -> InputError:
        return InputError(
            f"The checkpoint {self._path} is from another study: {reason}. {_ANOTHER}"
        )

    def _damaged(self, position: int) -> InputError:
        return InputError(
            f"The checkpoint {self._path} is damaged at line {position}. Delete that "
            "line and all after it to resume from the lines before."
        )


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _encode(replication: Replication) -> dict[str, Any]:
    return {
        "replication": replication.number,
        "seed": replication.seed,
        "outcomes": {
            name: {"effects": outcome.effects, "error": outcome.error}
            for name, outcome in replication.outcomes.items()
        },
        "warnings": replication.warnings,
    }


def _decode(record: Any, plan: Plan) -> Replication:
    return Replication(
        int(record["replication"]),
        int(record["seed"]),
        {name: _decode_outcome(record["outcomes"][name]) for name in plan.estimators},
        [(source, category, text) for source, category, text in record["warnings"]],
    )


def _decode_outcome(record: Any) -> Outcome:
    effects = {
        effect: None if row is None else _decode_estimate(*row)
        for effect, row in record["effects"].items()
    }
    return Outcome(effects, record["error"])


def _decode_estimate(estimate: Any, std_err: Any, df: Any, truth: Any) -> Reported:
    df = None if df is None else float(df)
    return Reported(float(estimate), float(std_err), df, float(truth))


def _count_estimates(replication: Replication) -> int:
    outcomes = replication.outcomes.values()
    return sum(row is not None for each in outcomes for row in each.effects.values())


def _difference(old: Outcome, new: Outcome) -> str | None:
    """In words, the first way in which a fresh outcome departs from a stored one."""
    for effect in {**old.effects, **new.effects}:
        was, now = old.effects.get(effect), new.effects.get(effect)
        if was is None and now is None:
            continue
        if was is None:
            return f"now gives {show(effect)}, which it did not before"
        if now is None:
            return f"no longer gives {show(effect)} ({new.error or 'no error'})"
        for field, a, b in zip(Reported._fields, was, now, strict=True):
            slack = 0 if field == "df" else _TOLERANCE * was.std_err
            if not math.isclose(a or 0, b or 0, abs_tol=slack):
                return f"had the {field} {a} for {show(effect)}, and now has {b}"
    return None
