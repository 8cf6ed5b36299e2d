"""Large cohorts and many workers, for docs/performance.md.

`feed` takes a minute, and `many` a quarter of an hour and 25 GB. `million` needs as much room and
an hour, and goes on from what its folder holds.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.large.feed import feed
from benchmarks.large.imposed import LEADS, REAL_S, Size
from benchmarks.large.many import many_records
from benchmarks.large.million import million
from benchmarks.pages import DATA, replace_sections

RECORDS = {"many": 100_000, "feed": 1_000_000, "million": 1_000_000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=RECORDS)
    parser.add_argument("--records", type=int)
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
    data, count = arguments.data, arguments.records or RECORDS[arguments.what]
    size = Size(count, arguments.leads, arguments.seconds, arguments.fs_hz)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        text = {
            "many": lambda: many_records(data, folder, count),
            "feed": lambda: feed(folder, count, arguments.workers),
            "million": lambda: million(data, folder, size),
        }[arguments.what]()
    print(text)
    if arguments.write:
        replace_sections("performance.md", {arguments.what: text})


if __name__ == "__main__":
    main()
