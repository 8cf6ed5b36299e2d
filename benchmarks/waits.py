"""How long a user waits for one record, warm and compiling, for docs/performance.md."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import cohort
from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import cohort_run, limit_row, machine, usage_of
from cohort.kernels.calls import listed_calls


@contextmanager
def fresh_install(folder: Path) -> Iterator[None]:
    """Run a copy of the package that can find no compiled kernel, as its own are always read."""
    without = shutil.ignore_patterns("cohort-kernels-*")
    shutil.copytree(Path(cohort.__file__).parent, folder / "cohort", ignore=without)
    places = dict.fromkeys(("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder))
    with patch.dict(os.environ, places, PYTHONSAFEPATH="1"):
        yield
    if len(list(folder.rglob("*.nbc"))) < len(listed_calls(["beats", "measures"])):
        raise RuntimeError("The first run found compiled kernels somewhere, so its time is wrong.")


def section(data: Path, folder: Path) -> str:
    record = data / "ptb" / "patient104" / "s0306lre.hea"
    help_s = min(usage_of("-m", "cohort", "--help").wall_s for _ in range(3))
    warm_s = min(cohort_run(record, folder / f"one{attempt}").wall_s for attempt in range(3))
    with fresh_install(folder / "fresh"):
        cold_s = cohort_run(record, folder / "cold").wall_s
    rows = [
        limit_row("`cohort --help`", help_s, 0.3, "s"),
        limit_row("a warm run on one record, without the report", warm_s, 4, "s"),
        ["the first such run, which compiles", f"{cold_s:.1f} s", "", ""],
        limit_row("a first run on one record, compiling, over a warm one", cold_s / warm_s, 8, "×"),
    ]
    return "\n\n".join(
        [
            "## Waits",
            f"`python -m benchmarks.waits --write`, on {machine()}. These are wall times.",
            markdown_table(["", "measured", "target", ""], rows),
        ]
    )


if __name__ == "__main__":
    run_benchmark(__doc__, "waits", section)
