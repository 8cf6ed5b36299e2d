"""Keys: hashes of all that a result depends on. A result with a known key is not computed again."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any

from xxhash import xxh3_128_hexdigest

from cohort.analyses.apply import enabled_analyses, stretches_for
from cohort.analyses.levels import LEVELS_ANALYSIS
from cohort.engine.subjects import Fields, Subject
from cohort.lake.files import checksum
from cohort.lake.ingests import digest
from cohort.settings import Settings
from cohort.study import STRETCH_SCHEMA, Correction, Source, Stretch, source_text, stretch_text
from cohort.version import __version__

SERIES_STEP, FAILURE_STEP = "series", "failure"
#: Raise these when reading a file, or importing a series, gives other results.
INGEST_VERSION, SERIES_VERSION = 4, 2

_fields_of = attrgetter(*STRETCH_SCHEMA)


def settings_digest(settings: Mapping[str, Any], used: Iterable[str]) -> str:
    """Hash the settings that a step names, by section or by key."""
    used = set(used)
    if unknown := used - {*settings, *(section.name for section in fields(Settings))}:
        raise KeyError(f"No such settings: {', '.join(sorted(unknown))}")
    return digest(
        [item for item in sorted(settings.items()) if used & {item[0], item[0].partition(".")[0]}]
    )


def ingest_key(source_key: str, files: Sequence[str], stamps: Mapping[str, str]) -> str:
    return digest(source_key, [(file, stamps.get(file)) for file in files])


class Keys:
    """The keys of one job's recordings."""

    def __init__(
        self, settings: Settings, *, analyse: bool, file_settings: Collection[str] | None = None
    ) -> None:
        """``file_settings`` names the settings that there were, to make an older release's keys."""
        flat = settings.flat()
        self.analyses = enabled_analyses(settings) if analyse else []
        self._files = settings_digest(
            {name: flat[name] for name in file_settings or flat if name in flat}, ["files"]
        )
        self._series = digest(SERIES_VERSION, settings_digest(flat, ["measures"]))
        self._series_levels = digest(
            LEVELS_ANALYSIS.version, settings_digest(flat, LEVELS_ANALYSIS.settings)
        )
        self._steps: dict[str, str] = {}
        for analysis in self.analyses:
            self._steps[analysis.name] = digest(
                analysis.name,
                analysis.version,
                settings_digest(flat, ["leads", *analysis.settings]),
                [self._steps[needed.name] for needed in analysis.needs],
            )
        self._steps_for = cache(self._steps_for_phases)

    @property
    def digest(self) -> str:
        """Of all that goes into a key and is not about the recording."""
        phases = [analysis.phases for analysis in self.analyses]
        series = self._series, self._series_levels
        return digest(__version__, INGEST_VERSION, self._files, series, self._steps, phases)

    def source(self, source: Source) -> str:
        return self._source(repr(source))

    def source_of_fields(self, source: Fields) -> str:
        return self._source(source_text(*source))

    def _source(self, text: str) -> str:
        return checksum(f"({INGEST_VERSION}, '{self._files}', {text})".encode())

    def sources_since_first_release(self, source: Source) -> list[str]:
        return [digest(number, self._files, source) for number in range(1, INGEST_VERSION + 1)]

    def ingest(self, source: Source, files: Sequence[str], stamps: Mapping[str, str]) -> str:
        return ingest_key(self.source(source), files, stamps)

    def failure(self, subject: Subject, reading_key: str) -> str:
        """Return a failure's key. It is not retried until the files, job or package change."""
        return digest(FAILURE_STEP, __version__, reading_key, self._steps, subject)

    def steps(self, subject: Subject, content_hash: str, n_leads: int) -> dict[str, str]:
        """Return the key of each step that applies to a recording."""
        source, stretches = subject.source, list(map(_fields_of, subject.stretches))
        return self.steps_of_fields(
            source.recording, source.kind, stretches, subject.corrections, content_hash, n_leads
        )

    def steps_of_fields(
        self,
        recording: str,
        kind: str,
        stretches: Sequence[Fields],
        corrections: tuple[Correction, ...],
        content_hash: str,
        n_leads: int,
    ) -> dict[str, str]:
        """As ``steps``, without objects: a run with nothing new does little else."""
        if not stretches:  # a reviewer excluded all of it
            return {}
        common = digest(recording, content_hash, corrections)
        if kind == "series":
            series = digest(self._series, common)
            levels = digest(self._series_levels, series, tuple(Stretch(*s) for s in stretches))
            return {SERIES_STEP: series, LEVELS_ANALYSIS.name: levels} if self.analyses else {}
        keys = {}
        for places, steps in self._steps_for(*[s[3] for s in stretches]) if n_leads else ():
            described = "".join([stretch_text(stretches[at]) for at in places]) or "None"
            ending = (common + described).encode()
            for name, start in steps:
                keys[name] = xxh3_128_hexdigest(start + ending)
        return keys

    def _steps_for_phases(
        self, *phases: str
    ) -> list[tuple[tuple[int, ...], list[tuple[str, bytes]]]]:
        """Group the steps by the places of their stretches. A whole recording's have none."""
        stretches = [Stretch("", place, "", phase) for place, phase in enumerate(phases)]
        groups: dict[tuple[int, ...], list[tuple[str, bytes]]] = {}
        for analysis in self.analyses:
            if own := stretches_for(analysis, stretches):
                step = analysis.name, self._steps[analysis.name].encode()
                groups.setdefault(tuple(s.stretch for s in own if s), []).append(step)
        return list(groups.items())
