"""Notes what each of a recording's corrections did, for the tables that account for a review."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cohort.analyses.declare import Row
from cohort.kernels.arrays import Doubles
from cohort.study import Correction
from cohort.tables.declare import Table
from cohort.tables.review import APPLIED, CORRECTED_VALUES, CORRECTION_OUTCOMES, REFUSED, UNMATCHED
from cohort.tables.rows import Rows

#: A correction finds a beat this near to its time, and within this share of the usual interval.
REACH_S, REACH_SHARE = 0.1, 0.4

_TEXTS = ("lead", "what", "automatic_label", "corrected_label")


class Ledger:
    """One analysis's account. A correction is known by its number, from 1."""

    def __init__(self, corrections: Sequence[Correction], origin_s: float = 0.0) -> None:
        self._corrections, self._origin_s = corrections, origin_s
        self._outcomes: dict[int, Row] = {}
        self._values: list[dict[str, NDArray[Any]]] = []
        #: Rows of ``warnings``, for the corrections that did nothing or are in doubt.
        self.warnings: list[Row] = []

    def of(self, *actions: str) -> Iterator[tuple[int, Correction]]:
        return ((n, c) for n, c in enumerate(self._corrections, 1) if c.action in actions)

    def clock(self, time_s: float) -> str:
        """Write a time as the reviewer knows it."""
        return f"{round(self._origin_s + time_s, 3):.10g} s"

    def applied(self, number: int, n_changed: int, detail: str | None = None) -> None:
        self._note(number, APPLIED, n_changed, detail)

    def doubted(self, number: int, doubt: str) -> None:
        """Warn of what a correction that was applied may have done besides."""
        self._outcomes[number]["detail"] = f"It {doubt}"
        self._warn(number, doubt)

    def unmatched(self, number: int, problem: str) -> None:
        self._fail(number, UNMATCHED, problem)

    def refused(self, number: int, problem: str) -> None:
        self._fail(number, REFUSED, problem)

    def changed(self, number: ArrayLike, time_s: ArrayLike, what: str, **columns: Any) -> None:
        """Add rows of ``corrected_values``. A single value holds for every time."""
        if not np.size(time_s):
            return
        given = {"number": number, "time_s": time_s, "what": what, **columns}
        chunk = {}
        for name in CORRECTED_VALUES.own_schema:
            is_text = name in _TEXTS
            values = given.get(name, None if is_text else np.nan)
            chunk[name] = np.broadcast_to(
                np.asarray(values, object if is_text else None), np.size(time_s)
            )
        self._values.append(chunk)

    def tables(self) -> dict[Table, Rows]:
        """Return the tables that have rows, apart from ``warnings``."""
        tables = {}
        if self._outcomes:
            rows = [self._outcomes[number] for number in sorted(self._outcomes)]
            tables[CORRECTION_OUTCOMES] = CORRECTION_OUTCOMES.of_dicts(rows)
        if self._values:
            joined = {n: np.concatenate([v[n] for v in self._values]) for n in self._values[0]}
            order = np.lexsort((joined["time_s"], joined["number"]))
            joined["number"] = joined["number"].astype(np.int32)
            tables[CORRECTED_VALUES] = CORRECTED_VALUES.of_columns(
                {n: v[order].tolist() if n in _TEXTS else v[order] for n, v in joined.items()}
            )
        return tables

    def _fail(self, number: int, outcome: str, problem: str) -> None:
        self._note(number, outcome, 0, problem[0].upper() + problem[1:])
        self._warn(number, f"did nothing: {problem}")

    def _warn(self, number: int, text: str) -> None:
        correction = self._corrections[number - 1]
        message = f"The correction '{correction.action}: {correction.reason}' {text}"
        self.warnings.append({"check": "corrections", "message": message})

    def _note(self, number: int, outcome: str, n_changed: int, detail: str | None) -> None:
        correction = self._corrections[number - 1]
        self._outcomes[number] = {
            "number": number,
            "action": correction.action,
            "lead": correction.lead,
            "time_s": correction.start_s,
            "outcome": outcome,
            "n_changed": int(n_changed),
            "detail": detail,
        }


def reach_s(time_s: Doubles) -> float:
    """Return how far from its time a correction may look, so that it takes no neighbour."""
    usual_s = float(np.median(np.diff(time_s))) if time_s.size > 1 else np.inf
    return min(REACH_S, REACH_SHARE * usual_s)


def beat_at(time_s: Doubles, at_s: float, within_s: float) -> int | None:
    """Return the nearest of some ordered beats, if it is near enough."""
    first = max(int(time_s.searchsorted(at_s)) - 1, 0)
    apart_s = np.abs(time_s[first : first + 2] - at_s)
    return first + int(apart_s.argmin()) if apart_s.min(initial=np.inf) <= within_s else None
