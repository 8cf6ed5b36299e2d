"""Wave marks and baseline knots for every beat and lead of a recording."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cohort.analyses.ecg import Ecg, Window
from cohort.analyses.spill import by_lead_and_beat
from cohort.kernels.arrays import ONE, Doubles, Flags, Floats, Integers
from cohort.kernels.baseline import knot_levels
from cohort.kernels.waves import fit
from cohort.kernels.waves.delineate import Memory, Rules, Waves, find_waves, fit_beats
from cohort.kernels.waves.hum import mains_waves, remove_hum
from cohort.kernels.waves.layout import BEAT_SAMPLE, GRID_HZ, N_MARKS, QRS_ONSET, TEMPLATE_SAMPLES
from cohort.kernels.waves.templates import Templates, average_beats, describe_templates, group_beats
from cohort.kernels.waves.wavelet import finest_scale
from cohort.leads import LOOP, ORTHOGONAL
from cohort.settings.measures import MeasureSettings
from cohort.tables.beats import LABELS

#: A block of beats that may share templates lasts no longer than this, but for a short tail.
MAX_BLOCK_S = 14.0
#: Blocks are worked on together until they hold this many beats times leads, to stay in cache.
BATCH_ROWS = 3000
MAX_BATCH_S = 300.0
#: How many leads decide which beats have the same shape.
SHAPE_LEADS = 12
#: The weight of a beat in a bad span, which counts only where there is nothing better.
BAD_SPAN_WEIGHT = 1e-3
#: The baseline's knot ends this long before the QRS onset.
KNOT_GUARD_S = 0.006
#: Waves are named on the mean of the blocks that begin within this long of the first beat.
OPENING_S = 36.0
#: Slopes are computed a template's length and this many tiles of mains beyond a batch's beats.
PADDING_TILES = 3
#: From this time scale on, beats follow each other as fast as those tiles and would pass for mains.
MAINS_SCALE = 3.5
#: A block's marks rest on no signal further than this from its beats.
MARGIN_S = 2.0


@dataclass(frozen=True)
class BeatList:
    """The beats as arrays."""

    time_s: Doubles
    kinds: Integers
    """Each beat's label, as its place in ``LABELS``: 0 is normal."""
    clean: Flags
    """(lead, beat): whether the beat is outside the lead's bad spans."""
    time_scale: float
    """How many times shorter than an adult's their waves are."""
    automatic_s: Doubles | None = None
    """The beats' times before a reviewer added or deleted some."""


@dataclass(frozen=True)
class Delineation:
    """For a long recording, what is by lead is ``Spilled``."""

    marks_s: Doubles
    """(mark, lead, beat), NaN where absent. The QRS peaks are still the template's."""
    knots_s: Doubles
    """(beat,), in the PR segment; (lead, beat) once a reviewer has moved marks."""
    knots_uv: Floats
    """(lead, beat)."""


def loop_rows(ecg: Ecg) -> tuple[int, ...]:
    """Return the rows of X, Y and Z, or none if the loop lead cannot be made."""
    if LOOP in ecg.leads or not all(lead in ecg.leads for lead in ORTHOGONAL):
        return ()
    return tuple(ecg.leads.index(lead) for lead in ORTHOGONAL)


def measured_leads(ecg: Ecg) -> tuple[str, ...]:
    """Return the recording's leads, then the loop lead if there are X, Y and Z to make it from."""
    return (*ecg.leads, LOOP) if loop_rows(ecg) else ecg.leads


def delineate(ecg: Ecg, beats: BeatList, settings: MeasureSettings, rules: Rules) -> Delineation:
    """Find the P, QRS and T limits of every beat, however the recording is cut into windows."""
    edges = _lasting_edges(beats, settings.template_beats)
    delineator = _Delineator(ecg, beats, edges, settings, rules)
    if edges.size == 2 and not ecg.is_windowed:
        delineator.add(next(ecg.windows(0.0)), slice(0, beats.time_s.size))
        return delineator.result
    starts_s, ends_s = beats.time_s[edges[:-1]], beats.time_s[edges[1:] - 1]
    n_opening = int(np.searchsorted(starts_s, starts_s[0] + OPENING_S))
    starts, ends = (np.clip(s * ecg.fs_hz, 0, ecg.n_samples - 1) for s in (starts_s, ends_s))
    opening = ecg.windows(MARGIN_S, start=int(starts[0]), stop=int(ends[n_opening - 1]) + 1)
    delineator.add(next(opening), slice(0, int(edges[n_opening])))
    if n_opening == starts.size:
        return delineator.result
    for window in ecg.windows((ends_s - starts_s).max() + MARGIN_S, start=int(starts[n_opening])):
        first, last = np.searchsorted(starts, (window.core_start, window.core_stop))
        own = edges[max(first, n_opening) : last + 1]
        for part in _batches(own, beats.time_s, BATCH_ROWS // len(ecg.leads)):
            delineator.add(window, part)
    return delineator.result


class _Delineator:
    """Fills in a recording's delineation, from runs of whole blocks that come in order.

    Short waves are delineated on a finer grid, on which they look like an adult's.
    """

    def __init__(
        self, ecg: Ecg, beats: BeatList, edges: Integers, settings: MeasureSettings, rules: Rules
    ) -> None:
        self._beats, self._settings = beats, settings
        self._rules = rules._replace(t=rules.t.for_short_waves()) if beats.time_scale > 1 else rules
        self._fs_hz, self._n_recorded, self._xyz = float(ecg.fs_hz), ecg.n_recorded, loop_rows(ecg)
        self._grid_hz = GRID_HZ * beats.time_scale
        self._blocks = np.arange(edges.size - 1).repeat(edges[1:] - edges[:-1])
        self._rr = _intervals(beats.time_s * beats.time_scale)
        self._shape_rows = np.arange(0, ecg.n_recorded, -(-ecg.n_recorded // SHAPE_LEADS))
        # The loop lead is not yet a signal, so it takes its gaps from X.
        self._signal_rows = np.array([*range(len(ecg.leads)), *self._xyz[:1]])
        shape = self._signal_rows.size, beats.time_s.size
        self._memory = Memory.empty(shape[0])
        self.result = Delineation(
            by_lead_and_beat((N_MARKS, *shape), np.float64),
            np.empty(shape[1]),
            by_lead_and_beat(shape, np.float32),
        )

    def add(self, window: Window, part: slice) -> None:
        n_signals, blocks = len(window.signal_uv), self._blocks[part]
        at = np.rint(self._beats.time_s[part] * self._grid_hz).astype(np.int64)
        first, slopes = self._slopes(window, at[0], at[-1])
        at -= first

        trust = np.where(self._beats.clean[:n_signals, part], ONE, np.float32(BAD_SPAN_WEIGHT))
        if blocks[0] == 0 < blocks[-1]:  # fills the memory from more beats than one block has
            self._find_waves(slopes, trust, at.copy(), part, np.zeros_like(blocks))
        groups, fine, waves = self._find_waves(slopes, trust, at, part, blocks)
        shifts = fit_beats(slopes, at, groups, blocks, trust[: self._n_recorded], fine, waves)

        marks_s = np.full((N_MARKS, self._signal_rows.size, at.size), np.nan)
        grid = self._grid_hz, first, at
        fit.place_marks(slopes, self._signal_rows, *grid, groups, waves.marks, shifts, marks_s)
        self.result.marks_s[:, :, part] = marks_s
        onsets = first + at - BEAT_SAMPLE + waves.common[groups, QRS_ONSET] + shifts[fit.QRS_START]
        window_ms, time_scale = self._settings.knot_window_ms, self._beats.time_scale
        knots_s = onsets / self._grid_hz - (KNOT_GUARD_S + window_ms / 2000) / time_scale
        self.result.knots_s[part] = knots_s
        self.result.knots_uv[:n_signals, part] = knot_levels(
            window.signal_uv, window.start, self._fs_hz, knots_s, window_ms, time_scale
        )
        self.result.knots_uv[n_signals:, part] = np.nan

    def _slopes(self, window: Window, first_beat: int, last_beat: int) -> tuple[int, Floats]:
        """Return the (lead, sample) slopes around some beats, and the grid sample of the first."""
        mains = mains_waves(self._grid_hz)
        tile = mains.shape[2]
        padding = TEMPLATE_SAMPLES + PADDING_TILES * tile
        first = int(first_beat - padding) // tile * tile
        slopes = np.empty((len(window.signal_uv), last_beat + padding - first), np.float32)
        adult_hz = self._fs_hz / self._beats.time_scale
        finest_scale(window.signal_uv, window.start, adult_hz, first, slopes)
        if self._beats.time_scale < MAINS_SCALE:
            remove_hum(slopes, mains)
        return first, slopes

    def _find_waves(
        self, slopes: Floats, trust: Floats, at: Integers, part: slice, blocks: Integers
    ) -> tuple[Integers, Floats, Waves]:
        """Return each beat's template, the templates and their marks. It aligns ``at``."""
        groups = group_beats(slopes, self._shape_rows, trust, at, self._beats.kinds[part], blocks)
        fine = np.zeros((groups.max() + 1, self._signal_rows.size, TEMPLATE_SAMPLES), np.float32)
        beat_rr = self._rr[:, part].copy()
        average_beats(slopes, trust, at, beat_rr, groups, fine)
        templates = self._templates(fine, groups, trust, part, blocks, beat_rr)
        least_uv = self._settings.min_wave_uv
        return groups, fine, find_waves(templates, self._memory, self._xyz, least_uv, self._rules)

    def _templates(
        self,
        fine: Floats,
        groups: Integers,
        trust: Floats,
        part: slice,
        blocks: Integers,
        beat_rr: Floats,
    ) -> Templates:
        n_templates, n_leads, _ = fine.shape
        counts = np.empty((n_templates, self._n_recorded), np.float32)
        rr, durations_s = np.empty((2, n_templates), np.float32), np.empty(n_templates, np.float32)
        leading, kinds = np.empty((n_templates, n_leads), bool), np.empty(n_templates, np.int64)
        kinds[groups] = self._beats.kinds[part]
        normal, paced = kinds == LABELS.index("normal"), kinds == LABELS.index("paced")
        templates = Templates(fine, counts, rr, normal, paced, leading, durations_s)
        beats = groups, blocks, beat_rr, trust
        describe_templates(*beats, self._signal_rows, self._grid_hz, templates)
        return templates


def _block_edges(time_s: Doubles, size: int) -> Integers:
    """Cut the beats into blocks of ``size``, adding a short last block to the one before."""
    edges, by_time = [0], time_s.searchsorted(time_s + MAX_BLOCK_S)
    while edges[-1] < time_s.size:
        edges.append(min(edges[-1] + size, int(by_time[edges[-1]])))
    if len(edges) > 2:
        is_near = time_s[-1] - time_s[edges[-3]] < 1.5 * MAX_BLOCK_S
        if is_near and edges[-1] - edges[-2] < size / 2:
            del edges[-2]
    return np.array(edges)


def _lasting_edges(beats: BeatList, size: int) -> Integers:
    """Keep the automatic beats' blocks, or one deleted beat would change every later template."""
    time_s, automatic_s = beats.time_s, beats.automatic_s
    if automatic_s is None or not automatic_s.size:
        return _block_edges(time_s, size)
    inner = time_s.searchsorted(automatic_s[_block_edges(automatic_s, size)[1:-1]])
    edges = np.unique([0, *inner, time_s.size]).tolist()
    # Beats that were added in a pause may make a block too long.
    for first, stop in list(pairwise(edges)):
        if time_s[stop - 1] - time_s[first] > 2 * MAX_BLOCK_S:
            edges += (first + _block_edges(time_s[first:stop], size)).tolist()
    return np.unique(edges)


def _intervals(time_s: Doubles) -> Floats:
    """Return the samples before and after each beat. The ends repeat their other interval."""
    rr = np.full((2, time_s.size), GRID_HZ, np.float32)
    if time_s.size > 1:
        rr[0, 1:] = rr[1, :-1] = np.minimum(time_s[1:] - time_s[:-1], 2.0) * GRID_HZ
        rr[0, 0], rr[1, -1] = rr[1, 0], rr[0, -1]
    return rr


def _batches(edges: Integers, time_s: Doubles, n_beats: int) -> list[slice]:
    cuts = edges[:1].tolist()
    for edge in edges[1:-1].tolist():
        if edge - cuts[-1] >= n_beats or time_s[edge] - time_s[cuts[-1]] > MAX_BATCH_S:
            cuts.append(edge)
    return [slice(a, b) for a, b in pairwise([*cuts, int(edges[-1])]) if b > a]
