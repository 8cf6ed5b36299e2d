"""A user's own indices: checks the request, and presents the tables."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, Literal, NoReturn

import cloudpickle
import polars as pl

from cohort.analyses.own.calls import IDENTITY, Function
from cohort.engine.cohort_tables import cohort_statistics
from cohort.engine.episode_keys import episode_statistics
from cohort.engine.own_run import ReturnedTables, run_own
from cohort.engine.own_task import VALUES, Request
from cohort.errors import JobError, suggestion
from cohort.lake.snapshot import Snapshot
from cohort.leads import LOOP, ORTHOGONAL, derivations
from cohort.stats.declare import CohortInputs
from cohort.stats.results import stacked
from cohort.tables import table_named
from cohort.tables.designs import LEVELS
from cohort.tables.pieces import Piece, pieces_of_query

_EPISODE_TABLES = [t.name for s in episode_statistics() if s.own_indices for t in s.tables]
_STATISTIC_OF = {t.name: s for s in cohort_statistics() if s.own_indices for t in s.tables}
OWN_TABLES = (VALUES, LEVELS.name, *_EPISODE_TABLES, "exclusions", *_STATISTIC_OF)
#: The lake's own, which statistics and figures read beside the others.
STUDY_TABLES = ("recordings", "stretches", "episodes", "electrodes")


class OwnIndices(Snapshot):
    """What ``Lake.map_beats`` and ``Lake.map_recordings`` return. ``cohort.plot`` can draw it."""

    def __init__(self, lake: Snapshot, returned: ReturnedTables) -> None:
        super().__init__(lake._files, lake._members, lake.provenance, lake.version)
        self._returned = returned
        self._computed: dict[str, pl.DataFrame] = {}

    @property
    def tables(self) -> list[str]:
        """The names of the tables that have rows."""
        return [name for name in (*OWN_TABLES, *STUDY_TABLES) if self.has_rows(name)]

    def has_rows(self, name: str) -> bool:
        """Whether a table has any rows.

        Parameters
        ----------
        name
            The table's name.

        Returns
        -------
        bool
            False also for a table that own indices do not have.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> own = lake.map_recordings(lambda recording: recording.duration_s, name="duration_s")
        >>> own.has_rows("values"), own.has_rows("changes")
        (True, False)
        """
        known = name in (*OWN_TABLES, *STUDY_TABLES)
        return known and self.table(name).head(1).collect().height > 0

    @property
    def indices(self) -> list[str]:
        """The names of the columns that the function returned."""
        return [name for name in self.table(VALUES).collect_schema() if name not in IDENTITY]

    def table(self, name: str) -> pl.LazyFrame:
        """Return the function's own rows, or one of the lake's tables made from them.

        Parameters
        ----------
        name
            ``values`` for the function's rows, ``changes``, ``profiles``, ``regions``,
            ``time_courses``, ``responses``, ``comparisons``, ``levels``, ``differences``,
            ``effects``, or the ``exclusions`` that explain what ``changes`` and ``levels`` lack.

        Returns
        -------
        polars.LazyFrame
            The same columns as the lake's table of that name.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> own = lake.map_recordings(lambda recording: recording.duration_s, name="duration_s")
        >>> own.table("values").collect().columns
        ['recording', 'patient', 'duration_s']
        """
        if name in STUDY_TABLES:
            return super().table(name)
        if name not in OWN_TABLES:
            raise JobError(f"Own indices have no table {name!r}. {suggestion(name, OWN_TABLES)}")
        if name in _STATISTIC_OF:
            return self._cohort_table(name).lazy()
        rows = self._returned.scan(name)
        if name == VALUES or not table_named(name).covariates:
            return rows
        return self._with_covariates(rows, table_named(name))

    def _without_covariates(self, name: str) -> pl.LazyFrame:
        return self.table(name).select(table_named(name).schema.names())

    def _pieces(self, name: str, columns: Sequence[str]) -> Iterator[Piece]:
        return pieces_of_query(self._without_covariates(name), columns)

    def _cohort_table(self, name: str) -> pl.DataFrame:
        if name not in self._computed:
            statistic = _STATISTIC_OF[name]
            inputs = CohortInputs(self.table, self.settings, self.covariates)
            found = statistic.run(inputs) if self.has_rows(statistic.reads[0].name) else {}
            for own in statistic.tables:
                rows = found.get(own, own.frame({}))
                self._computed[own.name] = stacked(
                    own, [rows] if isinstance(rows, pl.DataFrame) else rows
                )
        return self._computed[name]

    def __reduce__(self) -> NoReturn:
        raise TypeError("Own indices last only as long as Python. Save a table with sink_parquet.")

    def __repr__(self) -> str:
        return f"Own indices: {', '.join(self.indices) or 'none'}\nTables: {', '.join(OWN_TABLES)}"


def map_function(
    lake: Snapshot,
    function: Function,
    of: Literal["beat", "recording"],
    client: Any,
    name: str | None,
    amplitude: bool | Collection[str],
    leads: Sequence[str] | None = None,
) -> OwnIndices:
    """Do the work of ``Lake.map_beats`` and ``Lake.map_recordings``."""
    own_name = getattr(function, "__name__", "")
    amplitude = [amplitude] if isinstance(amplitude, str) else amplitude
    name = name or (own_name if own_name.isidentifier() else "value")
    request = Request(_pickled(function), name, of, _checked_leads(lake, leads), amplitude)
    result = OwnIndices(lake, run_own(lake, request, client))
    for index in () if isinstance(amplitude, bool) else amplitude:
        if result.indices and index not in result.indices:
            hint = suggestion(index, result.indices)
            raise JobError(f"amplitude names {index!r}, which the function never returned. {hint}")
    return result


def _pickled(function: Function) -> bytes:
    if not callable(function):
        raise JobError(f"Give a function, not a {type(function).__name__}.")
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise JobError(
            f"Your function cannot be sent to a worker: {error}. "
            "It must not use an open file, a lock, a connection or a dask client from outside it."
        ) from None


def _checked_leads(lake: Snapshot, leads: Sequence[str] | None) -> list[str] | None:
    if leads is None:
        return None
    recorded = lake.table("channels").filter("analysed").select("lead").unique().collect()["lead"]
    known = [*recorded.sort(), *derivations(recorded, lake.settings.leads.transform)]
    known += [LOOP] * (set(ORTHOGONAL) <= set(known))
    wanted = [leads] if isinstance(leads, str) else list(leads)
    for lead in wanted:
        if lead not in known:
            raise JobError(f"These recordings have no lead {lead!r}. {suggestion(lead, known)}")
    return wanted
