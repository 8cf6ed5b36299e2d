"""What a recording's edits do to its numbers."""

from collections.abc import Iterator, Mapping

import polars as pl

from cohort.phases import OCCLUSION
from cohort.report.wording import index_name, index_unit, lead_name
from cohort.settings import Settings
from cohort.stats.declare import EpisodeInputs, Side
from cohort.stats.indices import in_index_order
from cohort.stats.occlusion.changes import BEAT_CHANGES
from cohort.tables.designs import LEVELS
from cohort.tables.hfqrs import HFQRS
from cohort.tables.measures import MEASURES
from cohort.tables.occlusion import CHANGES
from cohort.tables.st_episodes import ST_BURDEN
from cohort.viewer.beat_tables import Json

MAX_VALUES = 60
#: A smaller change of a value, over the sum of old and new, would not show in five digits.
MIN_SHARE = 5e-5
_KEYS = ("stretch", "lead", "index", "is_delta")

Tables = Mapping[str, pl.DataFrame]


def moved_numbers(
    before: Tables, after: Tables, lead: str, stretches: pl.DataFrame, settings: Settings
) -> Json:
    """Return the counts, Δ and levels that differ. Those of ``lead`` come first."""
    occlusions = stretches.filter(phase=OCCLUSION)
    values = (
        pl.concat([*_deltas(tables, occlusions, settings), _levels(tables)])
        for tables in (before, after)
    )
    moved = _moved_values(*values, lead=lead)
    phases = dict(stretches["stretch", "phase"].rows()) if stretches.height > 1 else {}
    rows = _moved(_counts(before), _counts(after))
    for row in moved.head(MAX_VALUES).iter_rows(named=True):
        is_plain = row["is_delta"] and occlusions.height == 1
        where = (
            row["lead"] and lead_name(row["lead"]),
            None if is_plain else phases.get(row["stretch"]),
        )
        rows.append(
            {
                "name": "Δ " * row["is_delta"] + index_name(row["index"]),
                "where": ", ".join(filter(None, where)),
                "unit": index_unit(row["index"]),
                "before": row["value"],
                "after": row["value_after"],
            }
        )
    return {"rows": rows, "n_more": max(moved.height - MAX_VALUES, 0)}


def moved_episodes(before: Tables, after: Tables) -> list[Json]:
    return _moved(_episodes(before), _episodes(after))


def _moved(before: Mapping[str, float], after: Mapping[str, float]) -> list[Json]:
    names = [name for name in before if before[name] != after[name]]
    return [{"name": name, "before": before[name], "after": after[name]} for name in names]


def _episodes(tables: Tables) -> dict[str, float]:
    """Sum up all leads and stretches."""
    rows = tables.get("st_burden", ST_BURDEN.schema.to_frame()).filter(pl.col("lead").is_null())
    n_episodes, minutes = rows["n_episodes", "episode_min"].sum().row(0)
    return {
        "ST episodes, lead by lead": len(tables.get("st_episodes", ())),
        "Ischemic episodes": n_episodes,
        "Ischemic minutes": minutes,
    }


def _counts(tables: Tables) -> dict[str, float]:
    labels = tables["beats"]["label"] if "beats" in tables else pl.Series(dtype=pl.String)
    return {"Beats": labels.len(), "Normal beats": int((labels == "normal").sum())}


def _levels(tables: Tables) -> pl.DataFrame:
    rows = tables.get(LEVELS.name, LEVELS.schema.to_frame())
    return rows.select(*_KEYS[:-1], is_delta=False, value=pl.col("level").cast(pl.Float64))


def _deltas(tables: Tables, occlusions: pl.DataFrame, settings: Settings) -> Iterator[pl.DataFrame]:
    """Yield Δ at each occlusion's end, which rests on no other recording."""
    for stretch, start_s, end_s in occlusions["stretch", "start_s", "end_s"].iter_rows():
        measures = tables.get(MEASURES.name, MEASURES.schema.to_frame()).drop("recording")
        side = Side(start_s, end_s, measures, HFQRS.frame({}))
        ends = BEAT_CHANGES.run(EpisodeInputs(side, None, settings))[CHANGES].frame()
        ends = ends.filter("is_end").with_columns(stretch=pl.lit(stretch, pl.Int32), is_delta=True)
        yield ends.select(*_KEYS, value="delta")


def _moved_values(before: pl.DataFrame, after: pl.DataFrame, *, lead: str) -> pl.DataFrame:
    rows = before.join(after, _KEYS, "full", suffix="_after", nulls_equal=True, coalesce=True)
    old, new = pl.col("value"), pl.col("value_after")
    share = (new - old).abs() / (old.abs() + new.abs())
    is_moved = (old.is_null() != new.is_null()) | (share.fill_nan(0) > MIN_SHARE)
    order = pl.col("index").cast(pl.Enum(in_index_order(rows["index"])))
    return rows.filter(is_moved).sort(
        pl.col("lead").fill_null(lead) != lead, ~pl.col("is_delta"), order, *_KEYS
    )
