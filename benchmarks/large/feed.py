"""Whether one client keeps many workers busy. The workers and their task are stand-ins."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import dask
import polars as pl
from distributed import Client, LocalCluster

from benchmarks.large.stand_in import stand_in
from benchmarks.pages import ROOT, markdown_table
from benchmarks.timing import limit_row, machine, verdict
from cohort.engine.cluster import LOCAL_CONFIG, Cluster
from cohort.engine.dispatch import dispatch
from cohort.engine.keys import Keys
from cohort.engine.memory_tuning import collect_rarely
from cohort.engine.plan import Planner
from cohort.engine.recording_queue import RecordingQueue
from cohort.engine.scope import scope_of
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import LakeFiles
from cohort.lake.result_index import ResultIndex
from cohort.settings import Settings
from cohort.sources.listing import numbered
from cohort.study import Columns, Job, Source

UNIT_S = 0.005
MIN_BUSY = 0.9


def _queue(catalogue: Catalogue, count: int) -> RecordingQueue:
    number = pl.int_range(count).cast(pl.String).str.zfill(8)
    rows = pl.select(recording="records/" + number, patient="p" + number)
    rows = rows.with_columns(
        url="/data/study/" + pl.col("recording") + ".hea", kind=pl.lit("signal")
    )
    job, index = Job("", Settings(), Columns(Source, rows), numbered(rows)), ResultIndex(catalogue)
    scope, keys = scope_of(job), Keys(job.settings, analyse=True)
    plan = Planner(catalogue, index, keys, job.settings, scope.subjects).from_files(())
    return RecordingQueue(catalogue, index, scope, pl.concat(plan.pending))


def _fed(client: Client, catalogue: Catalogue, count: int, n_workers: int) -> list[Any]:
    work, commit, commits_s, arrivals = _queue(catalogue, count), catalogue.log.commit, [], []

    def timed_commit(*arguments: Any, **options: Any) -> None:
        started_s = time.perf_counter()
        commit(*arguments, **options)
        commits_s.append(time.perf_counter() - started_s)

    started_s, used_s = time.perf_counter(), time.process_time()
    with patch.object(catalogue.log, "commit", timed_commit):
        dispatch(
            "Stand-ins",
            partial(stand_in, UNIT_S),
            work,
            Cluster(client),
            catalogue,
            receive=lambda outcome: arrivals.append(outcome.n_done),
        )
    wall_s, cpu_s = time.perf_counter() - started_s, time.process_time() - used_s
    n_rows = sum(catalogue.log.row_counts("result").values())
    if sum(arrivals) != count or n_rows % count:
        raise RuntimeError(f"{sum(arrivals)} of {count} returned, with {n_rows} rows.")
    busy, third = count * UNIT_S / n_workers / wall_s, max(len(commits_s) // 3, 1)
    each_us = cpu_s / count * 1e6
    early_ms, late_ms = (1e3 * median(each) for each in (commits_s[:third], commits_s[-third:]))
    return [
        (f"{count:,} recordings in {len(arrivals):,} tasks", f"{wall_s:.0f} s", "", ""),
        (
            "the workers' busy share of that time, with its start and end",
            f"{busy:.0%}",
            f"{MIN_BUSY:.0%}",
            verdict(busy >= MIN_BUSY),
        ),
        limit_row(
            f"CPU of client and scheduler, {each_us:.0f} µs for each, over the workers'",
            100 * cpu_s / (count * UNIT_S),
            1,
            "%",
        ),
        ("their load on one core", f"{cpu_s / wall_s:.0%}", "", ""),
        (
            f"wall time of a commit, in the first and the last third of {len(commits_s)}",
            f"{early_ms:.0f} and {late_ms:.0f} ms",
            "",
            "",
        ),
        ("the catalogue's files", f"{len(catalogue.log.paths()):,}", "", ""),
    ]


def feed(folder: Path, count: int, n_workers: int) -> str:
    collect_rarely()
    catalogue = Catalogue(LakeFiles(folder / "lake"), create=True)
    with (
        dask.config.set(LOCAL_CONFIG),
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = ["-m", "benchmarks.large.stand_in", cluster.scheduler_address, str(n_workers)]
        with subprocess.Popen([sys.executable, *command], cwd=ROOT) as workers:
            try:
                # `wait_for_workers` would fetch every worker's metrics ten times a second.
                while len(client.nthreads()) < n_workers:
                    if workers.poll() is not None:
                        raise RuntimeError("The stand-in workers did not start.")
                    time.sleep(0.5)
                rows = _fed(client, catalogue, count, n_workers)
            finally:
                workers.kill()
    return f"""## Feeding {n_workers} workers, with stand-in tasks

`python -m benchmarks.scale feed --write`, on {machine()}.
No recording is read or analysed here. The client, dask's scheduler and the catalogue are real. The
workers are {n_workers} dask workers in one other process, on loopback.
Their task waits {UNIT_S * 1e3:.0f} ms for each
recording and returns made-up catalogue rows of the real number and size. A network's delays and a
shared store's limits do not show.

{markdown_table(["with stand-in tasks", "measured", "target", ""], rows)}"""
