"""Writes signals as immutable, sharded Zarr v3 segments of shape (recording, lead, sample).

zarr's own writer takes twice the time of the compression that it calls, so a shard is put together
here. Reading is zarr's alone, which holds this module to the format.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray

from cohort.lake.files import LakeFiles, new_name
from cohort.lake.parts import Part, segment_folder
from cohort.recording import Channel, Signal

MAX_CHUNK_SAMPLES = 65_536
#: With many leads a chunk is shorter, or each window would decode far more than it reads.
MAX_CHUNK_VALUES = 16 * MAX_CHUNK_SAMPLES
#: Recordings up to this many samples share a segment, since an object for each is slow to list.
SHORT_SAMPLES = 16_384
SHORT_PER_CHUNK = 8
SHARD_BYTES = 16 << 20
#: Higher levels take twice the time for 1% of the size. Long blocks are quicker and smaller.
BLOSC: dict[str, Any] = {"cname": "zstd", "clevel": 1, "blocksize": 2 * MAX_CHUNK_VALUES}

#: What a shard's index says of a chunk that lies beyond the array.
_ABSENT = 2**64 - 1

Shape = tuple[int, int, int]


def sharing_key(signal: Signal) -> tuple[Any, ...] | None:
    """Return what signals must have in common to share a segment, or None if this one may not."""
    if signal.n_samples > SHORT_SAMPLES:
        return None
    return len(signal.channels), signal.dtype, signal.n_samples.bit_length()


def write_segment(files: LakeFiles, signals: Sequence[Signal]) -> Part:
    """Write one signal, or several with the same ``sharing_key``, a shard at a time."""
    n_leads, dtype = len(signals[0].channels), signals[0].dtype.newbyteorder("<")
    n_samples = max(1, *(signal.n_samples for signal in signals))
    n_chunks = -(-n_samples // min(MAX_CHUNK_VALUES // n_leads, MAX_CHUNK_SAMPLES))
    # Equal chunks leave next to no padding. Bit-shuffle needs a multiple of 8 values.
    chunk = min(len(signals), SHORT_PER_CHUNK), n_leads, 8 * -(-n_samples // (8 * n_chunks))
    chunks_a_shard = max(1, SHARD_BYTES // (int(np.prod(chunk)) * dtype.itemsize))
    shard = (
        -(-len(signals) // chunk[0]) * chunk[0],
        n_leads,
        min(chunks_a_shard, n_chunks) * chunk[2],
    )
    part_id = new_name()
    folder = segment_folder(part_id)
    documents = {
        "zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": _describe(signals)},
        "counts/zarr.json": _array((len(signals), n_leads, n_samples), shard, chunk, dtype),
    }
    stored = [files.put(f"{folder}/{key}", json.dumps(d).encode()) for key, d in documents.items()]
    for number, start in enumerate(range(0, n_samples, shard[2])):
        chunks = _chunks(signals, start, min(start + shard[2], n_samples), chunk, dtype)
        content = _shard(chunks, shard[0] // chunk[0] * (shard[2] // chunk[2]))
        stored.append(files.put(f"{folder}/counts/c.0.0.{number}", content))
    return Part(part_id, tuple(stored))


def _chunks(
    signals: Sequence[Signal], start: int, stop: int, shape: Shape, dtype: np.dtype[Any]
) -> Iterator[NDArray[Any]]:
    """Yield a shard's chunks in the order of its index, padded with zeros, in one buffer."""
    chunk = np.empty(shape, dtype)
    for first in range(0, len(signals), shape[0]):
        own = [s.read(start, min(stop, s.n_samples)) for s in signals[first : first + shape[0]]]
        chunk[len(own) :] = 0
        for offset in range(0, stop - start, shape[2]):
            for row, counts in zip(chunk, own, strict=False):
                piece = counts[:, offset : offset + shape[2]]
                row[:, : piece.shape[1]], row[:, piece.shape[1] :] = piece, 0
            yield chunk


def _shard(chunks: Iterable[NDArray[Any]], n_places: int) -> bytes:
    codec = Blosc(shuffle=Blosc.BITSHUFFLE, **BLOSC)
    index, pieces, offset = np.full((n_places, 2), _ABSENT, "<u8"), [], 0
    for place, chunk in enumerate(chunks):
        encoded = codec.encode(chunk)
        pieces += [encoded, _crc(encoded)]
        index[place] = offset, len(encoded) + 4
        offset += len(encoded) + 4
    return b"".join([*pieces, index.tobytes(), _crc(index.tobytes())])


def _crc(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def _array(shape: Shape, shard: Shape, chunk: Shape, dtype: np.dtype[Any]) -> dict[str, Any]:
    def named(name: str, **configuration: Any) -> dict[str, Any]:
        return {"name": name, "configuration": configuration}

    little, checked = named("bytes", endian="little"), {"name": "crc32c"}
    blosc = named("blosc", shuffle="bitshuffle", typesize=dtype.itemsize, **BLOSC)
    sharding = named(
        "sharding_indexed",
        chunk_shape=chunk,
        codecs=[little, blosc, checked],
        index_codecs=[little, checked],
        index_location="end",
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": named("regular", chunk_shape=shard),
        "chunk_key_encoding": named("default", separator="."),  # spares three folders
        "fill_value": 0,
        "codecs": [sharding],
        "dimension_names": ["recording", "lead", "sample"],
    }


def _describe(signals: Sequence[Signal]) -> dict[str, Any]:
    channel_sets: dict[tuple[Channel, ...], int] = {}
    recordings = [
        {
            "fs_hz": float(signal.fs_hz),
            "n_samples": int(signal.n_samples),
            "gap_count": None if signal.gap_count is None else int(signal.gap_count),
            "channel_set": channel_sets.setdefault(signal.channels, len(channel_sets)),
        }
        for signal in signals
    ]
    described = [list(map(_describe_channel, channels)) for channels in channel_sets]
    return {"recordings": recordings, "channel_sets": described}


@lru_cache(maxsize=1024)
def _describe_channel(channel: Channel) -> dict[str, Any]:
    stated = asdict(channel).items()
    return {name: value for name, value in stated if value is not None}
