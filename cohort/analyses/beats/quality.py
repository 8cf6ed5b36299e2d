"""The spans in which each recorded lead cannot be trusted, and the tables that list them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cohort.analyses.beats.scan import Scan
from cohort.analyses.declare import Row
from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Doubles, Integers
from cohort.kernels.beats import faults, quality
from cohort.kernels.beats.qrs_band import design
from cohort.kernels.beats.rhythm import FLUTTER_LIKENESS
from cohort.kernels.medians import medians
from cohort.kernels.spans import NO_SPANS, Spans, common, join, runs, union
from cohort.settings import Settings
from cohort.tables.beats import BAD_SPANS, QUALITY
from cohort.tables.rows import Rows

DETAILS = {
    "gap": "Samples are missing.",
    "flat": "The lead is constant.",
    "clipped": "Waves are cut off at the lead's highest or lowest value.",
    "overflow": "Waves overflow the recorder's range and come back at its other end.",
    "noise": "Noise exceeds quality.max_noise_ratio of the lead's beats, or no beats show.",
    "mains": "Mains interference exceeds quality.max_mains_ratio of the lead's beats.",
}
REASONS = {faults.GAP: "gap", faults.CLIPPED: "clipped", faults.OVERFLOW: "overflow"}
#: White noise has this SD for a mean second difference of 1.
SD_PER_ROUGHNESS = 0.512
#: At lower rates the QRS complex itself fills the second difference.
HISS_MIN_HZ = 200.0
#: A constant run hides a beat if it covers this much on each side of it.
QRS_REACH_S = 0.04
QUIET_TRUST = 0.3
#: Flutter waves fall anywhere on a beat, so this share of its difference from others is noise.
NOISE_IN_FLUTTER = 0.4


@dataclass
class Faults:
    """Ordered, separate spans by recorded lead and reason."""

    n_leads: int
    spans: dict[tuple[int, str], Spans] = field(default_factory=dict)

    def add(self, row: int, reason: str, spans: Spans) -> None:
        if spans.size:
            self.spans[row, reason] = union([self.spans.get((row, reason), NO_SPANS), spans])

    def of_lead(self, row: int, *reasons: str) -> Spans:
        return union(self.spans.get((row, reason), NO_SPANS) for reason in reasons)

    def in_all_leads(self, *reasons: str) -> Spans:
        """Return the spans in which every lead has one of these faults."""
        if len({row for row, reason in self.spans if reason in reasons}) < self.n_leads:
            return NO_SPANS
        return common([self.of_lead(row, *reasons) for row in range(self.n_leads)])


def sample_faults(ecg: Ecg, events: Integers, time_s: Doubles) -> Faults:
    """Return the gaps, flat runs and clipping among a scan's events."""
    found = Faults(ecg.n_recorded)
    events = events[events[:, 1] != faults.SPIKE]
    for row, kind in sorted(set(map(tuple, events[:, :2].tolist()))):
        spans = union([events[(events[:, 0] == row) & (events[:, 1] == kind), 2:] / ecg.fs_hz])
        if kind == faults.STILL:
            inner = time_s.searchsorted(spans + np.array([QRS_REACH_S, -QRS_REACH_S]))
            spans = spans[inner[:, 1] > inner[:, 0]]
        elif kind in (faults.CLIPPED, faults.OVERFLOW) and time_s.size:
            # Clipping in beat after beat is one span.
            nearest = ((time_s[1:] + time_s[:-1]) / 2).searchsorted(spans)
            spans = join(spans, nearest[1:, 0] - nearest[:-1, 1] <= 1)
        found.add(row, REASONS.get(kind, "flat"), spans)
    return found


def disturbance(ecg: Ecg, scanned: Scan, settings: Settings) -> quality.Disturbance:
    """Gather the RMS of each lead's beats, noise and mains."""
    shapes, blocks = scanned.shapes, scanned.blocks
    plan = design(ecg.fs_hz, settings.beats.max_rate_bpm)
    # A new shape in a quiet lead is an ectopic beat or a real change, not noise.
    is_familiar = (shapes.rivals == shapes.family[:, None]).any(axis=1)
    is_telling = is_familiar[:, None] | (scanned.detections.trust <= QUIET_TRUST)
    residual_uv = np.where(is_telling, shapes.residual_uv, np.nan)
    residual_uv[scanned.atria.flutter_likeness > FLUTTER_LIKENESS] *= NOISE_IN_FLUTTER
    hiss = SD_PER_ROUGHNESS if plan.adult_hz * plan.factor >= HISS_MIN_HZ else 0.0
    parts = shapes.size_uv, residual_uv, blocks.roughness_uv * hiss, blocks.mains_uv * 0.5**0.5
    size_uv, residual_uv, hiss_uv, mains_uv = (np.ascontiguousarray(part.T) for part in parts)
    return quality.Disturbance(size_uv, residual_uv, hiss_uv, mains_uv, is_familiar)


def add_disturbed(
    found: Faults,
    ecg: Ecg,
    seen: quality.Disturbance,
    time_s: Doubles,
    settings: Settings,
) -> None:
    """Add the spans of noise and of mains, as judged against the beats at these times."""
    block = design(ecg.fs_hz, settings.beats.max_rate_bpm).raw_block
    beat_block = np.minimum((time_s * ecg.fs_hz).astype(np.int64), ecg.n_samples - 1) // block
    limits = settings.quality.max_noise_ratio, settings.quality.max_mains_ratio
    codes = quality.judge_blocks(seen, beat_block, *limits)
    for row in np.flatnonzero(codes.any(axis=1)).tolist():
        for code, reason in ((quality.NOISE, "noise"), (quality.MAINS, "mains")):
            samples = np.minimum(runs(codes[row] == code) * block, ecg.n_samples)
            found.add(row, reason, samples / ecg.fs_hz)


def add_beatless_noise(found: Faults, spans: Spans, duration_s: float) -> None:
    """Mark spans in which no lead shows beats as noise, wherever a lead has a signal at all."""
    for row in range(found.n_leads):
        holes = found.of_lead(row, "gap", "flat")
        between = np.concatenate([[0.0], holes.ravel(), [duration_s]]).reshape(-1, 2)
        found.add(row, "noise", common([spans, between[between[:, 0] < between[:, 1]]]))


def bad_spans(ecg: Ecg, found: Faults) -> Rows:
    """List the faults of every lead, a derived one having those of all its inputs."""
    reasons = [
        reason for reason in (*DETAILS, "review") if any(reason == r for _, r in found.spans)
    ]
    parts = [
        (lead, reason, union(found.spans.get((row, reason), NO_SPANS) for row in rows))
        for own, lead in enumerate(ecg.leads)
        for rows in [ecg.inputs[lead] | {own}]
        for reason in reasons
    ]
    counts = [len(spans) for _, _, spans in parts]
    spans = np.concatenate([spans for _, _, spans in parts])
    return BAD_SPANS.of_columns(
        {
            "lead": np.repeat([lead for lead, _, _ in parts], counts).tolist(),
            "start_s": spans[:, 0],
            "end_s": spans[:, 1],
            "reason": np.repeat([reason for _, reason, _ in parts], counts).tolist(),
        }
    )


def exclusions(ecg: Ecg, found: Faults) -> Iterator[Row]:
    """Yield a row for each fault that was found in a recorded lead."""
    for (row, reason), spans in sorted(found.spans.items(), key=lambda item: item[0]):
        if reason in DETAILS:
            about = {"lead": ecg.leads[row], "reason": reason, "detail": DETAILS[reason]}
            yield from (about | {"start_s": start, "end_s": end} for start, end in spans.tolist())


def overflow_warnings(ecg: Ecg, found: Faults) -> Iterator[Row]:
    if leads := [ecg.leads[row] for row, reason in sorted(found.spans) if reason == "overflow"]:
        message = (
            f"Waves in {', '.join(leads)} overflow the recorder's range and come back at its other "
            "end, so those beats are left out. Export the recording with more bits or less gain."
        )
        yield {"check": "overflow", "message": message}


def summary(ecg: Ecg, found: Faults, seen: quality.Disturbance | None) -> Rows:
    """Give each recorded lead its row of ``quality``."""
    lost_s = np.zeros(ecg.n_recorded)
    for row in {row for row, _ in found.spans if row < ecg.n_recorded}:
        lost_s[row] = np.diff(found.of_lead(row, *DETAILS, "review")).sum()
    columns = {"lead": ecg.leads[: ecg.n_recorded], "usable_share": 1 - lost_s / ecg.duration_s}
    if seen is not None:
        size_uv = np.where(seen.size_uv > 0, seen.size_uv, np.float32(np.nan))
        columns["noise_ratio"] = medians(
            np.divide(seen.residual_uv, size_uv, dtype=np.float32), upper=True
        )
        columns["mains_uv"] = medians(
            np.where(seen.mains_uv > 0, seen.mains_uv, np.nan), upper=True
        )
    return QUALITY.of_columns(columns)
