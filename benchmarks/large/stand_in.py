"""Workers and a task that stand in for real ones. ``python -m`` it with an address and a number."""

import asyncio
import logging
import os
import sys
import time
from collections import Counter

import dask
import numpy as np
import polars as pl
from distributed import Worker

from cohort.engine.outcome import DONE_SCHEMA, Outcome
from cohort.engine.recording_queue import RecordingBatch
from cohort.lake.catalogue import RESULT_SCHEMA
from cohort.lake.choice import Choice
from cohort.lake.files import StoredFile, new_name
from cohort.lake.ingests import INGEST_STEP, Ingested
from cohort.lake.parts import SIGNAL_STEP, Part

#: As many results and files as a resting ECG has.
STEPS = (INGEST_STEP, SIGNAL_STEP, *(f"step{number}" for number in range(8)))
FILES_PER_STEP = 3


def _hashes(count: int) -> pl.Series:
    return pl.Series(np.frombuffer(os.urandom(16 * count).hex().encode(), "S32")).cast(pl.String)


def stand_in(unit_s: float, batch: RecordingBatch) -> Outcome:
    """Return made-up rows of the real size, after as long as the real work would take."""
    count, deadline_s = len(batch.subjects), time.monotonic() + unit_s * len(batch.subjects)
    names = batch.subjects.sources["recording", "patient", "url"]
    parts = [
        Part(part_id, tuple(_file(f"{step}_{n}", part_id) for n in range(FILES_PER_STEP)))
        for step, part_id in ((step, new_name()) for step in STEPS)
    ]
    stamps: list[str | None] = [f"120000:{time.time_ns()}:{time.time_ns()}:1234567"] * 2
    text = Ingested("{}", ["{}", "{}"], None, "{}", 1, 12, 500.0, 10.0, "{}", stamps).to_json()
    hashes = _hashes(count)
    detail = pl.format(f"{{{text}}}", hashes, "url", "url", _hashes(count), _hashes(count))
    rows = pl.concat(
        names.lazy()
        .select(
            key=_hashes(count),
            step=pl.lit(step),
            recording="recording",
            patient="patient",
            part=pl.lit(part.id),
            position=pl.int_range(count, dtype=pl.Int32) if step == SIGNAL_STEP else None,
            detail=detail if step == INGEST_STEP else None,
        )
        .cast(pl.Schema(RESULT_SCHEMA))
        for step, part in zip(STEPS, parts, strict=True)
    ).collect()
    done = names.select(
        "recording", ingest_key=_hashes(count), content_hash=hashes, n_leads=12, fs_hz=500.0
    ).with_columns(duration_s=10.0, age=None, sex=None)
    outcome = Outcome(parts, rows, done=[done.cast(DONE_SCHEMA)], n_done=count, unit_s=unit_s)
    outcome.choice = Choice.of(rows, rows["part"].value_counts(name="n_held"))
    outcome.computed = Counter(dict.fromkeys(STEPS, count))
    time.sleep(max(deadline_s - time.monotonic(), 0))
    return outcome


def _file(table: str, part_id: str) -> StoredFile:
    return StoredFile(f"results/{table}/{part_id}.parquet", 1 << 20, new_name(), new_name())


async def _serve(address: str, n_workers: int) -> None:
    """Run until the process is ended. Each has its own connections and heartbeat."""
    options = {"nthreads": 1, "host": "127.0.0.1", "memory_limit": 0}
    workers = [
        Worker(address, dashboard_address="127.0.0.1:0", **options) for _ in range(n_workers)
    ]
    await asyncio.gather(*(worker.start() for worker in workers))
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    quiet = {"worker.profile.enabled": False, "admin.tick.interval": "5s"}
    quiet["admin.system-monitor.interval"] = "60s"
    dask.config.set({f"distributed.{key}": value for key, value in quiet.items()})
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
