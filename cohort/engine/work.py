"""What the client sends to a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cohort.engine.subjects import Subject
from cohort.lake.ingests import Ingested
from cohort.lake.parts import Part
from cohort.study import Correction, Episode, Stretch


@dataclass(frozen=True, slots=True)
class ResultLocation:
    """Where the lake holds a result."""

    part: Part
    position: int | None


@dataclass(frozen=True, slots=True)
class RecordingWork:
    subject: Subject
    known: Mapping[str, ResultLocation]
    """The lake's undamaged results for this recording, by key."""
    ingested: tuple[str, Ingested] | None
    """Its ingest key and record, if its files are unchanged and its signals undamaged."""
    is_outdated: bool = False
    """Its files are gone, and an earlier release named and classed its channels."""
    is_side: bool = False
    """An episode of this batch may need its rows."""
    episodes: Sequence[Sequence[Episode]] = ()
    """Those whose last recording this is, grouped by the recording of their occlusion."""
    stays_with_previous: bool = False
    """It is of the same patient's episodes as the work before it."""

    @property
    def recording(self) -> str:
        return self.subject.source.recording


@dataclass(frozen=True, slots=True)
class SideWork:
    stretch: Stretch
    duration_s: float | None
    """None for an imported series."""
    parts: tuple[Part, ...]
    """Those that hold its per-beat and averaged-beat rows."""


#: An episode with its occlusion, and its control if that could be read.
EpisodeSides = tuple[Episode, SideWork, SideWork | None]


@dataclass(frozen=True, slots=True)
class EpisodeWork:
    """The episodes whose occlusions lie in one recording."""

    recording: str
    patient: str
    episodes: tuple[EpisodeSides, ...]
    keys: Mapping[str, str]
    """The key of each statistic that is still to compute."""


@dataclass(frozen=True, slots=True)
class OwnRecording:
    name: str
    fs_hz: float | None
    duration_s: float | None
    signals: tuple[ResultLocation, ...]
    parts: Mapping[str, Part | None]
    """Where each table that the task reads holds its rows."""
    stretches: tuple[Stretch, ...]
    """All of the recording's, whoever's they are."""
    swaps: tuple[Correction, ...] = ()


@dataclass(frozen=True, slots=True)
class OwnWork:
    """A whole patient for a user's function, so that occlusion and control meet on one worker."""

    number: int
    """The patient's place in the tables."""
    patient: str
    recordings: tuple[OwnRecording, ...]
    episodes: tuple[EpisodeSides, ...]

    @property
    def recording(self) -> str:
        return self.recordings[0].name
