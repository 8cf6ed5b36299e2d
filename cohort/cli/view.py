"""Review beats and marks in the browser, and correct them.

It serves the page on 127.0.0.1 until Ctrl-C. Each edit is saved to the corrections file at once.
"""

import argparse
import time
from contextlib import suppress

from cohort.cli import EXIT_OK
from cohort.cli._options import add_lake_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_lake_argument(parser)
    parser.add_argument("--port", metavar="N", type=int, default=0, help="(default: any free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--corrections",
        metavar="FILE",
        help="the CSV file for the edits (default: LAKE-corrections.csv)",
    )


def main(arguments: argparse.Namespace) -> int:
    from cohort.api.lake import open as open_lake

    lake = open_lake(arguments.lake)
    options = {"port": arguments.port, "corrections": arguments.corrections}
    with (
        lake.view(browser=not arguments.no_browser, **options) as viewer,
        suppress(KeyboardInterrupt),
    ):
        print(f"Edits are saved to {viewer.corrections}. Ctrl-C stops.", flush=True)
        while True:  # under polars's signal handler, Ctrl-C would not end the wait for a lock
            time.sleep(0.2)
    return EXIT_OK
