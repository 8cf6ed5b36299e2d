"""Recovery after real occlusions, and after decays imposed on real control series."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import cohort
from benchmarks.validation import markdown_table
from cohort.settings import Settings
from cohort.stats.declare import EpisodeInputs, Side
from cohort.stats.recovery.episodes import episode_recovery
from cohort.tables.recovery import RECOVERY

ST, CHANGE_UV = "st_j60_uv", 200.0
START_S, PLATEAU_S, END_S, FOLLOWED_S = 40.0, 100.0, 150.0, 120.0


def imposed_decays(data: Path, half_time_s: float, change_uv: float = CHANGE_UV) -> pl.DataFrame:
    """Return the ST rows of ``recovery`` for a change that is added to each long enough control."""
    manifest = pl.read_csv(data / "staff3/series.csv").filter(phase="control")
    time_s, found = pl.col("time_s"), []
    grown = ((time_s - START_S) / (PLATEAU_S - START_S)).clip(0, 1)
    added = change_uv * grown * 0.5 ** ((time_s - END_S).clip(0) / half_time_s)
    for path in manifest["path"]:
        beats = pl.read_parquet(data / "staff3" / path, columns=["time_s", "lead", ST])
        if beats["time_s"].max() >= END_S + FOLLOWED_S:
            occlusion = Side(START_S, END_S, beats.with_columns(pl.col(ST) + added), pl.DataFrame())
            found.append(
                episode_recovery(EpisodeInputs(occlusion, None, Settings()))[RECOVERY].frame()
            )
    return pl.concat(found)


def _quartiles(values: list[float | None], scale: float = 1.0) -> str:
    texts = ("not reached" if value is None else f"{scale * value:.1f}" for value in values)
    return "{} [{}, {}]".format(*texts)


def section(data: Path) -> str:
    with TemporaryDirectory() as folder:
        settings = {"classifier.indices": "", "groups.resamples": 100}
        lake = cohort.run(data / "staff3/series.csv", folder, settings=settings, report=False)
        groups = lake.table("recovery_groups").filter(pl.col("lead").is_null()).collect()
    parts = ("median", "q1", "q3")
    real = [
        (
            f"`{row['index']}`",
            row["group"] or "all",
            f"{row['n_halved']} of {row['n_timed']}",
            _quartiles([row[f"half_time_{part}_s"] for part in parts]),
            _quartiles([row[f"remaining_share_{part}"] for part in parts], 100),
        )
        for row in groups.filter(pl.col("pooled") | (pl.col("index") == ST)).rows(named=True)
    ]
    imposed = []
    for half_time_s in (3, 10, 30):
        rows = imposed_decays(data, half_time_s)
        times_s = rows["half_time_s"].drop_nulls()
        quartiles = _quartiles(np.quantile(times_s, (0.5, 0.25, 0.75)).tolist())
        imposed.append((str(half_time_s), f"{len(times_s)} of {rows.height}", quartiles))
    unchanged = imposed_decays(data, 10, change_uv=0)
    by_chance = unchanged["remaining_share"].count() / unchanged.height
    return "\n\n".join(
        [
            "## Recovery",
            "`python -m benchmarks.validate recovery`. The 83 real occlusions of the STAFF III "
            "series, each in the lead that changed most and followed for up to 120 s. Values are "
            "the median [quartiles]. No reference exists for these times.",
            markdown_table(
                ("index", "group", "got halfway", "half time (s)", "remaining (%)"), real
            ),
            f"A {CHANGE_UV:g} µV ST change with an exponential decay, imposed on every lead of the "
            f"real control series. Without a change, {by_chance:.1%} of leads count as changed.",
            markdown_table(("imposed half time (s)", "leads timed", "found (s)"), imposed),
        ]
    )
