"""How a table is declared, and how rows are made to fit it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import polars as pl

from cohort.phases import PHASES
from cohort.registry import by_unique_name
from cohort.tables.rows import Rows


@dataclass(frozen=True)
class Column:
    name: str
    dtype: Any
    meaning: str
    unit: str = ""


RECORDING = Column("recording", pl.String, "The recording's path without its extension.")
STRETCH = Column("stretch", pl.Int32, "The stretch's number within its recording, from 0.")
PATIENT = Column("patient", pl.String, "The patient, as typed in the manifest.")
EPISODE = Column("episode", pl.String, "The patient, `#` and the occlusion's number, from 1.")
GROUP = Column("group", pl.String, "The manifest's group.")
PHASE = Column(
    "phase", pl.String, f"`{'`, `'.join(PHASES)}`, or a name in the setting `design.phases`."
)
LEAD = Column("lead", pl.String, "The lead.")
INDEX = Column("index", pl.String, "The index, as its column is named, such as `st_j60_uv`.")

#: The columns that open each kind of table. The engine fills them, so analyses leave them out.
IDENTITY = {
    "recording": (RECORDING,),
    "stretch": (RECORDING, STRETCH, PATIENT, GROUP, PHASE),
    "episode": (PATIENT, EPISODE, GROUP, RECORDING),
    "cohort": (),
}


@dataclass(frozen=True)
class Outcomes:
    """The columns of a table that go into ``levels``, and so get differences and effects.

    The table's ``lead`` and ``usable`` count if it has them. Rows with ``time_s`` are summarised
    over each stretch. Any other table has one row for each stretch and lead.
    """

    columns: tuple[str, ...]
    """Numbers, or booleans, which count as 0 and 1."""
    prefix: str = ""
    """Goes before each column's name, where another table has an outcome of that name."""
    by: tuple[str, tuple[str, ...]] | None = None
    """A further key and its values. Each value opens the names of its own indices."""


@dataclass(frozen=True, eq=False)
class Table:
    """A table's name, columns and meaning."""

    name: str
    rows: str
    """What there is a row for."""
    of: Literal["recording", "stretch", "episode", "cohort"]
    """What its rows belong to, which decides its identity columns."""
    own_columns: tuple[Column, ...]
    covariates: bool = False
    """Whether the manifest's further columns are joined to it when it is read."""
    outcomes: Outcomes | None = None

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return IDENTITY[self.of] + self.own_columns

    def __post_init__(self) -> None:
        by_unique_name(f"{self.name} column", ((column.name, column) for column in self.columns))

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    @cached_property
    def own_schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.own_columns})

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        """The same as ``own_schema``, and quicker to look up."""
        return dict(self.own_schema)

    @cached_property
    def no_rows(self) -> Rows:
        return Rows(self.dtypes, {}, 0)

    def of_columns(self, columns: Mapping[str, Any]) -> Rows:
        """Make rows of equally long arrays, lists or ``Coded`` texts, without identity columns.

        NaN and infinity are stored as null, and so is a column that is left out.
        """
        if not columns.keys() <= self.dtypes.keys():
            unknown = ", ".join(name for name in columns if name not in self.dtypes)
            raise KeyError(f"Table {self.name} declares no column {unknown}")
        return Rows(self.dtypes, columns, len(next(iter(columns.values()), ())))

    def of_dicts(self, rows: Iterable[Mapping[str, Any]]) -> Rows:
        """Make a few rows of dictionaries, as ``of_columns`` does of columns."""
        listed = list(rows)
        if len(listed) == 1:
            columns = {name: [value] for name, value in listed[0].items()}
        else:
            names = dict.fromkeys(name for row in listed for name in row)
            columns = {name: [row.get(name) for row in listed] for name in names}
        made = self.of_columns(columns)
        made.height = len(listed)
        return made

    def frame(self, columns: Mapping[str, Any]) -> pl.DataFrame:
        """Do as ``of_columns``, for a table of the whole cohort."""
        return self.of_columns(columns).frame() if columns else pl.DataFrame(schema=self.own_schema)

    def from_rows(self, rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
        """Do as ``of_dicts``, for a table of the whole cohort."""
        return self.of_dicts(rows).frame()

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Give a query's result the declared order and types, as ``frame`` does."""
        return self.frame(frame.to_dict())

    def own_rows(self, stored: pl.DataFrame, stretch: int | None = None) -> Rows:
        """Return a recording's stored rows as their analysis gave them for one stretch."""
        if self.of == "stretch" and stretch is not None:
            stored = stored.filter(stored["stretch"] == stretch)
        # A column that an earlier release did not write is null.
        own = {column.name: column for column in stored if column.name in self.dtypes}
        return Rows(self.dtypes, own, stored.height)
