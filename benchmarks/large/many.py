"""What each further 10 s record costs the client, beside what it costs the workers."""

from pathlib import Path

import polars as pl

from benchmarks.cohorts import short_records
from benchmarks.large.measured import Run, measured_run
from benchmarks.pages import markdown_table
from benchmarks.timing import limit_row, machine, usage_of

RERUNS = 2
QUERY = """
import sys, time, cohort, polars as pl
opener = cohort.open
started_s = time.perf_counter()
lake = opener(sys.argv[1])
recording = lake.table("recordings").filter(patient=sys.argv[2]).collect()["recording"].item()
assert lake.table("measures").filter(recording=recording).collect().height
print(time.perf_counter() - started_s)
"""


def write_manifest(path: Path, groups: pl.Series) -> Path:
    """List numbered records, each its own patient, whose age and sex owe nothing to their group."""
    number = pl.int_range(pl.len())
    name, chance = number.cast(pl.String).str.zfill(6), number.hash(0)
    groups.to_frame("group").select(
        patient="p" + name,
        path=(number // 1000).cast(pl.String).str.zfill(3) + "/" + name + ".hea",
        phase=pl.lit("rest"),
        group="group",
        age=20 + chance % 70,
        sex=pl.when(chance // 70 % 2 == 0).then(pl.lit("female")).otherwise(pl.lit("male")),
    ).write_csv(path)
    return path


def query_s(lake: Path, number: int) -> float:
    """Return the time to open a lake and fetch one patient's measures, after the imports."""
    return float(usage_of("-c", QUERY, lake, f"p{number:06d}").stdout)


def _runs(source: Path, out: Path, count: int) -> tuple[Run, Run]:
    """Return the first run, and the cheapest of those with nothing new."""
    groups = pl.Series(["one", "other"]).sample(count, with_replacement=True, seed=0)
    manifest = write_manifest(source / f"{count}.csv", groups)
    first, *again = (measured_run(manifest, out, "--no-report") for _ in range(1 + RERUNS))
    if first.outcome["computed"]["ingest"] != count or any(r.outcome["computed"] for r in again):
        raise RuntimeError(f"The runs of {count} records did not do each of them once.")
    return first, min(again, key=_command_cpu_s)


def _command_cpu_s(run: Run) -> float:
    return run.client_cpu_s - run.import_cpu_s


def many_records(data: Path, folder: Path, count: int) -> str:
    source, few = folder / "source", count // 5
    short_records(data, source, range(count))
    (small, small_again), (large, again) = (_runs(source, folder / str(n), n) for n in (few, count))
    n_more, n_real = count - few, len(list(data.glob("ptbxl/*.hea")))
    client_us = (_command_cpu_s(large) - _command_cpu_s(small)) / n_more * 1e6
    worker_us = (large.workers_cpu_s - small.workers_cpu_s) / n_more * 1e6
    again_us = (_command_cpu_s(again) - _command_cpu_s(small_again)) / n_more * 1e6
    memory_kb = (large.client_mb - small.client_mb) / n_more * 1e3
    whole = again.client_cpu_s / (large.client_cpu_s + large.workers_cpu_s)
    rows = [
        (f"{count:,} records, two workers", f"{large.wall_s:.0f} s", "", ""),
        (
            "CPU time for each further one: workers; client and scheduler; with nothing new",
            f"{worker_us / 1e3:.2f} ms; {client_us:.0f} µs; {again_us:.0f} µs",
            "",
            "",
        ),
        (
            "the client's peak memory in the two runs",
            f"{small.client_mb:.0f} and {large.client_mb:.0f} MB",
            "",
            "",
        ),
        limit_row("the client's memory for each further 10 s record", memory_kb, 1.2, "kB"),
        limit_row(
            "CPU of client and scheduler, over the workers'", 100 * client_us / worker_us, 1, "%"
        ),
        limit_row(
            "a run with nothing new, over the first run",
            100 * again_us / (client_us + worker_us),
            1,
            "%",
        ),
        (
            f"a whole run with nothing new, {again.wall_s:.1f} s with imports, over the first",
            f"{whole:.1%}",
            "",
            "",
        ),
        limit_row(
            "open the lake and fetch one patient's measures",
            query_s(folder / str(count) / "lake", count // 2),
            1,
            "s",
        ),
    ]
    return f"""## Many recordings

`python -m benchmarks.scale many --write`, on {machine()}.
The records repeat {n_real} of PTB-XL's (10 s, 12 leads, 500 Hz), each with its own noise.
Their manifest has group, age and sex. A figure for each further record is the difference between
runs of {few:,} and {count:,}, without the report.
The cohort's statistics count among the workers' time.

{markdown_table(["", "measured", "target", ""], rows)}"""
