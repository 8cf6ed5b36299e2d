"""A worker's time and memory for recordings of days, for docs/performance.md."""

import shutil
from pathlib import Path

from benchmarks.cohorts import long_record
from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import Usage, cohort_run, limit_row, machine

DAY_S, N_DAYS = 86_400, 3


def _run(data: Path, folder: Path, n_days: int) -> Usage:
    record = long_record(data, folder / "days", n_days * DAY_S)
    used = cohort_run(record, folder / "out", "--workers", 1)
    shutil.rmtree(folder)
    return used


def section(data: Path, folder: Path) -> str:
    one, several = (_run(data, folder / str(n_days), n_days) for n_days in (1, N_DAYS))
    further_mb = (several.worker_mb - one.worker_mb) / (N_DAYS - 1)
    rows = [
        ("one day: wall time", f"{one.wall_s:.0f} s", "", ""),
        limit_row("one day: the worker's peak memory", one.worker_mb, 1000, "MB"),
        (f"{N_DAYS} days", f"{several.wall_s:.0f} s, {several.worker_mb:,.0f} MB", "", ""),
        limit_row("a worker's memory for each further day of 12 leads", further_mb, 50, "MB"),
    ]
    return f"""## A long recording

`python -m benchmarks.long --write`, on {machine()}.
A PTB record is repeated for days, with 12 leads at 1 kHz and 92 beats a minute. Samples pass
through in windows, and `measures` waits in temporary files, which take about 1 GB for each day.
`TMPDIR` should therefore be a disk, and not memory. The peak varies by about 70 MB between runs, so
a growth of under 35 MB a day, or a negative one, is noise. An occlusion's statistics, a user's own
index and the report still read a recording's `measures` whole.

{markdown_table(["", "measured", "target", ""], rows)}"""


if __name__ == "__main__":
    run_benchmark(__doc__, "long", section)
