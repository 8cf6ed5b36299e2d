"""The wide table: one row a patient, for R and SPSS."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from cohort.export.names import Names
from cohort.export.sheet import COVARIATE, Sheet
from cohort.lake.by_recording import ByRecording
from cohort.lake.snapshot import Snapshot
from cohort.leads import in_profile_order
from cohort.phases import INFLATION_PHASES, PHASES, REST, STEADY_PHASES, STRESS
from cohort.stats.declare import CohortInputs
from cohort.stats.designs.manifest import STRETCH_KEYS, measured_stretches
from cohort.stats.indices import in_index_order
from cohort.tables import table_named
from cohort.tables.declare import GROUP, PATIENT, Column
from cohort.tables.designs import DIFFERENCES, LEVELS
from cohort.tables.findings import FINDINGS
from cohort.tables.measures import INDICES, MEASURES
from cohort.tables.occlusion import INDEX_UNIT
from cohort.tables.outcomes import outcome_columns

WIDE = "patients"

_INTERVALS = tuple(c for c in MEASURES.columns if c.name in ("rr_ms", "pr_ms", "qt_ms"))
_INDEX_UNITS = {index: column.unit for index, column in outcome_columns().items()}
_FIRST_OCCLUSION = pl.col("episode").str.ends_with("#1")


@dataclass(frozen=True)
class _Long:
    """Rows of which a patient has one for each value of the keys."""

    prefix: str
    rows: pl.LazyFrame
    keys: Sequence[str]
    values: Sequence[Column]
    scope: str


def wide_sheet(lake: Snapshot) -> Sheet:
    stretches = lake.table("stretches").collect()
    about, columns = _about_patients(stretches, lake.covariates)
    names = Names()
    series = list(about)
    for long in _sources(lake, stretches):
        for column, values in _spread(long, about["patient"]):
            columns.append(column)
            series.append(values)
    series = [s.cast(pl.Int8) if s.dtype == pl.Boolean else s for s in series]  # SPSS has no truth
    columns = [
        replace(column, name=names.variable(column.name), dtype=values.dtype)
        for column, values in zip(columns, series, strict=True)
    ]
    rows = pl.DataFrame([s.alias(c.name) for s, c in zip(series, columns, strict=True)])
    return Sheet(WIDE, rows.lazy(), columns)


def _about_patients(
    stretches: pl.DataFrame, covariates: Sequence[str]
) -> tuple[pl.DataFrame, list[Column]]:
    """Take each value from the first occlusion's row, and never from a later occlusion's."""
    values = pl.selectors.by_name("group", *covariates)
    leading = values.sort_by(pl.col("phase") != "occlusion", maintain_order=True).first()
    by_patient = stretches.group_by("patient", maintain_order=True)
    general = values.filter(~pl.col("phase").is_in(INFLATION_PHASES))
    first, given = by_patient.agg(leading), by_patient.agg(general.drop_nulls().unique())
    for name in first.columns[1:]:
        agreed = given[name].list.first().set(given[name].list.len() != 1, None)
        first = first.with_columns(first[name].fill_null(agreed))
    further = [Column(name, None, f"{COVARIATE[:-1]}, headed `{name}`.") for name in covariates]
    return first, [PATIENT, GROUP, *further]


def _sources(lake: Snapshot, stretches: pl.DataFrame) -> Iterator[_Long]:
    def of_occlusion(prefix: str, table: str, keys: Sequence[str], *values: str) -> _Long:
        rows = lake.table(table).filter(_FIRST_OCCLUSION)
        declared = [column for column in table_named(table).columns if column.name in values]
        if table == "changes":
            return _Long(prefix, rows.filter("is_end"), keys, declared, "first occlusion's end")
        return _Long(prefix, rows, keys, declared, "first occlusion")

    lengths = lake.table("episodes").with_columns(duration_s=pl.col("end_s") - pl.col("start_s"))
    length = Column("duration_s", pl.Float64, "How long the artery was closed.", "s")
    yield _Long("occlusion", lengths.filter(_FIRST_OCCLUSION), (), [length], "first occlusion")
    yield of_occlusion("", "changes", ("index", "lead"), "delta", "ratio")
    yield of_occlusion("classifier", "classifier_predictions", (), "predicted", "probability")
    yield of_occlusion("onset", "onsets", ("index",), "detected", "delay_s")

    own_phases = [phase for phase in lake.settings.design.phases if phase not in PHASES]
    for phase in (*STEADY_PHASES, STRESS, *own_phases):
        first = stretches.filter(phase=phase).unique("patient", keep="first", maintain_order=True)
        if first.is_empty():
            continue
        scope = f"first {phase} stretch"
        if phase in STEADY_PHASES:
            yield _medians(lake, first, phase, scope)
        for table, keys in (
            ("hrv", ()),
            ("modulation", ("series",)),
            ("raz", ("lead",)),
            ("stress", ()),
            ("resting", ()),
        ):
            rows = lake.table(table).join(first.lazy(), on=["recording", "stretch"], how="semi")
            values = [c for c in table_named(table).own_columns if c.name not in keys]
            yield _Long(phase if table == phase else f"{phase}_{table}", rows, keys, values, scope)
        rows = lake.table(FINDINGS.name).join(first.lazy(), on=STRETCH_KEYS, how="semi")
        met = [column for column in FINDINGS.columns if column.name == "met"]
        yield _Long(phase, rows, ("finding", "territory"), met, scope)
    yield from _of_design(lake)


def _of_design(lake: Snapshot) -> Iterator[_Long]:
    """Yield what `effects` is fitted to: each patient's mean level, and their differences."""
    if not lake.has_rows(LEVELS.name):
        return
    phases = lake.settings.design.phases
    inputs = CohortInputs(lake.table, lake.settings, lake.covariates, lake._as_stored, lake._pieces)
    stretches = measured_stretches(inputs, ())
    for phase in dict.fromkeys((*phases, REST)):
        own = stretches.filter(phase=phase)
        if own.is_empty():
            continue
        # Only a crossover, whose patients are in several groups, needs the group in the names.
        is_crossover = own["patient", "group"].n_unique() > own["patient"].n_unique()
        keys = [*["group"] * is_crossover, "index", "lead"]
        levels = inputs.stream(LEVELS.name).drop("patient", "group").join(own.lazy(), STRETCH_KEYS)
        tables = [(LEVELS, levels.group_by("patient", *keys).agg(pl.mean("level")), ["level"])]
        if phase in phases[1:]:
            rows = lake.table(DIFFERENCES.name).filter(phase=phase)
            tables.append((DIFFERENCES, rows, ["difference", "ratio"]))
        for table, rows, names in tables:
            values = [column for column in table.columns if column.name in names]
            scope = f"mean of the patient's {phase} stretches"
            yield _Long(phase, rows.with_columns(pl.col(keys).fill_null("")), keys, values, scope)


def _medians(lake: Snapshot, first: pl.DataFrame, phase: str, scope: str) -> _Long:
    """Each index's median over the usable beats, file by file, as medians do not stream."""
    values = (*INDICES, *_INTERVALS)
    names = [column.name for column in values]
    spans = first.select("recording", "patient", "start_s", "end_s")
    wanted = set(spans["recording"])
    inside = pl.col("time_s").is_between(
        pl.col("start_s").fill_null(-float("inf")), pl.col("end_s").fill_null(float("inf"))
    )

    def medians(rows: pl.DataFrame) -> pl.DataFrame:
        beats = rows.lazy().filter("usable").join(spans.lazy(), on="recording").filter(inside)
        return beats.group_by("patient", "lead").agg(pl.col(names).median()).collect()

    reader = ByRecording.of(lake, [MEASURES.name])
    pieces = [medians(pl.DataFrame(schema=MEASURES.schema))]
    for sharing in reader.in_file_order(MEASURES.name):
        if own := [reader.rows(MEASURES.name, name) for name in sharing if name in wanted]:
            pieces.append(medians(pl.concat(own)))
    rows = pl.concat(pieces).lazy()
    return _Long(phase, rows, ("lead",), values, f"{scope}, as the median of the usable beats")


def _spread(long: _Long, patients: pl.Series) -> Iterator[tuple[Column, pl.Series]]:
    """Yield a column for each value and key. One that no patient has is left out."""
    wanted = ("patient", *long.keys, *(column.name for column in long.values))
    rows = long.rows.select(wanted).collect(engine="streaming")
    rows = rows.with_columns(pl.col("patient").cast(pl.Enum(patients)).to_physical())
    cells = rows.partition_by(long.keys, as_dict=True) if long.keys else {(): rows}
    orders = {"lead": in_profile_order, "index": in_index_order}
    ranks = [
        {value: rank for rank, value in enumerate(orders.get(key, sorted)(rows[key].unique()))}
        for key in long.keys
    ]
    in_order = sorted(cells, key=lambda cell: [r[v] for r, v in zip(ranks, cell, strict=True)])
    blank = pl.Series(dtype=pl.UInt32).clear(patients.len())
    for column in long.values:
        for cell in in_order:
            own = cells[cell]
            if own[column.name].count():
                places = blank.clone().scatter(own["patient"], range(own.height))
                yield _described(long, column, cell), own[column.name].gather(places)


def _described(long: _Long, column: Column, cell: Sequence[str]) -> Column:
    named = dict(zip(long.keys, cell, strict=True))
    where = "".join(f", {key} {value}" for key, value in named.items() if value)
    truth = " 1 is true and 0 false." if column.dtype == pl.Boolean else ""
    return Column(
        "_".join(filter(None, (long.prefix, column.name, *cell))),
        column.dtype,
        f"{column.meaning}{truth} For the {long.scope}{where}.",
        _INDEX_UNITS.get(named["index"], "") if column.unit == INDEX_UNIT else column.unit,
    )
