"""One beat list for all leads, and the spans in which a lead cannot be trusted."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cohort.analyses.beats import quality, review
from cohort.analyses.beats.edits import BEAT_ACTIONS, AutomaticBeats, EditedBeats, changes_rhythm
from cohort.analyses.beats.scan import P_LIKENESS, Scan, rows_at, scan, take
from cohort.analyses.beats.speed import scan_at_own_speed
from cohort.analyses.declare import Analysis, Inputs, Row
from cohort.analyses.ecg import Ecg
from cohort.analyses.ledger import Ledger
from cohort.analyses.swaps import note_swaps
from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.beats import faults, screening
from cohort.kernels.beats.labels import NOISY, NORMAL, Beats, label_beats
from cohort.kernels.beats.qrs_band import HUMAN_MAX_BPM, design
from cohort.kernels.beats.rhythm import (
    EVIDENCE_BEATS,
    UNKNOWN,
    labels_in_rhythm,
    name_rhythms,
    usual_p_likeness,
)
from cohort.kernels.spans import NO_SPANS, Spans, overlaps, runs, union
from cohort.leads import LIMB
from cohort.settings import Settings
from cohort.tables.beats import BAD_SPANS, BEATS, LABELS, QUALITY, RHYTHMS
from cohort.tables.declare import Table
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS, WARNINGS

MIN_HZ, MAX_HZ = 100.0, 8000.0
#: Beats are found through mains and clipping, but an interval across these is not trusted.
BEAT_HIDING_FAULTS = ("gap", "flat", "noise", "review")
#: A spike from this long before a beat to this long after it paces the ventricles. One that
#: paces the atria comes earlier.
PACING_S = (0.15, 0.06)
#: Above this floor, the strength curve cannot show that no beat came.
NOISE_FLOOR = 0.25
#: What a beat keeps of the time before and after it when noise borders on it.
BEAT_EXTENT_S = (0.25, 0.4)
_RHYTHMS = (*RHYTHMS, None)


@dataclass
class _Found:
    faults: quality.Faults
    time_s: Doubles = field(default_factory=lambda: np.empty(0))
    labels: NDArray[np.int8] = field(default_factory=lambda: np.empty(0, np.int8))
    rhythms: NDArray[np.int8] = field(default_factory=lambda: np.empty(0, np.int8))
    scanned: tuple[Scan, Settings] | None = None
    """With a row for each beat, and the settings that it was made with."""

    @property
    def automatic(self) -> AutomaticBeats:
        family = self.scanned[0].shapes.family if self.scanned else np.empty(0, np.int64)
        return AutomaticBeats(self.time_s, self.labels, family)


def find_beats(inputs: Inputs) -> dict[Table, Rows]:
    """Detect and label the beats, or read them from annotations, and judge each lead's quality."""
    ecg = inputs.ecg
    warnings: list[Row] = []
    refusal = _refusal(ecg, inputs.settings)
    found = _Found(quality.Faults(ecg.n_recorded)) if refusal else _find(inputs, warnings)
    ledger = Ledger(inputs.corrections, inputs.origin_s)
    edited = None
    if inputs.corrections:
        note_swaps(ecg.leads[: ecg.n_recorded], ledger)
        edited = _edit(inputs, found, ledger)

    left_out = [*quality.exclusions(ecg, found.faults), *review.exclude(ledger, ecg, found.faults)]
    rr_s = _intervals_s(found.time_s, found.faults.in_all_leads(*BEAT_HIDING_FAULTS))
    if edited:
        edited.doubt_pauses(rr_s, 60 / inputs.settings.beats.min_rate_bpm)
    warnings += [*ledger.warnings, *quality.overflow_warnings(ecg, found.faults)]
    if lack := refusal or _lack_of_beats(found.labels, inputs.annotations is not None):
        left_out.append({"reason": lack[0], "detail": lack[1]})

    tables = {BEATS: _beat_table(found, rr_s), **ledger.tables()}
    if not refusal:
        tables[QUALITY] = quality.summary(
            ecg, found.faults, found.scanned[0] if found.scanned else None
        )
    if found.faults.spans:
        tables[BAD_SPANS] = quality.bad_spans(ecg, found.faults)
    if left_out:
        tables[EXCLUSIONS] = EXCLUSIONS.of_dicts(left_out)
    if warnings:
        tables[WARNINGS] = WARNINGS.of_dicts(warnings)
    return tables


def automatic_beats(inputs: Inputs) -> AutomaticBeats:
    """Return the beats as they are before a reviewer's edits, with their families of shape."""
    if _refusal(inputs.ecg, inputs.settings):
        return _Found(quality.Faults(0)).automatic
    return _find(inputs, []).automatic


def times_before_edits(inputs: Inputs) -> Doubles | None:
    """Return the automatic beats' times, if a reviewer added or deleted any."""
    is_edited = any(correction.action in ("add", "delete") for correction in inputs.corrections)
    return automatic_beats(inputs).time_s if is_edited else None


def _find(inputs: Inputs, warnings: list[Row]) -> _Found:
    if inputs.annotations is None:
        return _detected(inputs.ecg, inputs.settings)
    annotated = review.annotated_beats(inputs.annotations, inputs.ecg.duration_s, warnings)
    return _annotated(inputs.ecg, inputs.settings, *annotated)


def _edit(inputs: Inputs, found: _Found, ledger: Ledger) -> EditedBeats | None:
    """Add, delete and relabel beats. The other beats' labels and the rhythm follow."""
    if found.scanned is None:
        for number, _ in ledger.of(*BEAT_ACTIONS):
            ledger.refused(number, "no beat can be sought in this recording.")
        return None
    ecg, (scanned, settings), n_found = inputs.ecg, found.scanned, found.time_s.size
    edited = EditedBeats(ecg, found.automatic, ledger)
    found.time_s, rows = edited.time_s, edited.stand_ins
    if not (n_found and rows.size):
        found.labels, found.rhythms = np.full((2, rows.size), [[NORMAL], [UNKNOWN]], np.int8)
    elif edited.has_other_beats or any(map(changes_rhythm, inputs.corrections)):
        by_beat = ("detections", "shapes", "atria")
        scanned = scanned._replace(**{n: rows_at(getattr(scanned, n), rows) for n in by_beat})
        is_detected = inputs.annotations is None
        labels = _labels(ecg, settings, scanned, found) if is_detected else found.labels[rows]
        found.labels = edited.labelled(labels)
        found.rhythms = _rhythms(ecg, settings, scanned, found)
        if is_detected:
            found.labels = labels_in_rhythm(found.labels, found.rhythms)
    found.labels = edited.labelled(found.labels)
    edited.account(found.labels)
    return edited


def _refusal(ecg: Ecg, settings: Settings) -> tuple[str, str] | None:
    if not ecg.n_recorded:
        return "no_leads", "The recording has no ECG lead."
    if not MIN_HZ <= ecg.fs_hz <= MAX_HZ:
        return "sampling_rate", (
            f"The sampling rate is {ecg.fs_hz:g} Hz; beats are found from {MIN_HZ:g} to "
            f"{MAX_HZ:,g} Hz."
        )
    max_rate_bpm = settings.beats.max_rate_bpm
    if ecg.fs_hz < (needed_hz := MIN_HZ * max_rate_bpm / HUMAN_MAX_BPM):
        return "sampling_rate", (
            f"The sampling rate is {ecg.fs_hz:g} Hz; beats.max_rate_bpm of {max_rate_bpm:g} needs "
            f"at least {needed_hz:.0f} Hz."
        )
    if ecg.n_samples < design(ecg.fs_hz, max_rate_bpm).raw_block:
        return "too_short", f"The recording lasts {ecg.duration_s:g} s: too short to hold a beat."
    return None


def _lack_of_beats(labels: NDArray[np.int8], is_annotated: bool) -> tuple[str, str] | None:
    if not labels.size:
        return "no_beats", f"No heartbeat is {'annotated' if is_annotated else 'seen in any lead'}."
    if (labels == NORMAL).any():
        return None
    counts = zip(np.bincount(labels), LABELS, strict=False)
    kinds = ", ".join(f"{count} {label}" for count, label in counts if count)
    hint = " Set beats.paced_is_normal to use paced beats." if "paced" in kinds else ""
    return "no_normal_beats", f"No beat is normal ({kinds}), so statistics have none to use.{hint}"


def _annotated(ecg: Ecg, settings: Settings, time_s: Doubles, labels: NDArray[np.int8]) -> _Found:
    scanned = scan(ecg, settings, time_s)
    found = _Found(quality.sample_faults(ecg, scanned.events, time_s), time_s, labels)
    found.scanned = scanned, settings
    _judge_leads(ecg, settings, scanned, found)
    if time_s.size:
        found.rhythms = _rhythms(ecg, settings, scanned, found)
    return found


def _detected(ecg: Ecg, settings: Settings) -> _Found:
    scanned, settings = scan_at_own_speed(ecg, settings)
    time_s, verdict = _screened(ecg, settings, scanned)
    is_beat = verdict == screening.BEAT
    lead_faults = quality.sample_faults(ecg, scanned.events, time_s[is_beat])
    if (holes := lead_faults.in_all_leads("gap", "flat")).size:
        is_beat &= ~overlaps(holes, time_s, time_s)
    found = _Found(lead_faults, time_s[is_beat])
    hidden = _hidden(ecg, settings, scanned, found.time_s, time_s[verdict == screening.NOISE])
    if hidden.size:
        quality.add_beatless_noise(lead_faults, hidden, ecg.duration_s)
    scanned = scanned._replace(
        detections=take(scanned.detections, is_beat),
        shapes=take(scanned.shapes, is_beat),
        atria=take(scanned.atria, is_beat),
    )
    found.scanned = scanned, settings
    _judge_leads(ecg, settings, scanned, found)
    if found.time_s.size:
        found.labels = _labels(ecg, settings, scanned, found)
        found.rhythms = _rhythms(ecg, settings, scanned, found)
        found.labels = labels_in_rhythm(found.labels, found.rhythms)
    return found


def _rhythms(ecg: Ecg, settings: Settings, scanned: Scan, found: _Found) -> NDArray[np.int8]:
    rr_s = _intervals_s(found.time_s, found.faults.in_all_leads(*BEAT_HIDING_FAULTS)).astype(
        np.float32
    )
    speed = design(ecg.fs_hz, settings.beats.max_rate_bpm).speed
    evidence = _p_likeness(scanned, found.labels), scanned.atria
    return name_rhythms(rr_s, found.labels, *evidence, speed, settings.beats.premature_ratio)


def _p_likeness(scanned: Scan, labels: NDArray[np.int8]) -> Floats:
    likeness, at_once = np.empty(labels.size, np.float32), scanned.by_detection.at_once
    for first in range(0, labels.size, at_once):
        near = slice(max(first - EVIDENCE_BEATS, 0), first + at_once + EVIDENCE_BEATS)
        by_lead = scanned.by_detection.at(scanned.detections.place[near])[P_LIKENESS]
        usual = usual_p_likeness(by_lead, labels[near])
        likeness[first : first + at_once] = usual[first - near.start :][:at_once]
    return likeness


def _screened(ecg: Ecg, settings: Settings, scanned: Scan) -> tuple[Doubles, NDArray[np.int8]]:
    """Return each detection's final time, and whether it is a beat."""
    detections, shapes = scanned.detections, scanned.shapes
    time_s = screening.steady_times(detections.aligned_s, detections.centre_s, shapes.family)
    time_s = time_s.clip(0, (ecg.n_samples - 1) / ecg.fs_hz)
    evidence = screening.Evidence(
        time_s,
        detections.height,
        detections.floor,
        shapes.family,
        np.where(detections.has_new_leads(), np.nan, np.minimum(shapes.distance.min(axis=1), 1)),
        shapes.width,
        detections.is_first,
    )
    return time_s, screening.screen(evidence, 60 / settings.beats.max_rate_bpm)


def _hidden(
    ecg: Ecg,
    settings: Settings,
    scanned: Scan,
    time_s: Doubles,
    noise_s: Doubles,
) -> Spans:
    """Return the spans between beats in which noise may hide others."""
    if not time_s.size:
        return np.array([[0.0, ecg.duration_s]])
    plan = design(ecg.fs_hz, settings.beats.max_rate_bpm)
    edges = np.concatenate([[0.0], time_s, [ecg.duration_s]])
    length_s = edges[1:] - edges[:-1]
    is_hidden = length_s > 60 / settings.beats.min_rate_bpm
    if not (is_hidden.any() or noise_s.size):
        return NO_SPANS
    if is_hidden.any():
        loud = runs(scanned.block_floor > NOISE_FLOOR) * plan.raw_block / ecg.fs_hz
        is_hidden &= overlaps(loud, edges[:-1], edges[1:])
    is_hidden[time_s.searchsorted(noise_s)] = True
    which = np.flatnonzero(is_hidden)
    before_s, after_s = (np.minimum(s, length_s[which] / 3) for s in BEAT_EXTENT_S)
    start_s = edges[which] + after_s * (which > 0)
    end_s = edges[which + 1] - before_s * (which < time_s.size)
    return np.column_stack([start_s, end_s])


def _judge_leads(ecg: Ecg, settings: Settings, scanned: Scan, found: _Found) -> None:
    if found.time_s.size:
        quality.add_disturbed(found.faults, ecg, scanned, found.time_s, settings)


def _labels(ecg: Ecg, settings: Settings, scanned: Scan, found: _Found) -> NDArray[np.int8]:
    shapes, time_s, chosen = scanned.shapes, found.time_s, settings.beats
    blind = found.faults.in_all_leads(*BEAT_HIDING_FAULTS)
    beats = Beats(
        _intervals_s(time_s, blind).astype(np.float32),
        shapes.family,
        shapes.width,
        shapes.rivals,
        shapes.distance,
        _has_spike(ecg, scanned.events, time_s),
        scanned.detections.is_cut,
        scanned.detections.has_new_leads(),
    )
    labels = label_beats(
        beats, chosen.premature_ratio, chosen.max_shape_distance, chosen.paced_is_normal
    )
    if blind.size:
        labels[overlaps(blind, time_s, time_s)] = NOISY
    return labels


def _has_spike(ecg: Ecg, events: Integers, time_s: Doubles) -> Flags:
    """A pacemaker shows in several leads at once, unlike one electrode's glitch.

    Limb leads share their electrodes, so one muscle's twitch shows in most of them. They count
    alone only if most beats have a spike, or if other leads confirm half of the spikes.
    """
    spikes = events[events[:, 1] == faults.SPIKE]
    rows, needed = set(spikes[:, 0].tolist()), 1 if ecg.n_recorded <= 2 else 2
    if len(rows) < needed:
        return np.zeros(time_s.size, bool)
    n_leads, beyond_limbs = np.zeros(time_s.size, np.int64), np.zeros(time_s.size, bool)
    for row in rows:
        spans = union([spikes[spikes[:, 0] == row, 2:] / ecg.fs_hz])
        shows = overlaps(spans, time_s - PACING_S[0], time_s + PACING_S[1])
        n_leads += shows
        beyond_limbs |= shows & (ecg.leads[row] not in LIMB)
    shared = n_leads >= needed
    if needed == 1 or set(ecg.leads[: ecg.n_recorded]) <= set(LIMB):
        return shared
    confirmed = shared & beyond_limbs
    return shared if shared.mean() > 0.5 or 2 * confirmed.sum() >= shared.sum() else confirmed


def _intervals_s(time_s: Doubles, blind: Spans) -> Doubles:
    rr_s = np.full(time_s.size, np.nan)
    rr_s[1:] = time_s[1:] - time_s[:-1]
    if blind.size:
        rr_s[1:][overlaps(blind, time_s[:-1], time_s[1:])] = np.nan
    return rr_s


def _beat_table(found: _Found, rr_s: Doubles) -> Rows:
    return BEATS.of_columns(
        {
            "beat": np.arange(found.time_s.size, dtype=np.int32),
            "time_s": found.time_s,
            "label": Coded(LABELS, found.labels),
            "rr_ms": rr_s * 1000,
            "rhythm": Coded(_RHYTHMS, found.rhythms % len(_RHYTHMS)),
        }
    )


BEATS_ANALYSIS = Analysis("beats", 6, find_beats, (BEATS, BAD_SPANS, QUALITY), ("quality", "beats"))
