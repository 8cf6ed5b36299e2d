"""What the resting ECG's tables cost in the lake, for docs/performance.md."""

import io
from pathlib import Path

from benchmarks.pages import markdown_table, run_benchmark
from benchmarks.timing import cohort_run, limit_row, machine

MAX_GROWTH_PERCENT = 20
OWN_TABLES = ("resting", "resting_leads", "median_beats", "findings")


def lake_bytes(url: str) -> tuple[int, int]:
    """Return the size of a lake of one run, and how much of it the resting ECG adds."""
    import polars as pl

    import cohort
    from cohort.tables.findings import FINDING_NAMES
    from cohort.tables.outcomes import outcomes_of
    from cohort.tables.resting import RESTING, RESTING_LEADS

    def size(rows: pl.LazyFrame) -> int:
        rows.collect().write_parquet(file := io.BytesIO(), compression="lz4")
        return file.tell()

    def size_of(folder: Path) -> int:
        return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())

    own = sum(size_of(Path(url, "results", name)) for name in OWN_TABLES)
    levels = cohort.open(url).table("levels")
    of_leads = pl.col("index").is_in(list(outcomes_of(RESTING_LEADS)[None]))
    of_ecg = pl.col("index").is_in([*outcomes_of(RESTING)[None], *FINDING_NAMES])
    own += size(levels) - size(levels.filter(~of_leads & ~(of_ecg & pl.col("lead").is_null())))
    return size_of(Path(url)), own


def section(data: Path, folder: Path) -> str:
    records = data / "ptbxl-release" / "records500"
    cohort_run(records, folder / "real", "--workers", 1)
    total, own = lake_bytes(str(folder / "real" / "lake"))
    n_records = len(list(records.rglob("*.hea")))
    rows = [
        ["the lake", f"{total / n_records / 1e3:.0f} kB", "", ""],
        limit_row("growth by the resting ECG", 100 * own / (total - own), MAX_GROWTH_PERCENT, "%"),
    ]
    return (
        "## The resting ECG\n\n"
        f"`python -m benchmarks.resting --write`, on {machine()}.\n"
        f"The lake is that of {n_records} PTB-XL records.\n"
        "The growth counts the four resting tables and their rows in `levels`.\n\n"
        + markdown_table(["for each 10 s record", "measured", "target", ""], rows)
    )


def main() -> None:
    run_benchmark(__doc__, "resting", section)


if __name__ == "__main__":
    main()
