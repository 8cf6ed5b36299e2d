"""Reads a manifest: a row for each stretch of a recording."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import polars as pl

from cohort import urls
from cohort.errors import JobError, some_of
from cohort.phases import phase_hint, phase_names
from cohort.settings import Settings
from cohort.sources.jobs.covariates import read_covariates
from cohort.sources.jobs.manifest_cells import groups
from cohort.sources.jobs.manifest_sources import read_sources
from cohort.sources.jobs.stacks import Stacks
from cohort.sources.listing import ENTRY_SCHEMA, Listing
from cohort.sources.problems import Problems
from cohort.sources.sheets import cells
from cohort.sources.sheets.sheet import Sheet, read_sheet

COLUMNS = ("patient", "path", "phase", "group", "start_s", "end_s", "fs_hz", "unit", "simulated")
#: Words that make a heading look like a stretch's time: the first plainly, the others perhaps.
_TIME_WORDS = {
    "start_s": ("start", "begin", "onset", "from"),
    "end_s": ("end", "stop", "to", "duration"),
}
_TIME_UNITS = re.compile(r"t|time|m?s|secs?|seconds?|mins?|minutes?|samples?")


def read_manifest(url: str, settings: Settings, problems: Problems) -> Listing:
    """Read a manifest, adding all that is wrong with it to ``problems``."""
    phase_optional, own_phases = bool(settings.files.phase_annotations), settings.design.phases
    sheet = read_sheet(url, COLUMNS[: 2 if phase_optional else 3], COLUMNS, problems)
    if not len(sheet):
        raise JobError(f"{sheet.name} has no rows below its header. Add one for each recording.")
    _check_headings(sheet)
    patients = sheet.texts("patient")
    if "" in patients:
        sheet.parsed("patient", _patient)
    phases = sheet.parsed("phase", lambda text: _phase(text, phase_optional, own_phases))
    starts, ends = sheet.seconds("start_s"), sheet.seconds("end_s")
    for row, (start_s, end_s) in enumerate(zip(starts, ends, strict=True)):
        if end_s is not None and end_s <= (start_s or 0):
            sheet.refuse(row, f"end_s ({end_s:g}) must be later than start_s ({start_s or 0:g}).")
    stacks = Stacks(settings.files, problems)
    sources, recordings = read_sources(sheet, urls.parent(url), stacks)
    columns = recordings, patients, phases, groups(sheet), starts, ends
    entries = pl.DataFrame(dict(zip(ENTRY_SCHEMA, columns, strict=True)), ENTRY_SCHEMA)
    _check_patients(sheet, entries["patient"])
    _check_repeats(sheet, entries)
    simulated = "simulated" in sheet.columns and any(sheet.parsed("simulated", cells.truth))
    listing = Listing(sources, entries, read_covariates(sheet, COLUMNS), simulated=simulated)
    listing.unseen = sources.filter(~pl.col("is_seen"))["url"]
    stacks.expand(listing)
    return listing


def _check_headings(sheet: Sheet) -> None:
    """A misspelt time column would pass as a covariate, and whole recordings be analysed."""
    others = [key for key in sheet.columns if key not in COLUMNS]
    for key in (key for key in ("start_s", "end_s", "group") if key not in sheet.columns):
        alike, words = get_close_matches(key, others, cutoff=0.8), _TIME_WORDS.get(key, ())
        for other in others:
            rest = "".join(word for word in other.split("_") if not _TIME_UNITS.fullmatch(word))
            doubt = f"there is a column {sheet.headings[other]!r}, but no {key!r}."
            # A start time with no unit may well be the time of day.
            if words and (other in alike or (rest == words[0] and other != f"{rest}_time")):
                sheet.problems.errors.append(
                    f"{sheet.name}: {doubt} Rename it and give seconds, or add an empty {key}."
                )
            elif other in alike or rest in words or any(w in other.split("_") for w in words[:2]):
                sheet.warn(f"{doubt} It is carried as a covariate; rename it if it is the {key}.")


def _patient(text: str) -> str:
    if not text:
        raise ValueError("name the patient in every row.")
    return text


def _phase(text: str, optional: bool, own: Sequence[str]) -> str | None:
    if text.lower() not in phase_names(own) and (text or not optional):
        raise ValueError(f"it is not a phase. {phase_hint(text, own)}")
    return text.lower() or None


def _check_patients(sheet: Sheet, column: pl.Series) -> None:
    distinct = column.unique(maintain_order=True)
    is_plain = not distinct.str.contains("[^!-~]").any()
    if not (is_plain and distinct.str.to_lowercase().n_unique() == len(distinct)):
        _check_spellings(sheet)
    bare = distinct.str.strip_chars_start("0")
    is_padded = distinct.str.starts_with("0") & (bare != "")
    if is_padded.any():
        is_there = bare.is_in(distinct.str.to_lowercase().implode())
        if len(unpadded := distinct.filter(is_padded & is_there)):
            sheet.warn(
                f"patients {some_of(unpadded)} also appear without their zeros, "
                "and those count as other patients."
            )


def _check_spellings(sheet: Sheet) -> None:
    seen: dict[str, str] = {}
    patients = sheet.texts("patient")
    for patient in dict.fromkeys(patients):
        other = seen.setdefault(" ".join(patient.casefold().split()), patient)
        if other != patient:
            sheet.refuse(
                patients.index(patient),
                f"patient {patient!r} differs from {other!r} in row "
                f"{sheet.row_numbers[patients.index(other)]} only in case or spaces. "
                "Spell one patient one way, and name two patients apart.",
            )


def _check_repeats(sheet: Sheet, entries: pl.DataFrame) -> None:
    if entries["recording"].n_unique() == entries.height:
        return
    owners = entries.group_by("recording").agg(pl.col("patient").n_unique())
    if len(shared := owners.filter(pl.col("patient") > 1)["recording"]):
        sheet.warn(f"several patients share the recordings {some_of(shared.sort())}.")
    # A control may be repeated on purpose, to pair it with the occlusion below.
    is_repeat = ~pl.struct(pl.all()).is_first_distinct() & pl.col("phase").ne_missing("control")
    if repeats := [sheet.row_numbers[row] for row in entries.select(is_repeat.arg_true())[:, 0]]:
        sheet.warn(f"rows {some_of(repeats)} repeat earlier rows, so their stretches count twice.")
