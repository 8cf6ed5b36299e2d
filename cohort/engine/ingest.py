"""Reads a source once, hashes it, and describes it."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import polars as pl

from cohort.lake.files import LakeFiles
from cohort.lake.hashing import Hashing, samples_hash_of
from cohort.lake.ingests import digest
from cohort.lake.parts import Part
from cohort.lake.segment_writer import write_segment
from cohort.lake.segments import Segment
from cohort.recording import MICROVOLT, HeaderFacts, Recording, Signal
from cohort.settings.files import FileSettings
from cohort.sources.signals.channels import describe_channels
from cohort.sources.signals.declare import StoredChannel
from cohort.tables.declare import Table
from cohort.tables.headers import HEADERS
from cohort.tables.rows import Rows
from cohort.tables.study import ANNOTATIONS, CHANNELS, EXCLUSIONS, WARNINGS

#: A signal with more samples than this, over all channels, streams through in shards.
MAX_VALUES_IN_MEMORY = 24_000_000


class Loaded(NamedTuple):
    recording: Recording
    content_hash: str
    samples_hash: str
    segments: list[Part | None]
    """Where each signal is, if it was written already."""


def load(files: LakeFiles, recording: Recording) -> Loaded:
    """Return a recording that no longer needs its files, and its hashes.

    A signal is held in memory, or, if it is too long for that, written to a segment at once.
    """
    signals, hashings = [], []
    parts: list[Part | None] = []
    for signal in recording.signals:
        hashing = Hashing(signal)
        if signal.n_samples * len(signal.channels) <= MAX_VALUES_IN_MEMORY:
            signals.append(_loaded(hashing.signal))
            parts.append(None)
        else:
            part = write_segment(files, [hashing.signal])
            signals.append(Segment(files, part).signal(0))
            parts.append(part)
        hashings.append(hashing)
    content_hash = digest([hashing.digest() for hashing in hashings], recording.annotations)
    held = replace(recording, signals=tuple(signals))
    return Loaded(held, content_hash, samples_hash_of(hashings), parts)


def relabelled(recording: Recording, settings: FileSettings) -> Recording:
    """Decide again which lead each stored channel is, from the labels that its file had."""
    stored = [
        StoredChannel(c.name, c.unit, c.scales, c.unit == MICROVOLT, c.highpass_hz, c.lowpass_hz)
        for signal in recording.signals
        for c in signal.channels
    ]
    warnings = list(recording.warnings)
    channels = iter(describe_channels(stored, None, settings, warnings.append))
    signals = tuple(
        replace(signal, channels=tuple(islice(channels, len(signal.channels))))
        for signal in recording.signals
    )
    return replace(recording, signals=signals, warnings=tuple(dict.fromkeys(warnings)))


def describe(recording: Recording) -> dict[Table, Rows]:
    """Return the tables that say what a recording holds and what of it is not analysed."""
    main = recording.main_signal
    channels = [
        (number, channel.name, channel.lead, channel.unit, s.fs_hz, channel.is_ecg and s is main)
        for number, s in enumerate(sorted(recording.signals, key=lambda s: -s.fs_hz))
        for channel in s.channels
    ]
    columns = dict(zip(CHANNELS.dtypes, map(list, zip(*channels, strict=True)), strict=True))
    tables = {CHANNELS: CHANNELS.of_columns(columns)}
    left_out = [
        {
            "lead": channel.lead,
            "reason": "other_rate",
            "detail": f"Its rate is {signal.fs_hz:g} Hz; leads at {main.fs_hz:g} Hz were analysed.",
        }
        for signal in recording.signals
        for channel in signal.channels
        if channel.is_ecg and signal is not main
    ]
    if not any(channel.is_ecg for channel in main.channels):
        left_out.append({"reason": "no_ecg", "detail": "None of its channels is an ECG lead."})
    if left_out:
        tables[EXCLUSIONS] = EXCLUSIONS.of_dicts(left_out)
    leads = [channel for channel in main.channels if channel.is_ecg]
    stated = vars(recording.facts) | {
        "highpass_hz": max(filter(None, (lead.highpass_hz for lead in leads)), default=None),
        "lowpass_hz": min(filter(None, (lead.lowpass_hz for lead in leads)), default=None),
    }
    if any(value is not None for value in stated.values()):
        tables[HEADERS] = HEADERS.of_dicts([stated])
    if recording.warnings:
        tables[WARNINGS] = WARNINGS.of_dicts(
            {"check": "file", "message": message} for message in recording.warnings
        )
    if beats := recording.annotations:
        tables[ANNOTATIONS] = ANNOTATIONS.of_columns(
            {"time_s": list(beats.time_s), "symbol": list(beats.symbols)}
        )
    return tables


def facts_in(rows: pl.DataFrame | None) -> HeaderFacts:
    """Return the facts that a recording's stored row of ``headers`` was made from."""
    row = {} if rows is None else rows.row(0, named=True)
    return HeaderFacts(**{name: row.get(name) for name in vars(HeaderFacts())})


def _loaded(signal: Signal) -> Signal:
    counts = signal.read(0, signal.n_samples)
    return replace(signal, read=lambda start, stop: counts[:, start:stop])
