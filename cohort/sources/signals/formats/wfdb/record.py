"""Assembles a WFDB record's files and segments into a signal for each rate.

``wfdb.rdrecord`` is not used: it gives no counts for segments whose gains differ, and takes 13
times as long for a 10 s, 12-lead record.
"""

import os
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.errors import RecordingError
from cohort.recording import Scale
from cohort.sources import limits
from cohort.sources.signals.declare import Request, StoredChannel, StoredSignal
from cohort.sources.signals.formats.wfdb import storage
from cohort.sources.signals.formats.wfdb.header import NULL, Header, SignalLine, read_header
from cohort.sources.signals.headers import AGE_ABOVE_89, OLDEST_AGE, Stated, number
from cohort.sources.signals.stated_filters import Filters, stated_filters
from cohort.sources.signals.units import microvolts_per

#: Frames are transposed in blocks that stay in the processor's cache.
BLOCK_VALUES = 131_072
#: Packed formats fill their last block, which looks like this many further frames at most.
PADDING_FRAMES = 2

#: A channel across segments: its label, and how many before it in the header have that label.
ChannelKey = tuple[str, int]


class _Placed(NamedTuple):
    """The channels of a file that share a rate and a skew, placed in the record's time."""

    first_frame: int
    n_frames: int
    file: storage.SignalFile
    per_frame: int
    skew: int
    columns: dict[ChannelKey, tuple[int, SignalLine]]
    """Where each channel starts in a frame, and its line."""


def open_record(request: Request) -> list[StoredSignal]:
    header = read_header(request.path)
    folder = os.path.dirname(request.path)
    for warning in header.warnings:
        request.warn(warning)
    if header.segments:
        described, files = _open_segments(header, folder, request.warn)
        n_frames = sum(length for _, length in header.segments)
    else:
        described = _lines_by_key(header)
        files = _open_files(header, folder, 0, header.n_frames, request.warn)
        n_frames = max((placed.n_frames for placed in files), default=0)
    if not any(placed.n_frames for placed in files):
        raise RecordingError(
            "it has no samples: its signal files are empty, or it names none. Copy them again."
        )
    signals, filters_hz = [], stated_filters("; ".join(header.comments))
    for per_frame in dict.fromkeys(line.per_frame for line in described.values()):
        lines = {key: line for key, line in described.items() if line.per_frame == per_frame}
        fs_hz, n_samples = header.frame_hz * per_frame, n_frames * per_frame
        limits.check_size(len(described), fs_hz, n_samples)
        own = [placed for placed in files if placed.per_frame == per_frame]
        channels = tuple(
            _channel(key, line, own, filters_hz)
            if header.segments
            else _plain_channel(
                line.label, line.unit, line.counts_per_unit, line.baseline, filters_hz
            )
            for key, line in lines.items()
        )
        signals.append(StoredSignal(fs_hz, n_samples, channels, *_reader(lines, own, per_frame)))
    request.state(stated_in(header))
    return signals


def stated_in(header: Header) -> Stated:
    comments = header.commented()
    age = number(comments.get("age"))
    age = OLDEST_AGE if age == AGE_ABOVE_89 else age
    return Stated(age, comments.get("sex") or comments.get("gender"), header.start)


def _lines_by_key(header: Header) -> dict[ChannelKey, SignalLine]:
    lines = {(line.label, 0): line for line in header.signals}
    if len(lines) == len(header.signals):
        return lines
    seen: Counter[str] = Counter()
    lines = {}
    for line in header.signals:
        lines[line.label, seen[line.label]] = line
        seen[line.label] += 1
    return lines


def _open_files(
    header: Header, folder: str, first_frame: int, declared: int | None, warn: Callable[[str], None]
) -> list[_Placed]:
    by_file: dict[str, dict[ChannelKey, SignalLine]] = {}
    for key, line in _lines_by_key(header).items():
        if line.file != NULL and line.storage:
            by_file.setdefault(line.file, {})[key] = line
    files = []
    for name, lines in by_file.items():
        file = storage.open_signal_file(os.path.join(folder, name), list(lines.values()))
        storage.check_signal_count(header, file)
        n_frames = file.n_frames if declared is None else min(declared, file.n_frames)
        if declared is not None and not 0 <= file.n_frames - declared <= PADDING_FRAMES:
            warn(
                f"{name} holds {file.n_frames:,} samples of each signal, but {header.name} "
                f"declares {declared:,}. The first {n_frames:,} were read."
            )
        column, groups = 0, dict[tuple[int, int], Any]()
        for key, line in lines.items():
            groups.setdefault((line.per_frame, line.skew), {})[key] = column, line
            column += line.per_frame
        files += [_Placed(first_frame, n_frames, file, *kind, own) for kind, own in groups.items()]
    return files


def _open_segments(
    header: Header, folder: str, warn: Callable[[str], None]
) -> tuple[dict[ChannelKey, SignalLine], list[_Placed]]:
    total = sum(length for _, length in header.segments)
    limits.check_size(0, header.frame_hz, total)
    if header.n_frames not in (None, total):
        warn(
            f"{header.name} declares {header.n_frames:,} samples, but its segments add up to "
            f"{total:,}. The segments were followed."
        )
    described: dict[ChannelKey, SignalLine] = {}
    files: list[_Placed] = []
    first_frame = 0
    for name, length in header.segments:
        if name != NULL:
            segment = read_header(os.path.join(folder, f"{name}.hea"))
            _check_segment(segment, header, described)
            described |= {k: v for k, v in _lines_by_key(segment).items() if k not in described}
            for warning in segment.warnings:
                warn(warning)
            if length:
                files += _open_files(segment, folder, first_frame, length, warn)
        first_frame += length
    return described, files


def _check_segment(segment: Header, whole: Header, described: dict[ChannelKey, SignalLine]) -> None:
    if segment.segments:
        raise RecordingError(
            f"its segment {segment.name} has segments itself, which WFDB does not allow. "
            f"List them in {whole.name}."
        )
    lines = _lines_by_key(segment)
    if segment.frame_hz != whole.frame_hz or any(
        described.get(key, line).per_frame != line.per_frame for key, line in lines.items()
    ):
        raise RecordingError(
            f"its segment {segment.name} is sampled at another rate than the rest. "
            "Correct the header, or analyse the segments as recordings of their own."
        )


def _reader(
    lines: dict[ChannelKey, SignalLine], files: list[_Placed], per_frame: int
) -> tuple[np.dtype[Any], int, storage.Read]:
    """Return the type, the gap's count and the ``read`` function of channels at one rate."""
    rows = {key: row for row, key in enumerate(lines)}
    latest_ends = list(accumulate((p.first_frame + p.n_frames for p in files), max))
    gap_count = min((placed.file.invalid for placed in files), default=-(2**15))
    dtype = np.dtype(np.int16 if gap_count >= -(2**15) else np.int32)

    def read(start: int, stop: int) -> NDArray[Any]:
        first, last = start // per_frame, -(-stop // per_frame)
        frames = np.full((len(rows), last - first, per_frame), gap_count, dtype)
        for first_frame, n_frames, file, _, skew, columns in files[bisect(latest_ends, first) :]:
            if first_frame >= last:
                break
            shift, step = first - first_frame + skew, max(BLOCK_VALUES // file.width, 1)
            end = min(shift + last - first, n_frames)
            for low in range(max(shift, skew), end, step):
                block = file.read(low, min(low + step, end))
                if file.invalid != gap_count:
                    block = np.where(block == file.invalid, dtype.type(gap_count), block)
                window = frames[:, low - shift : low - shift + len(block)]
                if list(columns) == list(rows) and file.width == len(rows):
                    window[..., 0] = block.T
                    continue
                for key, (column, _) in columns.items():
                    window[rows[key]] = block[:, column : column + per_frame]
        return frames.reshape(len(rows), -1)[:, start - first * per_frame :][:, : stop - start]

    return dtype, gap_count, read


@lru_cache(maxsize=4096)
def _plain_channel(
    label: str, unit: str, counts_per_unit: float, baseline: float, filters_hz: Filters
) -> StoredChannel:
    return StoredChannel(label, unit, (Scale(1 / counts_per_unit, baseline),), True, *filters_hz)


def _channel(
    key: ChannelKey, described: SignalLine, files: list[_Placed], filters_hz: Filters
) -> StoredChannel:
    """Describe a channel from its line in each segment, in the unit of the first."""
    segments = [(p.first_frame * p.per_frame, p.columns[key][1]) for p in files if key in p.columns]
    first = segments[0][1] if segments else described
    scales: list[Scale] = []
    for start, line in segments or [(0, described)]:
        step = _unit_ratio(line, first) / line.counts_per_unit
        if not scales or (scales[-1].step, scales[-1].baseline) != (step, line.baseline):
            scales.append(Scale(step, line.baseline, start if scales else 0))
    return StoredChannel(first.label, first.unit, tuple(scales), True, *filters_hz)


def _unit_ratio(line: SignalLine, first: SignalLine) -> float:
    if line.unit == first.unit:
        return 1.0
    this, that = microvolts_per(line.unit), microvolts_per(first.unit)
    if this is None or that is None:
        raise RecordingError(
            f"{line.label} is in {first.unit!r} in {first.file} and in {line.unit!r} in "
            f"{line.file}. Give it one unit in the headers of all segments."
        )
    return this / that
