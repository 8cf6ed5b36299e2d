"""How long a user waits, and how the time grows with the work, for docs/performance.md."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import cohort
from benchmarks.cohorts import long_record, short_records
from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import cohort_run, limit_row, machine, report_of, usage_of
from cohort.kernels.calls import listed_calls
from cohort.lake.files import LakeFiles

Row = list[str]


def _lake_size(data: Path, folder: Path) -> Row:
    lake = cohort.ingest(data / "ptb" / "rest.csv", folder / "ptb-lake")
    source = sum(file.stat().st_size for file in data.glob("ptb/*/*") if file.suffix != ".hea")
    share = sum(LakeFiles(lake.url).list("signals").values()) / source
    return limit_row("PTB's signals in the lake, of their WFDB size", 100 * share, 50, "%")


def _growth(data: Path, folder: Path) -> list[Row]:
    """Each time is net of a run on one short record, as a fixed cost would flatter the ratio."""

    def record(name: str, duration_s: int, n_leads: int) -> Path:
        return long_record(data, folder / name, duration_s, n_leads)

    def run(source: Path, n_times: int) -> float:
        times_s = []
        for _ in range(n_times):
            shutil.rmtree(folder / "out", ignore_errors=True)
            times_s.append(cohort_run(source, folder / "out", "--workers", 1).cpu_s)
        return min(times_s)

    for name, count in (("few", 400), ("many", 4000)):
        short_records(data, folder / name, range(count))
    pairs = {
        "duration (1 hour)": (record("a", 3600, 12), record("b", 36_000, 12)),
        "leads (24, for 30 minutes)": (record("c", 1800, 24), record("d", 1800, 240)),
        "recordings (400)": (folder / "few", folder / "many"),
    }
    start_s = run(record("e", 30, 12), 2)
    ratios = {
        what: (run(large, 1) - start_s) / (run(small, 2) - start_s)
        for what, (small, large) in pairs.items()
    }
    return [
        limit_row(f"CPU time for ten times the {what}", ratio, 12, "×")
        for what, ratio in ratios.items()
    ]


@contextmanager
def _fresh_install(folder: Path) -> Iterator[None]:
    """Run a copy of the package that can find no compiled kernel, as its own are always read."""
    without = shutil.ignore_patterns("cohort-kernels-*")
    shutil.copytree(Path(cohort.__file__).parent, folder / "cohort", ignore=without)
    places = dict.fromkeys(("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder))
    with patch.dict(os.environ, places, PYTHONSAFEPATH="1"):
        yield
    if len(list(folder.rglob("*.nbc"))) < len(listed_calls(["beats", "measures"])):
        raise RuntimeError("The first run found compiled kernels somewhere, so its time is wrong.")


def _waits(data: Path, folder: Path) -> list[Row]:
    record = data / "ptb" / "patient104" / "s0306lre.hea"
    help_s = min(usage_of("-m", "cohort", "--help").wall_s for _ in range(3))
    warm_s = min(cohort_run(record, folder / f"one{attempt}").wall_s for attempt in range(3))
    with _fresh_install(folder / "fresh"):
        cold_s = cohort_run(record, folder / "cold").wall_s
    with _fresh_install(folder / "fresh-again"):
        demo_s = usage_of("-m", "cohort", "demo", "--out", folder / "demo").wall_s
    cohort_run(cohort.simulate(folder / "hundred", patients=100), folder / "hundred-out")
    report_s, report_mb = report_of(folder / "hundred-out")
    return [
        limit_row("`cohort --help`", help_s, 0.3, "s"),
        limit_row("a warm run on one record, without the report", warm_s, 4, "s"),
        ["the first such run, which compiles", f"{cold_s:.1f} s", "", ""],
        limit_row("a first run on one record, compiling, over a warm one", cold_s / warm_s, 8, "×"),
        limit_row("`cohort demo`, compiling the kernels too", demo_s, 90, "s"),
        limit_row("the report of 100 simulated patients", report_s, 30, "s"),
        limit_row("its size", report_mb, 15, "MB"),
    ]


def section(data: Path, folder: Path) -> str:
    rows = [*_waits(data, folder), *_growth(data, folder / "growth"), _lake_size(data, folder)]
    return "\n\n".join(
        [
            "## Waits and growth",
            f"`python -m benchmarks.waits --write`, on {machine()}. Waits are wall times.",
            markdown_table(["", "measured", "target", ""], rows),
        ]
    )


if __name__ == "__main__":
    run_benchmark(__doc__, "waits", section)
