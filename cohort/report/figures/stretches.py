"""Picks the stretch that a figure of one patient shows."""

from collections.abc import Iterator

import polars as pl

from cohort.report.reader import Reader, Row, chosen, collect, need_rows

#: Waveforms are computed again from the whole recording, so the page draws none of a longer one.
MAX_REANALYSED_S = 3600.0
#: An example is sought among this many stretches.
MAX_EXAMPLES_TRIED = 5
REDRAWN = "Waveforms are not stored, and were computed again as the run computed them."
NOT_REDRAWN = "Another release computed this version: run the job again to see its waveforms."


def measured_stretches(lake: Reader, table: str, patient: str) -> pl.DataFrame:
    """Return those of a patient's stretches that have an HF-QRS in a table, in manifest order."""
    own = lake.stretches_of(patient)
    found = pl.concat(
        lake.rows(table, recording).drop_nulls("hfqrs_uv").select("recording", "stretch").unique()
        for recording in own["recording"].unique()
    )
    return own.join(collect(found), on=["recording", "stretch"], how="semi", maintain_order="left")


def measured_stretch(lake: Reader, table: str, patient: str, number: int) -> Row:
    stretches = measured_stretches(lake, table, patient)
    need_rows(stretches, f"Patient {patient!r} has no HF-QRS in the table {table!r}.")
    chosen([number], range(1, stretches.height + 1), "stretch number")
    return stretches.row(number - 1, named=True)


def stretches_in(lake: Reader, table: str, patient: str) -> pl.DataFrame:
    """Return those of a patient's stretches that have rows in a table, in manifest order."""
    found = lake.table(table).filter(patient=patient).select("recording", "stretch").unique()
    own = lake.stretches_of(patient)
    return own.join(collect(found), on=["recording", "stretch"], how="semi", maintain_order="left")


def stretch_in(lake: Reader, table: str, patient: str, number: int) -> Row:
    stretches = stretches_in(lake, table, patient)
    need_rows(stretches, f"Patient {patient!r} has no rows in the table {table!r}.")
    chosen([number], range(1, stretches.height + 1), "stretch number")
    return stretches.row(number - 1, named=True)


def arguments_for(lake: Reader, table: str, rows: pl.DataFrame) -> Iterator[tuple[str | int, ...]]:
    """Yield the patient and number by which ``stretch_in`` finds each of some stretches."""
    for patient, *place in rows["patient", "recording", "stretch"].iter_rows():
        places = stretches_in(lake, table, patient)["recording", "stretch"].rows()
        number = places.index(tuple(place)) + 1
        yield (patient, number) if number > 1 else (patient,)


def numbered(lake: Reader, table: str, patient: str) -> list[tuple[tuple[str | int, ...], Row]]:
    """Return the arguments that draw each of a patient's measured stretches, and the stretch."""
    stretches = measured_stretches(lake, table, patient).rows(named=True)
    return [((patient, k) if k > 1 else (patient,), s) for k, s in enumerate(stretches, 1)]


def example(lake: Reader, table: str, best_first: pl.DataFrame) -> Iterator[tuple[str | int, ...]]:
    """Yield the arguments that draw the best of some stretches which is quick to draw, if any."""
    is_short = (pl.col("duration_s") <= MAX_REANALYSED_S).fill_null(False)
    long = lake.recordings.filter(~is_short)["recording"].implode()
    quick = best_first.lazy().filter(~pl.col("recording").is_in(long))
    rows = quick.head(MAX_EXAMPLES_TRIED).collect()
    for patient, *place in rows["patient", "recording", "stretch"].iter_rows():
        for arguments, stretch in numbered(lake, table, patient):
            if [stretch["recording"], stretch["stretch"]] == place:
                yield arguments
                return
