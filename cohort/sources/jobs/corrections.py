"""Reads a reviewer's corrections, and checks them against the study."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial
from math import inf
from typing import cast

from cohort import urls
from cohort.errors import some_of, suggestion
from cohort.leads import LIMB_ELECTRODES, LOOP, ORTHOGONAL, derivations
from cohort.phases import REST, measured_as
from cohort.settings.files import FileSettings
from cohort.sources.jobs.correction_forms import CELLS, EPISODE_KINDS, check_form
from cohort.sources.jobs.layout import table_lead
from cohort.sources.jobs.preview import preview_recording
from cohort.sources.listing import Entry, Listing
from cohort.sources.problems import Problems
from cohort.sources.sheets.cells import MISSING
from cohort.sources.sheets.dialect import column_key
from cohort.sources.sheets.formulas import unguarded
from cohort.sources.sheets.sheet import Sheet, read_sheet
from cohort.sources.signals.extensions import split_extension
from cohort.sources.signals.lead_names import NUMBERED_LIMB
from cohort.study import SHAPE, Action, Correction, Source
from cohort.tables.beats import LABELS
from cohort.tables.measures import MARK_NAMES

REQUIRED = ("action", "reason")
OPTIONAL = (
    *("patient", "recording", "lead", "time_s", "start_s", "end_s"),
    *("label", "mark", "to_s", "by_ms", "with_lead", "scope"),
)
COLUMNS = ("action", *OPTIONAL, "reason")
NUMBERS = ("time_s", "start_s", "end_s", "to_s", "by_ms")
#: Columns that only document a review. Any other could be a misspelt one that narrows a row.
REMARKS = ("reviewer", "date", "note", "comment", "remark", "author", "checked", "reviewed")

#: Returns a source's recorded leads, or none if they cannot be known yet.
LeadsOf = Callable[[Source], list[str]]


def read_corrections(
    url: str, listing: Listing, settings: FileSettings, problems: Problems
) -> tuple[Correction, ...]:
    """Return the corrections, one for each recording where a row names a patient's lead."""
    sheet = corrections_sheet(url, problems)
    return corrections_in(sheet, listing, settings, partial(_leads_in_file, settings))


def corrections_sheet(url: str, problems: Problems) -> Sheet:
    sheet = read_sheet(url, REQUIRED, OPTIONAL, problems, {"path": "recording"})
    sheet.columns = {key: tuple(map(unguarded, texts)) for key, texts in sheet.columns.items()}
    check_headings(sheet)
    return sheet


def check_headings(sheet: Sheet) -> None:
    for key, heading in sheet.headings.items():
        if key not in COLUMNS and not key.startswith(REMARKS):
            sheet.problems.errors.append(
                f"{sheet.name}: the column {heading!r} is not known. "
                f"{suggestion(key, OPTIONAL)} If it only holds remarks, name it note."
            )


def numbers_of(sheet: Sheet, key: str) -> list[float | None]:
    return (sheet.numbers if key == "by_ms" else sheet.seconds)(key)


def corrections_in(
    sheet: Sheet, listing: Listing, settings: FileSettings, leads_of: LeadsOf
) -> tuple[Correction, ...]:
    study = _Targets(listing, settings, leads_of)
    corrections: list[Correction] = []
    swaps: dict[str | None, list[Correction]] = {}
    for row, correction in _rows(sheet):
        try:
            check_form(correction)
            for each in study.resolve(correction):
                if each.action == "swap":
                    _add_swap(each, swaps.setdefault(each.recording, []))
                corrections.append(each)
        except ValueError as error:
            sheet.refuse(row, str(error))
    return without_repeats(corrections)


def _add_swap(swap: Correction, earlier: list[Correction]) -> None:
    """Refuse a pair's second swap, which may be meant to confirm the first or to take it back."""
    if earlier[-1:] == [swap]:
        return
    if any({c.lead, c.with_lead} == {swap.lead, swap.with_lead} for c in earlier):
        raise ValueError(swapped_already(swap.lead, swap.with_lead, swap.recording))
    earlier.append(swap)


def swapped_already(lead: str | None, with_lead: str | None, recording: str | None) -> str:
    return (
        f"{lead} and {with_lead} of {recording} are swapped already. "
        "To take that back, remove the first swap."
    )


def without_repeats(corrections: Iterable[Correction]) -> tuple[Correction, ...]:
    """Keep one of equal corrections: the last, since it wins, unless order does not matter."""
    kept: dict[Correction, None] = {}
    for correction in corrections:
        if correction.action != "exclude":
            kept.pop(correction, None)
        kept[correction] = None
    return tuple(kept)


def _rows(sheet: Sheet) -> list[tuple[int, Correction]]:
    """Return the rows whose cells could all be read."""
    actions = sheet.parsed("action", partial(_choice, tuple(CELLS), "an action"))
    chosen = {
        "label": _choices(sheet, "label", (*LABELS, *EPISODE_KINDS)),
        "mark": sheet.parsed("mark", lambda text: text and _mark(text)),
        "scope": _choices(sheet, "scope", ("beat", SHAPE)),
    }
    numbers = {key: numbers_of(sheet, key) for key in NUMBERS}
    rows = []
    for row, action in enumerate(actions):
        time_s, start_s, end_s, to_s, by_ms = (column[row] for column in numbers.values())
        label, mark, scope = (column[row] for column in chosen.values())
        unread = (sheet.texts(key)[row] for key, own in numbers.items() if own[row] is None)
        if any(text.lower() not in MISSING for text in unread):
            continue  # refused already, and an empty cell in its place would mislead
        if time_s is not None and (action == "exclude" or (start_s, end_s) != (None, None)):
            sheet.refuse(row, "time_s is for one beat or ST episode. A span has start_s and end_s.")
        elif action and None not in (label, mark, scope):
            correction = Correction(
                cast(Action, action),
                sheet.texts("reason")[row],
                patient=sheet.texts("patient")[row] or None,
                recording=sheet.texts("recording")[row] or None,
                lead=sheet.texts("lead")[row] or None,
                start_s=start_s if time_s is None else time_s,
                end_s=end_s,
                label=label or None,
                mark=mark or None,
                to_s=to_s,
                by_ms=by_ms,
                with_lead=sheet.texts("with_lead")[row] or None,
                scope=scope if scope == SHAPE else None,
            )
            rows.append((row, correction))
    return rows


def _choices(sheet: Sheet, key: str, choices: tuple[str, ...]) -> list[str | None]:
    return sheet.parsed(key, lambda text: text and _choice(choices, f"a {key}", text))


def _choice(choices: tuple[str, ...], what: str, text: str) -> str:
    if column_key(text) not in choices:
        raise ValueError(f"it is not {what}. {suggestion(text, choices)}")
    return column_key(text)


def _mark(text: str) -> str:
    """Read ``t_end``, ``T end`` or the column's name, ``t_end_s``."""
    name = column_key(text.replace("'", " prime").replace("′", " prime")).removesuffix("_s")
    return _choice(MARK_NAMES, "a mark", "qrs_end" if name in ("j", "j_point") else name)


def _leads_in_file(settings: FileSettings, source: Source) -> list[str]:
    # Opening a remote file would download it.
    return [] if urls.is_remote(source.url) else preview_recording(source, settings).leads


class _Targets:
    """The patients, recordings and leads that a correction may name."""

    def __init__(self, listing: Listing, settings: FileSettings, leads_of: LeadsOf) -> None:
        self._sources = listing.sources
        self._settings, self._leads_of = settings, leads_of
        self._recordings: dict[str, dict[str, None]] = {}
        self._resting: dict[str, list[Entry]] = {}
        for entry in listing.entries:
            self._recordings.setdefault(entry.patient, {})[entry.recording] = None
            if measured_as(entry.phase or REST) == REST:
                self._resting.setdefault(entry.recording, []).append(entry)
        self._leads = cache(self._read_leads)

    def resolve(self, correction: Correction) -> list[Correction]:
        patient = correction.patient
        if patient and patient not in self._recordings:
            raise ValueError(_unknown("patient", patient, list(self._recordings)))
        recordings = list(self._recordings[patient]) if patient else []
        is_timed = correction.start_s is not None or correction.end_s is not None
        if correction.recording:
            recording = self._recording(correction.recording)
            if patient and recording not in recordings:
                raise ValueError(
                    f"{recording} is not a recording of patient {patient}, "
                    f"who has {some_of(recordings)}."
                )
            recordings = [recording]
        elif is_timed and recordings[1:]:
            raise ValueError(f"a time needs its recording. Name one of {some_of(recordings)}.")
        elif correction.excludes_entirely:
            return [correction]
        if correction.action in ("accept", "reject"):
            self._check_searched(recordings[0], correction.start_s or 0.0)
        if correction.action == "swap":
            one, other = self._swapped_leads(correction, recordings)
            return [replace(correction, recording=r, lead=one, with_lead=other) for r in recordings]
        if not correction.lead:
            return [replace(correction, recording=recording) for recording in recordings]
        leads = self._meant_leads(correction.lead, recordings)
        return [replace(correction, recording=r, lead=lead) for r in recordings for lead in leads]

    def _check_searched(self, recording: str, time_s: float) -> None:
        resting = self._resting.get(recording, ())
        if not any((e.start_s or 0.0) <= time_s < (e.end_s or inf) for e in resting):
            raise ValueError(
                f"ST episodes are sought at rest, and {time_s:.10g} s lies in no such stretch of "
                f"{recording}."
            )

    def _swapped_leads(self, correction: Correction, recordings: list[str]) -> list[str]:
        typed = [correction.lead or "", correction.with_lead or ""]
        pair = [name.upper() for name in typed]
        if not set(pair) <= set(LIMB_ELECTRODES):
            pair = [self._meant_leads(name, recordings)[0] for name in typed]
        if pair[0] == pair[1]:
            raise ValueError(f"lead and with_lead are both {pair[0]}.")
        return pair

    def _recording(self, typed: str) -> str:
        path = typed.replace("\\", "/").removeprefix("./")
        for spelling in (path, split_extension(path)[0]):
            if spelling in self._sources:
                return spelling
        raise ValueError(_unknown("recording", typed, list(self._sources)))

    def _meant_leads(self, typed: str, recordings: list[str]) -> list[str]:
        """Look the lead up in the files, since a misspelt one would exclude nothing."""
        lead = table_lead(typed, self._settings)
        found = [self._leads(recording) for recording in recordings]
        known = {name.casefold(): name for leads in found for name in leads}
        if lead.casefold() in known:
            return [known[lead.casefold()]]
        limb = NUMBERED_LIMB.get(lead.casefold())  # D3 is III, unless it is a vest's
        if limb and limb.casefold() in known:
            return [limb]
        if all(found):
            raise ValueError(f"there is no lead {typed!r}. {suggestion(typed, known.values())}")
        return [lead, limb] if limb else [lead]

    def _read_leads(self, recording: str) -> list[str]:
        source = self._sources[recording]
        leads = list(self._leads_of(source))
        if source.kind == "series":
            return leads
        leads += derivations(leads, "dower")
        return [*leads, LOOP] if set(ORTHOGONAL) <= set(leads) else leads


def _unknown(what: str, typed: str, known: list[str]) -> str:
    alike = [name for name in known if name.lstrip("0").casefold() == typed.lstrip("0").casefold()]
    nearest = alike or get_close_matches(typed, known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It has {some_of(known)}."
    return f"the study has no {what} {typed!r}. {hint}"
