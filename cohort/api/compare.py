"""Two versions side by side: what went in differently, and how far the results moved."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from cohort.lake.snapshot import Snapshot
from cohort.settings.values import as_typed
from cohort.stats.designs.versions import MOVES, moves, side_by_side
from cohort.tables import all_tables, table_named
from cohort.tables.designs import EFFECTS
from cohort.tables.study import CORRECTIONS, RECORDINGS, STRETCHES

#: They have a row for each beat or so, and are compared only when named. `levels` sums them up.
_LONG_TABLES = frozenset(
    ("beats", "measures", "hfqrs", "onset_scores", "modulation_spectra", "median_beats")
)
#: They hold no result, but what went in and what was said about it.
_INPUT_TABLES = frozenset(
    (
        *("recordings", "channels", "annotations", "stretches", "episodes", "corrections"),
        *("events", "electrodes", "exclusions", "warnings", "effects_left_out", "review_queue"),
    )
)


class Comparison:
    """What ``Lake.compare`` returns. A change is version ``b`` less version ``a``."""

    def __init__(self, a: Snapshot, b: Snapshot, tables: str | Sequence[str] | None = None) -> None:
        self.a = a
        """The version that is compared with."""
        self.b = b
        """The version whose ``compare`` was called."""
        if tables is None:
            tables = [n for n in all_tables() if n not in _LONG_TABLES | _INPUT_TABLES]
        names = [tables] if isinstance(tables, str) else tables
        self._tables = [table_named(name) for name in dict.fromkeys(names)]

    @cached_property
    def settings(self) -> pl.DataFrame:
        """Each ``setting`` that differs, as typed in ``a`` and ``b``, and each software version."""
        a, b = map(_settings, (self.a, self.b))
        rows = [(key, a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key)]
        return pl.DataFrame(rows, dict.fromkeys(("setting", "a", "b"), pl.String), orient="row")

    @cached_property
    def recordings(self) -> pl.DataFrame:
        """Each ``recording`` that differs, and the ``change``.

        That is ``added``, ``removed``, ``status``, ``samples``, ``stretches``, ``covariates`` or
        ``corrections``.
        """
        found = [
            pl.DataFrame({"recording": pl.Series(sorted(names), dtype=pl.String)}).with_columns(
                change=pl.lit(change)
            )
            for change, names in _changed_recordings(self.a, self.b)
        ]
        return pl.concat(found)

    @cached_property
    def results(self) -> pl.DataFrame:
        """How far each ``table``, ``column`` and ``index`` moved, in its ``unit``.

        ``n_both``, ``n_only_a`` and ``n_only_b`` count the values, and ``n_changed`` those of both
        that differ. Over those of both, numbers have ``mean_change``, ``mean_abs_change``,
        ``max_abs_change`` and ``relative_change``: the mean absolute change over the mean absolute
        value in ``a``. A table that both versions hold in the very same files has no rows.
        """
        found = (
            moves(table, *(lake._as_stored(table.name) for lake in (self.a, self.b)))
            for table in self._tables
            if _files(self.a, table.name) != _files(self.b, table.name)
        )
        return pl.concat([pl.DataFrame(schema=MOVES), *found])

    @cached_property
    def conclusions(self) -> pl.DataFrame:
        """The effects that are tested in both versions, and pass the corrected test in only one.

        So are those that pass in both with opposite signs. The level is 1 less ``b``'s
        ``groups.confidence``.
        """
        level = round(1 - self.b.settings.groups.confidence, 10)
        passes_a, passes_b = (pl.col(f"p_corrected_{side}") <= level for side in "ab")
        turns = passes_a & passes_b & (pl.col("estimate_a") * pl.col("estimate_b") < 0)
        keys = ("outcome", "phase", "term", "contrast", "lead", "index")
        values = (f"{name}_{side}" for name in ("estimate", "p_corrected") for side in "ab")
        rows = self.table(EFFECTS.name).filter((passes_a != passes_b) | turns)
        return rows.select(*keys, *values).collect()

    def table(self, name: str) -> pl.LazyFrame:
        """Return one table of both versions, row by row.

        Parameters
        ----------
        name
            The table's name.

        Returns
        -------
        polars.LazyFrame
            The columns that say what a row is about. Each other one comes with ``_a``, with ``_b``
            and, if it is a number, with ``_change``. A row that one version lacks is null there.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> levels = lake.compare(lake).table("levels")
        >>> levels.collect()["level_change"].abs().max()
        0.0
        """
        return side_by_side(table_named(name), self.a.table(name), self.b.table(name))

    def __repr__(self) -> str:
        moved = self.results.filter(pl.sum_horizontal("n_changed", "n_only_a", "n_only_b") > 0)
        return (
            f"Version {self.a.version} (a) and version {self.b.version} (b)\n"
            f"Settings that differ: {', '.join(self.settings['setting']) or 'none'}\n"
            f"Recordings that differ: {self.recordings['recording'].n_unique():,}\n"
            f"Tables that moved: {', '.join(dict.fromkeys(moved['table'])) or 'none'}\n"
            f"Effects whose conclusion differs: {self.conclusions.height:,}"
        )


def _settings(lake: Snapshot) -> dict[str, str]:
    run = lake.provenance
    software = {f"software.{name}": version for name, version in run["software"].items()}
    values = {"preset": run["preset"], **run["settings"], **software}
    return {key: _typed(value) for key, value in values.items()}


def _typed(value: Any) -> str:
    if isinstance(value, float) and float(as_typed(value)) != value:
        return repr(value)
    return as_typed(tuple(value) if isinstance(value, list) else value)


def _files(lake: Snapshot, table: str) -> list[Any]:
    members = lake._members.filter(pl.col("table_name") == table)
    return members.sort("path")["path", "recordings"].rows()


def _changed_recordings(a: Snapshot, b: Snapshot) -> Iterator[tuple[str, set[str]]]:
    def differing(rows_a: pl.LazyFrame, rows_b: pl.LazyFrame) -> set[str]:
        both = [rows.unique() for rows in (rows_a, rows_b)]
        rows = pl.concat(both, how="diagonal_relaxed").collect()
        return set(rows.filter(rows.is_unique())["recording"]) & names_a & names_b

    def columns(lake: Snapshot, table: str, names: Sequence[str]) -> pl.LazyFrame:
        return lake.table(table).select(pl.selectors.by_name(names))

    names_a, names_b = (set(lake.table(RECORDINGS.name).collect()["recording"]) for lake in (a, b))
    yield "added", names_b - names_a
    yield "removed", names_a - names_b
    status, samples = (
        differing(*(columns(lake, RECORDINGS.name, ["recording", name]) for lake in (a, b)))
        for name in ("status", "content_hash")
    )
    yield "status", status
    yield "samples", samples - status
    named = STRETCHES.schema.names()
    stretches = differing(*(columns(lake, STRETCHES.name, named) for lake in (a, b)))
    yield "stretches", stretches
    further = (columns(lake, STRETCHES.name, [*named, *lake.covariates]) for lake in (a, b))
    yield "covariates", differing(*further) - stretches
    yield "corrections", differing(*map(_corrections, (a, b)))


def _corrections(lake: Snapshot) -> pl.LazyFrame:
    """Return what the corrections do, with a patient's own under each of their recordings."""
    rows = lake.table(CORRECTIONS.name).drop("reason")
    owners = lake.table(STRETCHES.name).select("patient", own="recording")
    rows = rows.join(owners, on="patient", how="left")
    return rows.with_columns(recording=pl.coalesce("recording", "own")).drop("own", "patient")
