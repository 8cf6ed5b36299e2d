"""Large cohorts, long recordings and more workers, for docs/performance.md.

`many` and `feed` take a few minutes. `million` needs about 25 GB and half an hour, and goes on
from what its folder holds.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.cohorts import long_record
from benchmarks.large.feed import feed
from benchmarks.large.imposed import LEADS, REAL_S, Size
from benchmarks.large.many import many_records
from benchmarks.large.million import million
from benchmarks.pages import DATA, markdown_table, replace_sections
from benchmarks.timing import cohort_run, limit_row

RECORDS = {"many": 20_000, "feed": 1_000_000, "million": 1_000_000}


def one_day(data: Path, folder: Path, hours: int) -> str:
    record = long_record(data, folder / "day", hours * 3600)
    used = cohort_run(record, folder / "out", "--workers", 1)
    rows = [
        ("wall time", f"{used.wall_s:.0f} s", "", ""),
        limit_row("the worker's peak memory", used.worker_mb, 1000, "MB"),
    ]
    return "\n\n".join(
        [
            "## A long recording",
            f"`python -m benchmarks.scale long --write`: a PTB record repeated to {hours} hours, "
            "with 12 leads at 1 kHz and 92 beats a minute. Samples pass through in windows, but "
            "the table `measures` is held whole, at about 0.2 kB for each beat and measured lead. "
            "Each further day therefore needs about 450 MB more.",
            markdown_table(["", "measured", "target", ""], rows),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=(*RECORDS, "long"))
    parser.add_argument("--records", type=int)
    parser.add_argument("--hours", type=int, default=24, help="for long")
    parser.add_argument("--workers", type=int, default=100, help="for feed")
    parser.add_argument("--leads", type=int, default=2, help="for million")
    parser.add_argument("--seconds", type=float, default=4, help="for million")
    parser.add_argument("--fs-hz", type=int, default=250, help="for million")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work here, and leave the files")
    parser.add_argument("--write", action="store_true", help="replace this section of the page")
    arguments = parser.parse_args()
    if arguments.what == "million" and not arguments.keep:
        parser.error("million needs --keep DIR, so that a fault does not lose its work")
    if not (1 <= arguments.leads <= len(LEADS) and 0 < arguments.seconds <= REAL_S):
        parser.error(f"the real records have {len(LEADS)} leads and {REAL_S} s")
    data, count = arguments.data, arguments.records or RECORDS.get(arguments.what, 0)
    size = Size(count, arguments.leads, arguments.seconds, arguments.fs_hz)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        text = {
            "many": lambda: many_records(data, folder, count),
            "feed": lambda: feed(folder, count, arguments.workers),
            "million": lambda: million(data, folder, size),
            "long": lambda: one_day(data, folder, arguments.hours),
        }[arguments.what]()
    print(text)
    if arguments.write:
        replace_sections("performance.md", {arguments.what: text})


if __name__ == "__main__":
    main()
