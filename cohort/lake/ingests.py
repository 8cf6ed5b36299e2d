"""What the catalogue remembers of each source that was read."""

import io
import json
from dataclasses import dataclass
from typing import Any

import polars as pl
import xxhash

from cohort.lake.files import checksum
from cohort.lake.parts import SIGNAL_STEP
from cohort.study import place_of

INGEST_STEP, STUDY_STEP = "ingest", "study"
#: A version with no other steps only stores its recordings.
READING_STEPS = (INGEST_STEP, SIGNAL_STEP, STUDY_STEP)
DETAIL_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(("source", "reason", "content_hash", "samples_hash", "sex"), pl.String),
    **dict.fromkeys(("n_signals", "n_leads"), pl.Int32),
    **dict.fromkeys(("fs_hz", "duration_s"), pl.Float64),
    **dict.fromkeys(("files", "stamps"), pl.List(pl.String)),
    "age": pl.Int64,
}


@dataclass(frozen=True, slots=True)
class Ingested:
    """A source that was read, or failed. It is the ``detail`` of that result."""

    source: str
    """The key of its location and reading settings."""
    files: list[str]
    reason: str | None = None
    content_hash: str = ""
    n_signals: int = 0
    n_leads: int = 0
    fs_hz: float | None = None
    duration_s: float | None = None
    samples_hash: str | None = None
    """Of the stored numbers alone, whatever their labels. Empty if flat; None in older lakes."""
    stamps: list[str | None] | None = None
    """Those of ``files``; None in older lakes."""
    member: int | None = None
    """Its row in an array of many recordings."""
    age: int | None = None
    sex: str | None = None
    """From its header, so that a run has these covariates without opening a table."""

    @property
    def place(self) -> str:
        return place_of(self.files[0], self.member)

    def to_json(self) -> str:
        return json.dumps({name: getattr(self, name) for name in self.__slots__})

    @classmethod
    def from_json(cls, text: str) -> "Ingested":
        return cls(**json.loads(text))


def digest(*values: Any) -> str:
    return checksum(repr(values).encode())


def rows_digest(rows: pl.DataFrame) -> str:
    running = xxhash.xxh3_128(rows.clear().write_csv().encode())
    for piece in rows.iter_slices(50_000):
        piece.write_csv(buffer := io.BytesIO(), include_header=False)
        running.update(buffer.getbuffer())
    return running.hexdigest()


def signal_keys(recording: str, content_hash: str, n_signals: int) -> list[str]:
    return [digest("signal", recording, content_hash, number) for number in range(n_signals)]


def ingests_among(results: pl.DataFrame) -> pl.DataFrame:
    """Return the results of reading a source, with the columns that say what was in it."""
    ingests = results.filter(pl.col("step") == INGEST_STEP)
    return ingests.with_columns(details("content_hash", "samples_hash", "n_signals"))


def detail(name: str) -> pl.Expr:
    return pl.col("detail").str.json_decode(pl.Struct({name: DETAIL_SCHEMA[name]})).struct[0]


def details(*names: str) -> pl.Expr:
    """Return these fields of ``Ingested``, from the column ``detail``."""
    fields = pl.Struct({name: DETAIL_SCHEMA[name] for name in names})
    return pl.col("detail").str.json_decode(fields).struct.unnest()
