"""The ``cohort`` command, which then prints its own CPU time and peak memory."""

import json
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.timing import peaks_mb_of, usage_of


@dataclass(frozen=True)
class Run:
    wall_s: float
    client_cpu_s: float
    """With the scheduler's, which is in its process."""
    import_cpu_s: float
    """The part of that before the command began."""
    workers_cpu_s: float
    client_mb: float
    outcome: dict[str, Any]
    """What ``--json`` printed."""


def arguments_of(manifest: Path, out: Path, *more: str) -> list[str]:
    return ["-m", __name__, "run", str(manifest), "--out", str(out), "--workers=2", "--json", *more]


def measured_run(manifest: Path, out: Path, *more: str) -> Run:
    usage = usage_of(*arguments_of(manifest, out, *more))
    outcome, (cpu_s, import_s, client_mb) = map(json.loads, usage.stdout.splitlines()[-2:])
    return Run(usage.wall_s, cpu_s, import_s, usage.cpu_s - cpu_s, client_mb, outcome)


def main() -> int:
    from cohort.__main__ import main as command
    from cohort.cli import EXIT_OK, EXIT_SOME_FAILED
    from cohort.engine.memory_tuning import collect_rarely

    # Imports vary by more than a small cohort costs, so they are timed apart.
    collect_rarely()
    import cohort.api.run  # noqa: F401
    from cohort.engine.cohort_tables import cohort_statistics

    cohort_statistics()
    import_s = time.process_time()
    try:
        code = command()
        return EXIT_OK if code == EXIT_SOME_FAILED else code  # the outcome names those
    finally:
        (peak_mb,) = peaks_mb_of([psutil.Process()]).values()
        print(json.dumps([time.process_time(), import_s, peak_mb]))


if __name__ == "__main__":
    sys.exit(main())
