"""How time grows with the work, and what the demo and a report take, for docs/performance.md."""

import shutil
from pathlib import Path

import cohort
from benchmarks.cohorts import long_record, short_records
from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import cohort_run, limit_row, machine, report_of, usage_of
from benchmarks.waits import fresh_install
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


def _waits(data: Path, folder: Path) -> list[Row]:
    with fresh_install(folder / "fresh"):
        demo_s = usage_of("-m", "cohort", "demo", "--out", folder / "demo").wall_s
    cohort_run(cohort.simulate(folder / "hundred", patients=100), folder / "hundred-out")
    report_s, report_mb = report_of(folder / "hundred-out")
    return [
        limit_row("`cohort demo`, compiling the kernels too", demo_s, 90, "s"),
        limit_row("the report of 100 simulated patients", report_s, 30, "s"),
        limit_row("its size", report_mb, 15, "MB"),
    ]


def section(data: Path, folder: Path) -> str:
    rows = [*_waits(data, folder), *_growth(data, folder / "growth"), _lake_size(data, folder)]
    return "\n\n".join(
        [
            "## Growth, the demo and a report",
            f"`python -m benchmarks.growth --write`, on {machine()}. Waits are wall times.",
            markdown_table(["", "measured", "target", ""], rows),
        ]
    )


if __name__ == "__main__":
    run_benchmark(__doc__, "growth", section)
