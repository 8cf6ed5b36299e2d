"""The corrections file, which tabs, other servers and a text editor may all be changing."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import locket

from cohort import urls
from cohort.engine.review.checking import applied_corrections, checked
from cohort.errors import JobError
from cohort.lake.files import checksum
from cohort.lake.narrowing import Narrowing
from cohort.leads import LIMB, LIMB_ELECTRODES
from cohort.sources.jobs.correction_files import read_rows, rows_of, sheet_of, write_rows
from cohort.sources.jobs.corrections import NUMBERS, swapped_already
from cohort.sources.problems import Problems
from cohort.sources.signals.extensions import split_extension
from cohort.study import Correction

#: The cells that are not empty, by column.
Row = dict[str, str]

LOCK_TIMEOUT_S = 20


@dataclass(frozen=True)
class Change:
    """One row replaced, added (without ``old``) or removed (without ``new``)."""

    old: Row | None = None
    new: Row | None = None
    at: int | None = None
    """Where to add the row. The default is the end, where it overrules the others."""


@dataclass(frozen=True)
class Edits:
    """The file as it stood at one moment."""

    rows: list[Row]
    corrections: tuple[Correction, ...]
    applied: tuple[Correction, ...]
    """Those that the version holds."""
    problem: str | None = None
    """Why it cannot be used. The rest is then what the version holds."""

    @cached_property
    def revision(self) -> str:
        return checksum(repr((self.rows, self.problem)).encode())

    @cached_property
    def reviewed(self) -> frozenset[str]:
        found = (each.recording for each in self.corrections if each.action == "reviewed")
        return frozenset(filter(None, found))

    @cached_property
    def pending(self) -> frozenset[Correction]:
        """Those that the version lacks, or holds before a row that they now overrule."""
        places = {each: place for place, each in enumerate(self.applied)}
        found, last = set(), dict[str | None, int]()
        for each in self.corrections:
            if each not in places:
                found.add(each)
            elif each.reaches_analyses:
                last[each.recording] = max(last.get(each.recording, 0), places[each])
                if places[each] < last[each.recording]:
                    found.add(each)
        return frozenset(found)

    @cached_property
    def withdrawn(self) -> tuple[Correction, ...]:
        """Those of the version that the file lacks. One with a new reason is still there."""
        present = set(self.corrections)
        reworded = {replace(each, reason="") for each in self.pending}
        lacking = (each for each in self.applied if each not in present)
        return tuple(each for each in lacking if replace(each, reason="") not in reworded)


def default_path(lake_url: str) -> Path:
    """Return a file beside a local lake, or in the working folder, named after the lake."""
    if urls.is_remote(lake_url):
        lake_url = str(Path.cwd() / lake_url.removeprefix("s3://").replace("/", "-"))
    return Path(f"{lake_url}-corrections.csv")


class CorrectionsFile:
    """Holds the whole review. Until it is first written, it stands for what the version holds."""

    def __init__(self, path: Path, version: Narrowing) -> None:
        self.path, self._version = path, version
        self.applied = applied_corrections(version.lake)
        self._lock = threading.RLock()
        self._last: tuple[Any, Edits] | None = None

    def read(self) -> Edits:
        with self._lock:
            stamp = urls.stamps([str(self.path)])
            if self._last is None or self._last[0] != stamp:
                try:
                    rows = self._rows()
                    edits = Edits(rows, self._checked(rows), self.applied)
                except (JobError, OSError) as error:
                    edits = Edits([], self.applied, self.applied, str(error))
                self._last = stamp, edits
            return self._last[1]

    def change(self, changes: Sequence[Change]) -> list[Change]:
        """Make all the changes or none. Return those that undo them."""
        with self._locked():
            rows = self._rows()
            before = self.read()
            undo = [step for change in changes for step in _make(change, rows)][::-1]
            corrections = self._checked(rows)
            if not before.problem:
                _check_traces(before.corrections, corrections)
            self._write(rows)
        return undo

    def restore_applied(self) -> list[Change]:
        """Put back the version's corrections that the file lacks, after those they overruled."""
        with self._locked():
            rows, edits = self._rows(), self.read()
            lacking, undo = set(edits.withdrawn), list[Change]()
            names = {each.recording for each in lacking}
            # What each row means, if it is as the version has it and its place matters.
            settled = [
                set(self._checked([row])) - edits.pending
                if "recording" not in row or names.intersection(named_by(row))
                else set()
                for row in rows
            ]
            earlier: dict[str | None, set[Correction]] = {}
            for each in self.applied:
                own = earlier.setdefault(each.recording, set())
                if each in lacking:
                    at = max((n for n, meant in enumerate(settled, 1) if meant & own), default=0)
                    undo += _make(Change(new=_filled(rows_of([each])[0]), at=at), rows)
                    settled.insert(at, {each})
                own.add(each)
            self._checked(rows)
            self._write(rows)
        return undo[::-1]

    def _write(self, rows: list[Row]) -> None:
        write_rows(self.path, rows)
        self._last = None

    def _checked(self, rows: list[Row]) -> tuple[Correction, ...]:
        if not rows:
            return ()
        # Only a lead is looked up in a recording's files, and a cohort has thousands of those.
        with_lead = [row for row in rows if "lead" in row]
        if any("recording" not in row for row in with_lead):
            return checked(self._version.lake, rows)
        return checked(self._version.to({n for row in with_lead for n in named_by(row)}), rows)

    def _rows(self) -> list[Row]:
        is_new = urls.is_gone(str(self.path)) or not self.path.stat().st_size
        return list(map(_filled, rows_of(self.applied) if is_new else read_rows(self.path)))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = self.path.with_name(f".{self.path.name}.lock")
        try:
            with self._lock, locket.lock_file(str(lock), timeout=LOCK_TIMEOUT_S):
                yield
        except locket.LockError:
            raise JobError(f"Another viewer keeps {self.path} locked. Try again.") from None


def as_saved(row: Mapping[str, Any]) -> Row:
    """Return a row as it will read back from the file, by which it is found again."""
    cells = dict(row)
    for key in cells.keys() & NUMBERS:
        with suppress(ValueError, TypeError):
            cells[key] = float(cells[key])
    sheet = sheet_of([cells], "the edit", problems := Problems())
    problems.raise_any()
    return _filled({sheet.headings[key]: cell for key, (cell,) in sheet.columns.items()})


def named_by(row: Row) -> tuple[str, str]:
    """Return the ids that a row's recording may mean, as it may be typed as a path."""
    path = row["recording"].replace("\\", "/").removeprefix("./")
    return path, split_extension(path)[0]


def _filled(row: Mapping[str, str]) -> Row:
    return {
        k: cell.lower() if k in ("action", "scope") else cell for k, cell in row.items() if cell
    }


def _check_traces(before: Sequence[Correction], after: Sequence[Correction]) -> None:
    """Refuse a change of swaps that would turn an edit of one trace into an edit of another."""
    old, new = (
        {(c.recording, c.lead, c.with_lead) for c in some if c.action == "swap"}
        for some in (before, after)
    )
    limb = {*LIMB, *LIMB_ELECTRODES, "-aVR"}
    for recording, *pair in old ^ new:
        leads = {*pair, *limb} if limb.intersection(pair) else set(pair)
        named = (c for c in before if c.recording == recording and c.action != "swap")
        if lead := next((c.lead for c in named if c.lead in leads and c in after), None):
            raise JobError(
                f"An edit of lead {lead} would then apply to another trace. "
                "Remove it first, and make it again afterwards."
            )


def _make(change: Change, rows: list[Row]) -> Iterator[Change]:
    """Change ``rows``, and yield the opposite of each step."""
    at = change.at
    if change.old is not None:
        if change.old not in rows:
            raise JobError("That edit has been changed or removed elsewhere. Nothing was saved.")
        at = rows.index(change.old)
        yield Change(new=rows.pop(at), at=at)
    if change.new is not None:
        # A row takes the place of one about the same thing, as equal rows would count only once.
        subject = _subject(change.new)
        for place in reversed(range(len(rows))) if at is None else ():
            if _subject(rows[place]) == subject:
                if subject[0] == "swap":  # it is meant to exchange the traces on the screen
                    names = map(change.new.get, ("lead", "with_lead", "recording"))
                    raise JobError(swapped_already(*names))
                yield Change(new=rows.pop(place), at=place)
        rows.insert(len(rows) if at is None else at, change.new)
        yield Change(old=change.new)


def _subject(row: Row) -> tuple[str | None, ...]:
    action = {"reject": "accept"}.get(row.get("action", ""), row.get("action"))
    keys = ("patient", "recording", "lead", "with_lead", "time_s", "start_s", "end_s", "mark")
    return action, row.get("scope"), *map(row.get, keys)
