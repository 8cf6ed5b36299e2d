"""What of a job is analysed, once a reviewer's exclusions are taken out."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from cohort.engine.keys import Subject
from cohort.errors import JobError, suggestion
from cohort.study import Correction, Episode, Job, Stretch, pair_episodes

MAX_SUGGESTED = 50


@dataclass(frozen=True)
class Scope:
    subjects: list[Subject]
    """Sorted by recording, which keeps a patient's recordings together in files."""
    episodes: list[Episode]
    reviewed_out: dict[Stretch, Correction]


def scope_of(job: Job) -> Scope:
    entire = {(c.patient, c.recording): c for c in job.corrections if c.excludes_entirely}
    reviewed_out = {
        s: correction
        for s in (job.stretches if entire else ())
        for named in ((s.patient, None), (None, s.recording), (s.patient, s.recording))
        if (correction := entire.get(named))
    }
    patients: dict[str, str] = {}
    stretches: dict[str, list[Stretch]] = defaultdict(list)
    for stretch in job.stretches:
        patients.setdefault(stretch.recording, stretch.patient)
        if stretch not in reviewed_out:
            stretches[stretch.recording].append(stretch)
    corrections: dict[str | None, list[Correction]] = defaultdict(list)
    for correction in job.corrections:
        if correction.reaches_analyses:
            corrections[correction.recording].append(correction)
    subjects = [
        Subject(source, patients[name], tuple(stretches[name]), tuple(corrections.get(name, ())))
        for source in sorted(job.sources, key=lambda source: source.recording)
        if (name := source.recording)
    ]
    # Pair first, so that an exclusion neither renumbers episodes nor swaps in another control.
    episodes = [
        replace(episode, control=None) if episode.control in reviewed_out else episode
        for episode in pair_episodes(job.stretches)
        if episode.occlusion not in reviewed_out
    ]
    return Scope(subjects, episodes, reviewed_out)


def check_columns(job: Job, awaited: Collection[str] = ()) -> None:
    """Refuse a setting that names a manifest column, or a value of one, which is not there.

    The ``awaited`` columns may yet be filled from the recordings' headers.
    """
    settings = job.settings.groups
    columns = {"group": pl.Series([s.group for s in job.stretches], dtype=pl.String)}
    columns |= {} if job.covariates is None else job.covariates.to_dict()
    for key in ("compare_by", "adjust_for"):
        for name in (name for name in getattr(settings, key) if name not in {*columns, *awaited}):
            raise JobError(
                f"groups.{key} names {name!r}, which is not a column of the manifest. "
                f"{suggestion(name, columns)}"
            )
    if set(awaited).intersection(settings.compare_by):
        return
    compared = [
        name for name in ("group", *settings.compare_by) if columns[name].dtype == pl.String
    ]
    for entry in settings.reference:
        name, equals, value = map(str.strip, entry.partition("="))
        named, value = ([name], value) if equals and name in compared else (compared, entry)
        values = sorted({text for each in named for text in columns[each].drop_nulls().unique()})
        if value.casefold() not in map(str.casefold, values):
            hint = suggestion(value, values[:MAX_SUGGESTED]) if values else "They are empty."
            raise JobError(
                f"groups.reference names {value!r}, which is no value of {' or '.join(named)}. "
                f"{hint}"
            )
