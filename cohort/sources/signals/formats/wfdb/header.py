"""Parses a WFDB header, and names the line and field of any fault.

``wfdb.rdheader`` (4.3.1) is not used: it reads the unit ``µV`` as ``V`` and the rate ``5OO`` as
5 Hz, and takes 50 times as long for a 12-lead header.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple

from cohort.errors import RecordingError
from cohort.sources import access, limits
from cohort.sources.signals.headers import moment

#: What the format prescribes where a header is silent.
DEFAULT_GAIN, DEFAULT_UNIT = 200.0, "mV"
#: The name of a segment or signal file that holds nothing.
NULL = "~"

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_COUNT = re.compile(r"\d{1,18}")
_INTEGER = re.compile(r"[-+]?\d{1,18}(?:\.0*)?")
_NAME = re.compile(r"[^/]+(?:/(\d{1,18}))?")
_RATE = re.compile(rf"({_REAL})(?:/{_REAL}(?:\({_REAL}\))?)?")
_STORAGE = re.compile(r"(\d{1,4})(?:x([1-9]\d{0,5}))?(?::(\d{1,9}))?(?:\+(\d{1,18}))?")
_GAIN = re.compile(rf"({_REAL})(?:\(({_REAL})\))?(?:/(.*))?")
_FILE = re.compile(r"(?!\\|.*\.\.[/\\])[^\0]{1,255}")
_SEGMENT = re.compile(rf"(?!/){_FILE.pattern}")
#: WFDB's own examples write this for a date that is not known.
_NO_DATE = re.compile(r"0+(/0+/0+)?")
#: The Challenge of 2020 gives the day on which a file was written, in the place of the time.
_WRITING_DAY = re.compile(r"\d\d-[A-Z][a-z]{2}-\d{4}")
_CLOCK = re.compile(r"(\d+:){0,2}\d+(\.\d*)?")
_USUAL_LINE = re.compile(
    r"([\w.-]{1,255}) ([!-~]+ [!-~]+ \d{1,2} -?\d{1,9}) (-?\d{1,9}) -?\d{1,9} (\d{1,9} .+)",
    re.ASCII,
)
_INTEGER_FIELDS = ("resolution", "ADC zero", "initial value", "checksum", "block size")


class SignalLine(NamedTuple):
    file: str
    storage: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    """0 if the signal is not calibrated."""
    baseline: float
    unit: str
    initial: int
    label: str

    @property
    def counts_per_unit(self) -> float:
        return self.gain or DEFAULT_GAIN


@dataclass(frozen=True)
class Header:
    name: str
    frame_hz: float
    n_frames: int | None
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[str, int], ...]
    """The name and length of each segment, in a record that has them."""
    comments: tuple[str, ...]
    warnings: tuple[str, ...]
    extra_signals: tuple[SignalLine, ...]
    """Signal lines beyond the announced number, which the format allows and does not read."""
    start: datetime | time | None = None

    def commented(self) -> dict[str, str]:
        """Return comments of the form ``Age: 61`` or ``<age>: 61``, by their lower-case keys."""
        pairs = (comment.partition(":") for comment in reversed(self.comments))
        return {key.strip(" <>").lower(): value.strip() for key, _, value in pairs}


class _Line(NamedTuple):
    file: str
    number: int
    text: str

    def match(self, pattern: re.Pattern[str], value: str, field: str, like: str) -> re.Match[str]:
        if found := pattern.fullmatch(value):
            return found
        raise self.fault(f"the {field} is {value[:40]!r}. Write it like {like}.")

    def fault(self, message: str) -> RecordingError:
        return RecordingError(f"{self.file}, line {self.number}: {message}")


def read_header(url: str) -> Header:
    return _parsed(access.file_name(url), access.read_whole(url, limits.MAX_HEADER_BYTES))


@lru_cache(maxsize=2)  # it is read for its files, and again for its samples
def _parsed(name: str, content: bytes) -> Header:
    text = access.decode(content)
    stripped = [line.strip(" \t\x1a") for line in re.split(r"\r\n?|\n", text)]
    lines = [_Line(name, n, s) for n, s in enumerate(stripped, 1) if s.strip() and s[0] != "#"]
    if not lines:
        raise RecordingError(f"{name} has no record line. Copy the header again.")
    record, *rest = lines
    fields = record.text.partition("#")[0].split()
    if len(fields) < 3:
        raise record.fault(
            "it states no sampling rate, and none is assumed. "
            "Write the name, signals, rate and length, like 'a01 12 1000 300000'."
        )
    n_segments = record.match(_NAME, fields[0], "record name", "a01")[1]
    n_signals = int(record.match(_COUNT, fields[1], "number of signals", "12")[0])
    frame_hz = float(record.match(_RATE, fields[2], "sampling rate", "1000")[1])
    n_frames = int(record.match(_COUNT, fields[3], "length", "300000")[0]) if fields[3:] else 0
    limits.check_size(n_signals, frame_hz, n_frames)
    expected, what = (int(n_segments), "segments") if n_segments else (n_signals, "signals")
    if expected > limits.MAX_SEGMENTS:
        raise record.fault(f"it claims {expected:,} segments, above the limit. Split the record.")
    if len(rest) < expected:
        raise record.fault(
            f"it announces {expected} {what}, but {len(rest)} lines follow. "
            "Correct the number, or copy the header again."
        )
    rest, extra = rest[:expected], rest[expected:]
    signals = () if n_segments else tuple(map(_signal, rest))
    warnings = _warnings(name, fields[4:], signals)
    if extra:
        unread = f"so it was not read from line {extra[0].number} on"
        warnings.append(f"{name} announces {expected} {what}, {unread}.")
    return Header(
        name,
        frame_hz,
        n_frames or None,
        signals,
        tuple(map(_segment, rest)) if n_segments else (),
        tuple(line[1:].strip() for line in stripped if line.startswith("#")),
        tuple(warnings),
        _extra_signals(extra),
        _start(*fields[4:6]) if fields[4:] else None,
    )


def _segment(line: _Line) -> tuple[str, int]:
    name, length, *_ = *line.text.split(), "", ""
    line.match(_SEGMENT, name, "segment's name", "a01_1, in the header's folder")
    return name, int(line.match(_COUNT, length, "segment's length", "75000")[0])


def _signal(line: _Line) -> SignalLine:
    """An archive's lines differ only in file, first value and checksum, so the rest is kept."""
    if usual := _USUAL_LINE.fullmatch(line.text):
        file, before, initial, after = usual.groups()
        if like := _line_like(before, after):
            return SignalLine(file, *like[1:-2], int(initial), like.label)
    return _checked_signal(line)


@lru_cache(maxsize=4096)
def _line_like(before: str, after: str) -> SignalLine | None:
    with suppress(RecordingError):
        return _checked_signal(_Line("", 0, f"a {before} 0 0 {after}"))
    return None


def _checked_signal(line: _Line) -> SignalLine:
    fields = line.text.split(maxsplit=8)
    line.match(_FILE, fields[0], "signal file", "a01.dat, in the header's folder, or in full")
    storage = line.match(_STORAGE, "".join(fields[1:2]), "storage format", "16 or 212")
    gain = line.match(_GAIN, "".join(fields[2:3]) or "0", "gain", "200 or 200(0)/mV")
    numbers, label = fields[3:8], "".join(fields[8:])
    for place, value in enumerate(numbers):
        if not _INTEGER.fullmatch(value):
            if not value[0].isalpha() or any(map(_INTEGER.fullmatch, fields[place + 5 : 8])):
                line.match(_INTEGER, value, _INTEGER_FIELDS[place], "0")
            # Some writers leave out the last numbers and still give a label.
            numbers, label = numbers[:place], " ".join(fields[place + 3 :])
            break
    zero = int(float(numbers[1])) if numbers[1:] else 0
    return SignalLine(
        file=fields[0],
        storage=int(storage[1]),
        per_frame=int(storage[2] or 1),
        skew=int(storage[3] or 0),
        offset=int(storage[4] or 0),
        gain=float(gain[1]),
        baseline=float(gain[2] or zero),
        unit=DEFAULT_UNIT if gain[3] is None else gain[3],
        initial=int(float(numbers[2])) if numbers[2:] else zero,
        label=label,
    )


def _extra_signals(extra: list[_Line]) -> tuple[SignalLine, ...]:
    signals = []
    for line in extra[: limits.MAX_CHANNELS]:
        with suppress(RecordingError):
            signals.append(_signal(line))
    return tuple(signals)


def _warnings(name: str, start: list[str], signals: tuple[SignalLine, ...]) -> list[str]:
    warnings = []
    if start and not (_is_time_and_date(*start[:2]) or _WRITING_DAY.fullmatch(start[0])):
        warnings.append(f"{name} gives a malformed time or date, {' '.join(start)!r}: ignored.")
    if uncalibrated := [s.label or s.file for s in signals if not s.gain and s.file != NULL]:
        warnings.append(
            f"{name} gives no gain for {', '.join(uncalibrated)}. WFDB's default of "
            f"{DEFAULT_GAIN:g} counts per unit was used, so amplitudes may not be physical."
        )
    return warnings


def _is_time_and_date(clock: str, date: str = "1/1/2000") -> bool:
    with suppress(ValueError, OverflowError):
        if not _NO_DATE.fullmatch(date):
            day, month, year = map(int, date.split("/"))
            datetime(year, month, day)
        return bool(_CLOCK.fullmatch(clock))
    return False


def _start(clock: str, date: str = "0") -> datetime | time | None:
    if not _is_time_and_date(clock, date):
        return None
    parts = [0.0, 0.0, *map(float, clock.split(":"))][-3:]
    if not _NO_DATE.fullmatch(date):
        return moment(*reversed([int(part) for part in date.split("/")]), *parts)
    # Midnight without a date is what writers put where they know no time.
    return start.time() if any(parts) and (start := moment(2000, 1, 1, *parts)) else None
