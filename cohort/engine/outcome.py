"""What a task returns: columns and encoded files, with no object for each recording."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from cohort.lake.choice import Choice
from cohort.lake.delta_log import Encoded, encode
from cohort.lake.ingests import DETAIL_SCHEMA
from cohort.lake.parts import Part

#: The fields of ``Ingested`` that the client needs of a recording that is done.
DONE_DETAILS = ("content_hash", "n_leads", "fs_hz", "duration_s", "age", "sex")
DONE_SCHEMA = pl.Schema(
    {"recording": pl.String, "ingest_key": pl.String}
    | {name: DETAIL_SCHEMA[name] for name in DONE_DETAILS}
)


@dataclass
class Outcome:
    parts: list[Part] = field(default_factory=list)
    results: pl.DataFrame | None = None
    """The catalogue's rows for what the parts hold, until ``encode`` makes files of them."""
    encoded: list[Encoded] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    """The reason for each recording that failed."""
    erased: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each recording that held erased samples, the keys by which later runs know its files."""
    done: list[pl.DataFrame] = field(default_factory=list)
    """The recordings that were processed, in DONE_SCHEMA."""
    choice: Choice = field(default_factory=Choice)
    """All the results of those, both new and reused."""
    n_done: int = 0
    """How many of the units were reached. The client sends the others again."""
    unit_s: float = 0.0
    """The time that a typical unit took."""
    computed: Counter[str] = field(default_factory=Counter)
    """How many results each step made."""
    sent: dict[tuple[str, int], pl.DataFrame] = field(default_factory=dict)
    """Rows for the client and not the lake, by table and the number of their first unit."""

    def encode(self, written_ms: int) -> "Outcome":
        if self.results is not None:
            self.encoded += encode("result", "", self.results, written_ms)
            self.results = None
        return self

    def include(self, other: "Outcome") -> None:
        """Add what a run needs of another's, once that is committed."""
        self.failures |= other.failures
        self.erased |= other.erased
        self.done += other.done
        self.choice.extend(other.choice)
        self.computed += other.computed
