"""What a job asks for: recordings, their stretches, the episodes they form, and corrections."""

import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import starmap
from math import inf
from typing import Any, Literal, TypeVar

import polars as pl

from cohort.phases import CONTROL, OCCLUSION, RECOVERY
from cohort.settings import Settings
from cohort.tables import all_tables

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Source:
    """Where a recording is, and what its file cannot say about itself."""

    recording: str
    """Its id: the path as the manifest or folder gives it, without the extension."""
    url: str
    kind: Literal["signal", "series"] = "signal"
    """``series`` is a table of per-beat indices that were measured elsewhere."""
    fs_hz: float | None = None
    unit: str | None = None
    member: int | None = None
    """Its row, from 0, in an array of many recordings."""

    @property
    def place(self) -> str:
        return place_of(self.url, self.member)

    def __repr__(self) -> str:
        return source_text(self.recording, self.url, self.kind, self.fs_hz, self.unit, self.member)


def source_text(
    recording: str, url: str, kind: str, fs_hz: float | None, unit: str | None, member: int | None
) -> str:
    """Keys hash this text, so a source that is no member keeps the one that it always had."""
    end = ")" if member is None else f", member={member})"
    return (
        f"Source(recording={recording!r}, url={url!r}, kind={kind!r}, fs_hz={fs_hz!r}, "
        f"unit={unit!r}{end}"
    )


def place_of(url: str, member: int | None) -> str:
    """Return a text that tells a recording from the others in its file."""
    return url if member is None else f"{url}#{member}"


@dataclass(frozen=True, slots=True)
class NotTaken:
    """The files of one kind that a folder holds and that are no recordings, for one reason."""

    kind: str
    """Their extension."""
    reason: str
    count: int
    example: str


@dataclass(frozen=True, slots=True)
class Stretch:
    """One row of a manifest. ``None`` for a time means that end of the recording."""

    recording: str
    stretch: int
    """Its number among the stretches of its recording, from 0."""
    patient: str
    phase: str
    group: str | None = None
    start_s: float | None = None
    end_s: float | None = None


def stretch_text(row: Sequence[Any]) -> str:
    """Return the ``repr`` of the stretch with these fields, which keys hash, without making it."""
    recording, stretch, patient, phase, group, start_s, end_s = row
    return (
        f"Stretch(recording={recording!r}, stretch={stretch}, patient={patient!r}, "
        f"phase={phase!r}, group={group!r}, start_s={start_s!r}, end_s={end_s!r})"
    )


SOURCE_SCHEMA: dict[str, Any] = dict.fromkeys(("recording", "url", "kind"), pl.String)
SOURCE_SCHEMA |= {"fs_hz": pl.Float64, "unit": pl.String, "member": pl.Int64}
STRETCH_SCHEMA: dict[str, Any] = {"recording": pl.String, "stretch": pl.Int32}
STRETCH_SCHEMA |= dict.fromkeys(("patient", "phase", "group"), pl.String)
STRETCH_SCHEMA |= {"start_s": pl.Float64, "end_s": pl.Float64}


class Columns(Sequence[T]):
    """Stands for a tuple of sources or stretches. Each is made only when it is asked for."""

    def __init__(self, kind: Callable[..., T], rows: pl.DataFrame) -> None:
        self._kind = kind
        self.rows = as_rows(rows, SOURCE_SCHEMA if kind is Source else STRETCH_SCHEMA)

    def __len__(self) -> int:
        return self.rows.height

    def __iter__(self) -> Iterator[T]:
        return starmap(self._kind, self.rows.iter_rows())

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return Columns(self._kind, self.rows[place])
        return self._kind(*self.rows.row(range(len(self))[place]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return repr(tuple(self))


def as_rows(items: Iterable[Any] | pl.DataFrame, schema: Mapping[str, Any]) -> pl.DataFrame:
    """Return these fields of objects, or these columns of a frame. One that it lacks is null."""
    if isinstance(items, Columns):
        return items.rows
    if isinstance(items, pl.DataFrame):
        absent = (pl.lit(None).alias(name) for name in schema if name not in items.columns)
        return items.with_columns(absent).select(*schema).cast(pl.Schema(schema))
    items = list(items)
    columns = {name: [getattr(item, name) for item in items] for name in schema}
    return pl.DataFrame(columns, schema, strict=False)


@dataclass(frozen=True, slots=True)
class Surroundings:
    """What the manifest says of the time around an occlusion, in its own recording."""

    previous_end_s: float | None = None
    """The end of the last occlusion before it."""
    recovery_start_s: float | None = None
    """The start of the ``recovery`` row that follows it, if one does."""
    recovery_end_s: float | None = None
    """The end of that row, or the start of another stretch. None is the recording's end."""


@dataclass(frozen=True, slots=True)
class Episode:
    """An occlusion and the control that it is compared with."""

    occlusion: Stretch
    control: Stretch | None
    number: int
    """Its place among the patient's occlusions, from 1."""
    surroundings: Surroundings = Surroundings()

    @property
    def id(self) -> str:
        return f"{self.occlusion.patient}#{self.number}"


Action = Literal[
    "exclude", "relabel", "add", "delete", "move", "swap", "accept", "reject", "reviewed"
]
#: The ``scope`` of a correction that holds for every beat of its beat's shape.
SHAPE = "shape"
#: Keys hash a correction's text, which therefore names these only if they are set.
_LATER_FIELDS = ("mark", "to_s", "by_ms", "with_lead", "scope")


@dataclass(frozen=True, slots=True)
class Correction:
    """A reviewer's decision. An exclusion covers all that its empty fields leave open."""

    action: Action
    reason: str
    patient: str | None = None
    recording: str | None = None
    """Always set, except to exclude a whole patient."""
    lead: str | None = None
    start_s: float | None = None
    """Without ``end_s``, and for any action but ``exclude``: the time of the beat or ST episode."""
    end_s: float | None = None
    label: str | None = None
    mark: str | None = None
    to_s: float | None = None
    by_ms: float | None = None
    """In place of ``to_s``: the shift from the automatic mark."""
    with_lead: str | None = None
    scope: str | None = None

    @property
    def excludes_entirely(self) -> bool:
        return self.action == "exclude" and (self.lead, self.start_s, self.end_s) == (None,) * 3

    @property
    def reaches_analyses(self) -> bool:
        """Whether it changes something within a recording, whose results then depend on it."""
        return self.action != "reviewed" and not self.excludes_entirely

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self.__slots__}
        named = (n for n, value in values.items() if n not in _LATER_FIELDS or value is not None)
        return f"Correction({', '.join(f'{name}={values[name]!r}' for name in named)})"


@dataclass(frozen=True)
class PublishedFigure:
    """A paper's figure, and the SQL over our tables that gives ours."""

    what: str
    paper: str
    sql: str

    def query(self, table: Callable[[str], pl.LazyFrame]) -> pl.LazyFrame:
        """Plan the SQL. Only the tables that it names are opened."""
        named = set(re.findall(r"\w+", self.sql)) & all_tables().keys()
        return pl.SQLContext({name: table(name) for name in named}).execute(self.sql)


@dataclass(frozen=True)
class Job:
    """One run's whole input, already checked."""

    title: str
    settings: Settings
    sources: Sequence[Source]
    stretches: Sequence[Stretch]
    """In manifest order, which pairs occlusions with controls."""
    covariates: pl.DataFrame | None = None
    """A row for each stretch, in the same order."""
    corrections: tuple[Correction, ...] = ()
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Declared tables that the job brings itself, such as ``electrodes`` and ``events``."""
    warnings: tuple[str, ...] = ()
    published: tuple[PublishedFigure, ...] = ()
    simulated: bool = False
    origin: str | None = None
    """The location of the manifest, folder or file that lists its recordings."""
    collection: str | None = None
    """The public database that the source was recognised as."""
    not_taken: tuple[NotTaken, ...] = ()

    @cached_property
    def source_rows(self) -> pl.DataFrame:
        return as_rows(self.sources, SOURCE_SCHEMA)

    @cached_property
    def stretch_rows(self) -> pl.DataFrame:
        return as_rows(self.stretches, STRETCH_SCHEMA)


def pair_episodes(stretches: Sequence[Stretch]) -> list[Episode]:
    """Give each occlusion the patient's nearest control above it, else the first below."""
    stretches = tuple(stretches)
    controls: dict[str, Stretch] = {}
    for stretch in stretches:
        if stretch.phase == CONTROL:
            controls.setdefault(stretch.patient, stretch)
    episodes: list[Episode] = []
    counts: dict[str, int] = {}
    around = surroundings(stretches)
    for stretch in stretches:
        if stretch.phase == CONTROL:
            controls[stretch.patient] = stretch
        elif stretch.phase == OCCLUSION:
            counts[stretch.patient] = counts.get(stretch.patient, 0) + 1
            control = controls.get(stretch.patient)
            episodes.append(Episode(stretch, control, counts[stretch.patient], around[stretch]))
    return episodes


def surroundings(stretches: Collection[Stretch]) -> dict[Stretch, Surroundings]:
    """Return the surroundings of each occlusion."""
    occluded: dict[str, list[Stretch]] = {
        s.recording: [] for s in stretches if s.phase == OCCLUSION
    }
    for stretch in sorted((s for s in stretches if s.recording in occluded), key=_start_s):
        occluded[stretch.recording].append(stretch)
    found = {}
    for own in occluded.values():
        previous_end_s = None
        for occlusion in (stretch for stretch in own if stretch.phase == OCCLUSION):
            start_s = end_s = None
            first = bisect_left(own, occlusion.end_s or inf, key=_start_s)
            for later in (own[place] for place in range(first, len(own))):
                if later.phase != RECOVERY or later.patient != occlusion.patient:
                    end_s = min(_start_s(later), inf if end_s is None else end_s)
                    break
                start_s, end_s = start_s or later.start_s, later.end_s
            found[occlusion] = Surroundings(previous_end_s, start_s, end_s)
            previous_end_s = occlusion.end_s
    return found


def _start_s(stretch: Stretch) -> float:
    return stretch.start_s or 0.0
