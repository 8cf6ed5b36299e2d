"""The spans in which each recorded lead cannot be trusted, and the tables that list them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cohort.analyses.beats.scan import HISS, MAINS, RESIDUAL, SIZE, Scan
from cohort.analyses.declare import Row
from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.beats import faults, quality
from cohort.kernels.beats.qrs_band import design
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
#: A constant run hides a beat if it covers this much on each side of it.
QRS_REACH_S = 0.04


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


def add_disturbed(
    found: Faults, ecg: Ecg, scanned: Scan, time_s: Doubles, settings: Settings
) -> None:
    """Add the spans of noise and of mains, as judged against the beats at these times."""
    block = design(ecg.fs_hz, settings.beats.max_rate_bpm).raw_block
    beat_block = np.minimum((time_s * ecg.fs_hz).astype(np.int64), ecg.n_samples - 1) // block
    limits = settings.quality.max_noise_ratio, settings.quality.max_mains_ratio
    detections, by_block = scanned.detections, scanned.by_block
    usual_uv: list[Floats] = []

    def usual_size_uv() -> Floats:
        if not usual_uv:
            wholes = scanned.by_detection.whole_leads()
            usual_uv.extend(quality.usual_size(own[SIZE][:, detections.place]) for own in wholes)
        return np.concatenate(usual_uv)

    codes = np.empty((ecg.n_recorded, by_block.n_places), np.int8)
    for first in range(0, by_block.n_places, by_block.at_once):
        stop = min(first + by_block.at_once, by_block.n_places)
        low, high = beat_block.searchsorted((first, stop)).tolist()
        # A block may be judged by the nearest beat beyond it.
        beats = slice(max(low - quality.REACH_BEATS - 1, 0), high + quality.REACH_BEATS + 1)
        start = max(first - quality.REACH_BLOCKS, 0)
        of_blocks = by_block.between(start, min(stop + quality.REACH_BLOCKS, by_block.n_places))
        of_beats = scanned.by_detection.at(detections.place[beats])
        rms_uv = of_beats[SIZE], of_beats[RESIDUAL], of_blocks[HISS], of_blocks[MAINS]
        seen = quality.Disturbance(*rms_uv, detections.is_familiar[beats])
        judged = quality.judge_blocks(seen, beat_block[beats] - start, usual_size_uv, *limits)
        codes[:, first:stop] = judged[:, first - start : stop - start]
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


def summary(ecg: Ecg, found: Faults, scanned: Scan | None) -> Rows:
    """Give each recorded lead its row of ``quality``. A scan has a row for each beat."""
    lost_s = np.zeros(ecg.n_recorded)
    for row in {row for row, _ in found.spans if row < ecg.n_recorded}:
        lost_s[row] = np.diff(found.of_lead(row, *DETAILS, "review")).sum()
    columns = {"lead": ecg.leads[: ecg.n_recorded], "usable_share": 1 - lost_s / ecg.duration_s}
    if scanned is not None and scanned.detections.place.size:
        ratios, mains_uv = [], []
        for own in scanned.by_detection.whole_leads():
            ratio = own[RESIDUAL] / np.where(own[SIZE] > 0, own[SIZE], np.nan)
            ratios.append(medians(ratio.take(scanned.detections.place, axis=1), upper=True))
        for own in scanned.by_block.whole_leads():
            mains_uv.append(medians(np.where(own[MAINS] > 0, own[MAINS], np.nan), upper=True))
        columns |= {"noise_ratio": np.concatenate(ratios), "mains_uv": np.concatenate(mains_uv)}
    return QUALITY.of_columns(columns)
