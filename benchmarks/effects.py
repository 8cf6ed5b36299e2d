"""The cost of levels, differences and effects in a large cohort, for docs/performance.md."""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import cohort
from benchmarks.cohorts import short_records
from benchmarks.pages import DATA, markdown_table, replace_sections
from benchmarks.timing import cohort_run, cpu_s, limit_row, machine, usage_of
from cohort.analyses.declare import Span
from cohort.analyses.levels import stretch_levels
from cohort.engine.cohort_tables import cohort_statistics
from cohort.lake.files import LakeFiles
from cohort.lake.parts import write_tables
from cohort.settings import resolve
from cohort.stats.declare import CohortInputs
from cohort.tables import all_tables
from cohort.tables.collect import Collector
from cohort.tables.designs import LEVELS
from cohort.tables.pieces import Piece, pieces_of_file
from cohort.tables.rows import Rows

#: About as many as one task measures and writes to one file.
RECORDS_A_FILE = 200
DESIGNS = {
    "case-control": {"groups.adjust_for": "age,sex"},
    "paired": {"groups.adjust_for": "age,sex", "design.phases": "before,after"},
}


def write_cohort(
    real: pl.DataFrame, folder: Path, n_patients: int, phases: tuple[str, ...]
) -> None:
    """Write stretches, and levels that are real records' with noise and their own missing leads."""
    rng, n = np.random.default_rng(0), n_patients * len(phases)
    patient = np.arange(n) // len(phases)
    age = np.where(rng.random(n_patients) < 0.01, np.nan, rng.integers(20, 90, n_patients))
    stretches = pl.DataFrame(
        {
            "recording": [f"{number // 1000:03d}/{number:06d}" for number in range(n)],
            "stretch": np.zeros(n, np.int32),
            "patient": pl.Series(patient).cast(pl.String),
            "group": rng.choice(["healthy", "anterior", "inferior"], n_patients)[patient],
            "phase": list(phases) * n_patients,
            "age": pl.Series(age[patient], nan_to_null=True),
            "sex": rng.choice(["female", "male"], n_patients)[patient],
        }
    )
    (folder / LEVELS.name).mkdir(parents=True)
    stretches.write_parquet(folder / "stretches.parquet")
    owner = real["recording"].rle_id().to_numpy()
    block = real[LEVELS.own_schema.names()].filter(owner < RECORDS_A_FILE)
    owner, size = owner[: block.height], min(owner[-1] + 1, RECORDS_A_FILE)
    for first in range(0, n, size):
        own = block.filter(owner < n - first)
        factor = rng.normal(1, 0.1, own.height).astype(np.float32)
        factor[rng.random(own.height) < 0.02] = np.nan
        own = own.with_columns(own["level"] * pl.Series(factor, nan_to_null=True))
        rows = stretches.drop("age", "sex")[first + owner[: own.height]].hstack(own)
        rows.write_parquet(folder / LEVELS.name / f"{first:08d}.parquet", compression="lz4")


def design_tables(folder: Path, design: str) -> dict[str, int]:
    """Run and store every statistic that starts from levels. Return each table's length."""

    def table(name: str) -> pl.LazyFrame:
        return pl.scan_parquet(folder / (f"{name}/*" if name == LEVELS.name else f"{name}.parquet"))

    def pieces(name: str, columns: Sequence[str]) -> Iterator[Piece]:  # as a lake gives them
        for path in sorted((folder / name).iterdir()):
            yield from pieces_of_file(str(path), columns)

    inputs = CohortInputs(table, resolve(None, DESIGNS[design]), ("age", "sex"), None, pieces)
    files, lengths = LakeFiles(folder / "lake"), {}
    for statistic in (s for s in cohort_statistics() if s.reads[0] is LEVELS):
        with threadpool_limits(1, "blas"):  # as in a run
            found = {table.name: rows for table, rows in statistic.run(inputs).items()}
            part = write_tables(files, found)
        for file in part.files:
            rows = pl.scan_parquet(files.locate(file.path))
            lengths[file.path.split("/")[1]] = rows.select(pl.len()).collect().item()
    return lengths


def _as_made(table: str, stored: pl.DataFrame) -> Rows:
    """Return numpy columns, as an analysis hands them on."""
    rows = all_tables()[table].own_rows(stored)
    texts = {name: rows.coded(name) for name, kind in rows.dtypes.items() if kind == pl.String}
    return rows.with_columns(**{name: rows[name] for name in rows.dtypes} | texts)


def levels_cpu_s(lake: cohort.Lake, folder: Path) -> float:
    """Return the time to compute and write one recording's levels, as a worker does."""
    names = [name for name, table in all_tables().items() if table.outcomes]
    parts = {n: lake.table(n).collect().partition_by("recording", as_dict=True) for n in names}
    given = {
        key[0]: {n: _as_made(n, parts[n][key]) for n in names if key in parts[n]}
        for key in parts["measures"]
    }

    def work() -> None:
        collector = Collector(LEVELS.name)
        for recording, tables in given.items():
            found = stretch_levels(tables, Span("rest", 0, 10), lake.settings.design)
            collector.add(found, recording=recording, stretch=0, patient=recording, phase="rest")
        write_tables(LakeFiles(folder / "levels"), collector.tables())

    return cpu_s(work) / len(given)


def large_cohort(data: Path, folder: Path, n_patients: int, n_run: int) -> str:
    short_records(data, folder / "source", range(RECORDS_A_FILE))
    few = cohort_run(folder / "source", folder / "few", "--workers", 1)
    short_records(data, folder / "source", range(RECORDS_A_FILE, n_run))
    many = cohort_run(folder / "source", folder / "many", "--workers", 1)
    record_s = (many.cpu_s - few.cpu_s) / (n_run - RECORDS_A_FILE)
    lake = cohort.open(folder / "few" / "lake")
    real, levels_s = lake.table(LEVELS.name).collect(), levels_cpu_s(lake, folder)

    rows = []
    for design, phases in zip(DESIGNS, (("rest",), ("before", "after")), strict=True):
        write_cohort(real, folder / design, n_patients, phases)
        used = usage_of("-m", "benchmarks.effects", "--only", folder / design, design)
        n_records = n_patients * len(phases)
        rest_s = (record_s - levels_s) * n_records
        added_s = levels_s * n_records + used.cpu_s
        rows += [
            limit_row(f"{design}: CPU time", used.cpu_s, 60, "s"),
            limit_row(f"{design}: peak memory", used.client_mb, 1000, "MB"),
            limit_row(f"{design}: added to the run", 100 * used.cpu_s / rest_s, 10, "%"),
            limit_row(f"{design}: the same, with `levels`", 100 * added_s / rest_s, 10, "%"),
        ]
    return f"""## Effects of many patients

`python -m benchmarks.effects --write`, on {machine()}. It times `differences`, `effects` and
`characteristics` of {n_patients:,} patients in three groups, adjusted for age and sex. The paired
study has two records of each. The levels are those of PTB-XL records, about
{real.height // RECORDS_A_FILE} each, copied with noise and with 2% left out. The rest of the run is
extrapolated from {n_run:,} records at {1000 * record_s:.1f} ms each, of which `levels` takes
{1000 * levels_s:.2f} ms. All times are CPU times over all threads.

{markdown_table(["", "measured", "target", ""], rows)}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=100_000)
    parser.add_argument("--run", type=int, default=2000, help="how many records are run whole")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--write", action="store_true", help="replace this section of the page")
    parser.add_argument("--only", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.only:
        print(design_tables(Path(arguments.only[0]), arguments.only[1]), file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        text = large_cohort(arguments.data, Path(folder), arguments.patients, arguments.run)
    print(text)
    if arguments.write:
        replace_sections("performance.md", {"effects": text})


if __name__ == "__main__":
    main()
