"""The command `cohort`, with workers that note the CPU time of each analysis.

``python -m benchmarks.stopwatch FILE ARGUMENTS...`` appends a line of JSON to FILE for each task.
"""

import json
import os
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

_FILE = "COHORT_STOPWATCH_FILE"


def analyses_s(file: Path) -> Counter[str]:
    totals_s: Counter[str] = Counter()
    for line in file.read_text().splitlines():
        totals_s.update(json.loads(line))
    return totals_s


def dask_setup(worker: object) -> None:
    """dask calls this in a worker that preloads the module."""
    from cohort.engine import recording_task
    from cohort.engine.batch import Batch

    apply, run, totals_s = recording_task.apply_analysis, Batch.run, Counter()

    def timed(analysis, *arguments):
        started_s = time.thread_time()
        outputs = apply(analysis, *arguments)
        totals_s[analysis.name] += time.thread_time() - started_s
        return outputs

    def noted(*arguments):
        outcome = run(*arguments)
        with open(os.environ[_FILE], "a") as file:
            print(json.dumps(totals_s), file=file)
        totals_s.clear()
        return outcome

    recording_task.apply_analysis, Batch.run = timed, noted


if __name__ == "__main__":
    from cohort.__main__ import main
    from cohort.engine import cluster, memory_tuning

    os.environ[_FILE] = sys.argv.pop(1)
    preload = [memory_tuning.__name__, "benchmarks.stopwatch"]
    cluster.local_client = partial(cluster.local_client, preload=preload)
    sys.exit(main())
