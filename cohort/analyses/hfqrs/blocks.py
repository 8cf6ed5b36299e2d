"""Reads a stretch block by block as aligned beats, and gates them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cohort.analyses.declare import Inputs
from cohort.analyses.hfqrs.alignment import MAX_DRIFT_S, Aligner, RawBeats
from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.conditioning import conditioned
from cohort.analyses.hfqrs.plan import (
    RINGING_S,
    Limits,
    PlannedBlock,
    check_stretch,
    filtered_leads,
    plan_blocks,
)
from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.beats.faults import find_spiked_leads
from cohort.kernels.hfqrs.butterworth import fast_length
from cohort.kernels.hfqrs.power import screen_beats
from cohort.kernels.hfqrs.similar import gate, unit_shapes
from cohort.phases import averaged_by

#: More than a beat and the aligner's reach ever cover.
BEAT_MARGIN_S = 2.0


@dataclass(frozen=True)
class Block:
    """One block's beats, aligned with each other and with those of earlier blocks."""

    start_s: float
    end_s: float
    time_s: Doubles
    beats_uv: Floats
    """(lead, beat, sample)."""
    noise_uv: Floats
    """(lead, beat): each beat's own noise in the band."""
    usable: Flags
    kept: Flags
    """The usable beats that pass the correlation gate."""
    shapes: Floats
    """(lead, beat, sample): each QRS at unit length."""
    templates: Floats
    """(lead, sample): the sum of the kept shapes."""
    limits: Limits
    """From a beat's first sample."""
    spiked: Flags
    """For each lead, whether a pacing spike in beat after beat left none usable."""


class BlockReader:
    """A stretch's blocks, to be read once. Making one raises Unmeasurable if there are none."""

    def __init__(self, inputs: Inputs) -> None:
        self.band = Band.of(inputs.settings.hfqrs, inputs.ecg.fs_hz)
        check_stretch(inputs, self.band)
        self._filtered = [inputs.ecg.leads.index(lead) for lead in filtered_leads(inputs)]
        self._follows_beats = inputs.span.phase not in averaged_by("template")
        inputs, self.notch_hz = conditioned(inputs)
        self._inputs, self._ecg = inputs, inputs.ecg
        self._plan = plan_blocks(inputs, self.band)
        self._aligner, self._probe = Aligner(self.band, self._ecg.n_recorded), self.band.probe()
        self._slack = round(2 * MAX_DRIFT_S * self.band.fs_hz)
        margin = round(RINGING_S * self.band.fs_hz) + self._slack
        limits = [block.limits for block in self._plan]
        self._before = margin - min(own.first for own in limits)
        self._shape_length = self._before + max(own.stop for own in limits) + self._slack
        after = max(max(own.noise_stop, own.stop) for own in limits) + margin
        self._length = fast_length(self._before + after)

    def __iter__(self) -> Iterator[Block]:
        starts = np.array([int(block.start_s * self._ecg.fs_hz) for block in self._plan])
        margin_s = self._inputs.settings.hfqrs.block_s + BEAT_MARGIN_S
        for window in self._ecg.windows(margin_s, start=int(starts[0]), stop=int(starts[-1]) + 1):
            for k in range(*np.searchsorted(starts, (window.core_start, window.core_stop))):
                yield self._read(self._plan[k], window.signal_uv, window.start)

    def _read(self, planned: PlannedBlock, signal_uv: Floats, start: int) -> Block:
        firsts = np.rint(planned.time_s * self._ecg.fs_hz).astype(np.int64) - self._before
        before, after = self._aligner.reach, self._length + self._aligner.reach
        whole = slice(*firsts.searchsorted((before, self._ecg.n_samples - after + 1)).tolist())
        firsts, usable = firsts[whole] - start, planned.usable[:, whole].copy()
        if self._filtered:
            usable[self._filtered] = False
        limits = planned.limits.moved(self._before)
        noise_uv = np.empty(usable.shape, np.float32)
        beats_uv = np.empty((*usable.shape, self._length), np.float32)
        qrs = limits.first - self._slack, limits.stop + self._slack
        windows = *qrs, limits.noise_first, limits.noise_stop
        max_ratio = float(self._inputs.settings.hfqrs.max_spike_ratio)
        screen_beats(signal_uv, firsts, self._probe, windows, max_ratio, usable, noise_uv)
        spiked = self._drop_spiked(signal_uv, firsts, limits, usable)
        weights = np.divide(usable, noise_uv * noise_uv, dtype=np.float32)
        if firsts.size:
            stray = self._aligner.cut(RawBeats(signal_uv, firsts, weights, limits), beats_uv)
            if stray and self._follows_beats:
                limits = limits.moved(-min(max(stray, -self._slack), self._slack))

        shapes = np.zeros((*usable.shape, self._shape_length), np.float32)
        unit_shapes(beats_uv, limits.qrs_first, limits.qrs_stop, usable, shapes)
        self._aligner.learn(beats_uv, weights * usable, self._shape_length)
        kept, templates = usable.copy(), np.zeros((len(usable), self._shape_length), np.float32)
        gate(shapes, self._inputs.settings.hfqrs.min_correlation, kept, templates)
        times_s = planned.start_s, planned.end_s, planned.time_s[whole]
        return Block(*times_s, beats_uv, noise_uv, usable, kept, shapes, templates, limits, spiked)

    def _drop_spiked(
        self, signal_uv: Floats, firsts: Integers, limits: Limits, usable: Flags
    ) -> Flags:
        """Return the leads whose screened beats still have a spike at the QRS, as paced ones do.

        One in two recorded leads is a pacemaker's, which reaches the others too, however small.
        """
        ecg, margin = self._ecg, round(RINGING_S * self.band.fs_hz)
        firsts, size = firsts + (limits.first - margin), limits.stop - limits.first + 2 * margin
        spiked, recorded = np.zeros(len(usable), bool), slice(ecg.n_recorded)
        if find_spiked_leads(signal_uv, usable, firsts, size, float(ecg.fs_hz), spiked[recorded]):
            found = set(np.flatnonzero(spiked).tolist())
            spiked[:] = [len(found) > 1 or bool(ecg.inputs[lead] & found) for lead in ecg.leads]
            usable[spiked] = False
        return spiked
