"""Opens a recording in any format, from a local path or S3."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohort import urls
from cohort.errors import RecordingError
from cohort.recording import BeatAnnotations, Recording, Signal
from cohort.settings.files import FileSettings
from cohort.sources import limits
from cohort.sources.access import file_errors
from cohort.sources.signals.channels import describe_channels
from cohort.sources.signals.declare import RATE_TOLERANCE, Format, Request, StoredSignal
from cohort.sources.signals.extensions import (
    format_of,
    formats_by_extension,
    identified,
    sharing,
    split_extension,
)
from cohort.sources.signals.formats.wfdb.annotations import beats_among, read_annotations
from cohort.sources.signals.formats.wfdb.header import read_header
from cohort.sources.signals.formats.wfdb.reader import WFDB
from cohort.sources.signals.headers import Stated, kept_facts
from cohort.study import Source

#: A record in thousands of segments may give the same warning for each.
MAX_WARNINGS = 20


@contextmanager
def open_recording(source: Source, settings: FileSettings) -> Iterator[Recording]:
    """Describe a recording. Its signals read the window that is asked for, and no more.

    Raises
    ------
    RecordingError
        For any fault of the file, here or in a later ``Signal.read``.
    """
    with ExitStack() as cleanup:
        folders: list[str] = []

        def scratch() -> str:
            if not folders:
                folders.append(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cohort-")))
            return folders[0]

        with file_errors(source.url):
            recording = _open(source, settings, scratch)
        yield recording


def source_files(source: Source, settings: FileSettings) -> list[str]:
    """Return the location of every file that a recording consists of, existing or not."""
    files = [source.url]
    if source.kind == "signal" and (file_format := format_of(source.url)):
        with suppress(Exception):  # opening the recording reports the fault
            files += file_format.companions(source.url)
        if settings.beat_annotations:
            files.append(_beat_file(source.url, settings))
    return list(dict.fromkeys(files))


def _open(source: Source, settings: FileSettings, scratch: Callable[[], str]) -> Recording:
    path = source.url
    if urls.is_remote(path) and source.member is not None:
        path = _shared_download(path, urls.stamps([path]).get(path))[1]
    elif urls.is_remote(path):
        path = _downloaded(source, settings, scratch())
    file_format = _format_for(path)
    warnings: list[str] = []
    headers = [Stated()]
    stored = file_format.open(
        Request(path, source, settings, warnings.append, scratch, headers.append)
    )
    if not any(signal.channels and signal.n_samples for signal in stored):
        raise RecordingError("it holds no samples. Copy it again, or leave it out.")
    all_channels = [channel for signal in stored for channel in signal.channels]
    channels = iter(describe_channels(all_channels, source.unit, settings, warnings.append))
    signals = tuple(
        Signal(
            signal.fs_hz,
            signal.n_samples,
            tuple(islice(channels, len(signal.channels))),
            signal.dtype,
            signal.gap_count,
            _checked_reader(signal, source.url),
        )
        for signal in stored
    )
    plain = Recording(signals)
    _check_rates(plain, source, warnings.append)
    beats = _beats(path, file_format, plain, settings)
    facts = kept_facts(headers[-1], source.recording, warnings.append)
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"It has {len(warnings) - MAX_WARNINGS:,} more oddities."]
    return Recording(signals, tuple(warnings), beats, facts)


def _format_for(path: str) -> Format:
    if file_format := identified(path):
        return file_format
    if alike := sharing(split_extension(path)[1]):
        raise RecordingError(
            f"its start is that of none of {', '.join(each.name for each in alike)}. "
            "Check that it is whole, and an ECG."
        )
    raise RecordingError(
        f"its format is not known. Convert it to one of {', '.join(formats_by_extension())}."
    )


@lru_cache(maxsize=1)
def _shared_download(url: str, stamp: str | None) -> tuple[object, str]:
    """Copy an array of many recordings once for all of them. It lasts as long as its folder."""
    folder = tempfile.TemporaryDirectory(prefix="cohort-")
    return folder, _downloaded(Source("", url), FileSettings(), folder.name)


def _downloaded(source: Source, settings: FileSettings, folder: str) -> str:
    """Copy a remote recording into a folder, and return its path there."""
    remote_folder, filesystem = urls.parent(source.url), urls.filesystem(source.url)
    paths = []
    for url in source_files(source, settings):
        if not urls.is_remote(url):  # a header in S3 must not read a worker's own files
            raise RecordingError(
                f"it names {url}, which is not in its bucket. "
                "Put that file beside it, and name it without a folder."
            )
        paths.append(os.path.join(folder, url.removeprefix(remote_folder).lstrip("/")))
        os.makedirs(os.path.dirname(paths[-1]), exist_ok=True)
        try:
            filesystem.get_file(url, paths[-1])
        except FileNotFoundError:
            raise FileNotFoundError(2, "No such object", url) from None
    return paths[0]


def _checked_reader(signal: StoredSignal, url: str) -> Callable[[int, int], NDArray[Any]]:
    def read(start: int, stop: int) -> NDArray[Any]:
        stop = min(stop, signal.n_samples)
        if start >= stop:
            return np.empty((len(signal.channels), 0), signal.dtype)
        with file_errors(url):
            return np.ascontiguousarray(signal.read(start, stop), signal.dtype)

    return read


def _check_rates(recording: Recording, source: Source, warn: Callable[[str], None]) -> None:
    main = recording.main_signal
    if source.fs_hz and not math.isclose(source.fs_hz, main.fs_hz, rel_tol=RATE_TOLERANCE):
        raise RecordingError(
            f"the file is sampled at {main.fs_hz:g} Hz, but the manifest says {source.fs_hz:g}. "
            "Correct whichever is wrong."
        )
    for signal in recording.signals:
        limits.check_size(len(signal.channels), signal.fs_hz, signal.n_samples)
        leads = ", ".join(channel.lead for channel in signal.channels if channel.is_ecg)
        if leads and signal is not main:
            warn(
                f"Stored and not analysed: {leads}, at {signal.fs_hz:g} Hz. "
                f"The analysed leads are those at {main.fs_hz:g} Hz."
            )
        elif leads and signal.fs_hz < limits.MIN_ECG_FS_HZ:
            raise RecordingError(
                f"it is sampled at {signal.fs_hz:g} Hz, too slowly to show a QRS complex: the "
                f"least is {limits.MIN_ECG_FS_HZ} Hz. Correct the rate, or leave it out."
            )


def _beat_file(url: str, settings: FileSettings) -> str:
    return f"{split_extension(url)[0]}.{settings.beat_annotations.lstrip('.')}"


def _beats(
    path: str, file_format: Format, recording: Recording, settings: FileSettings
) -> BeatAnnotations | None:
    if not settings.beat_annotations:
        return None
    tick_hz = read_header(path).frame_hz if file_format is WFDB else recording.main_signal.fs_hz
    return beats_among(read_annotations(_beat_file(path, settings), tick_hz))
