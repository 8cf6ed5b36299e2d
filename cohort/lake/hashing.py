"""Two hashes of a signal: of its samples with their rate and channels, and of samples alone."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from cohort.errors import DamagedLakeError, RecordingError
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import checksum
from cohort.lake.ingests import digest, signal_keys
from cohort.lake.segments import Segment
from cohort.recording import Signal

VALUES_PER_READ = 24_000_000


class Hashing:
    """Hashes a signal while it is read once from start to end, in pieces of any length."""

    def __init__(self, signal: Signal) -> None:
        self._source = signal
        self.by_channel = [xxhash.xxh3_128() for _ in signal.channels]
        self.varies = False
        self.signal = replace(signal, read=self._read)

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        counts = np.ascontiguousarray(self._source.read(start, stop))
        # A segment would fill up with zeros. The OSError has the next run try again.
        if counts.shape[1] < (end := min(stop, self._source.n_samples)) - start:
            raise RecordingError(
                f"Only {start + counts.shape[1]:,} of its first {end:,} samples could be read. "
                "Check that the file is whole, and that the temporary folder (TMPDIR) has room."
            ) from OSError("a short read")
        for running, row in zip(self.by_channel, counts, strict=True):
            running.update(row.data)
            if not self.varies and row.size:
                self.varies = bool(np.fmin.reduce(row) < np.fmax.reduce(row))
        return counts

    def digest(self) -> str:
        s = self._source
        channels = ", ".join(channel.text for channel in s.channels) + "," * (len(s.channels) == 1)
        meaning = f"({float(s.fs_hz)!r}, {str(s.dtype)!r}, {s.gap_count!r}, ({channels}))"
        hashes = [running.hexdigest() for running in self.by_channel]
        return checksum(f"({meaning}, {hashes})".encode())


def samples_hash_of(hashings: Sequence[Hashing]) -> str:
    """Hash the stored numbers alone. Flat lines get no hash, since every patient's are alike."""
    channels = sorted(running.hexdigest() for each in hashings for running in each.by_channel)
    return digest(channels) if any(hashing.varies for hashing in hashings) else ""


def stored_samples_hashes(
    catalogue: Catalogue, readings: Iterable[tuple[str, str, int]]
) -> dict[str, str]:
    """Return the samples' hash by content hash, for readings of older lakes, which stored none.

    A reading is a recording, its content hash and its number of signals. Damaged ones are left out.
    """
    wanted = {reading[1]: signal_keys(*reading) for reading in readings if reading[2]}
    if not wanted:
        return {}
    rows = catalogue.undamaged_results()["key", "part", "position"].iter_rows()
    places, parts = {key: (part, position) for key, part, position in rows}, catalogue.parts()
    found = {}
    for content_hash, keys in wanted.items():
        if all(key in places for key in keys):
            with suppress(DamagedLakeError):
                found[content_hash] = _read_and_hash(
                    Segment(catalogue.files, parts[part]).signal(position)
                    for part, position in map(places.__getitem__, keys)
                )
    return found


def _read_and_hash(signals: Iterable[Signal]) -> str:
    hashings = list(map(Hashing, signals))
    for signal in (hashing.signal for hashing in hashings):
        step = VALUES_PER_READ // len(signal.channels)
        for start in range(0, signal.n_samples, step):
            signal.read(start, min(start + step, signal.n_samples))
    return samples_hash_of(hashings)
