"""HF-QRS of averaged beats: plain blocks, or an occlusion's exponential average (Pueyo)."""

from typing import Any

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Row, Span
from cohort.analyses.hfqrs.band import Band
from cohort.analyses.hfqrs.blocks import Block, BlockReader
from cohort.analyses.hfqrs.plan import BLOCK_TOLERANCE_S, Unmeasurable, filtered_leads
from cohort.analyses.hfqrs.sums import BeatSum, HfqrsMeter
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.kernels.arrays import Flags
from cohort.phases import averaged_by
from cohort.tables.declare import Table
from cohort.tables.hfqrs import HFQRS
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS

#: A noisy average still has a value if that is this many times its noise, which adds under 16%.
MIN_SIGNAL_TO_NOISE = 2.0


class AveragedBeats:
    """Collects a stretch's ``hfqrs`` rows from its blocks."""

    def __init__(self, inputs: Inputs, band: Band) -> None:
        self._inputs, self._meter, self._settings = inputs, HfqrsMeter(band), inputs.settings.hfqrs
        self._is_exponential = inputs.span.phase in averaged_by("exponential")
        self._running: BeatSum | None = None
        self._edges_s = [inputs.span.start_s]
        self._fresh: list[Any] = []
        self._spiked: list[Flags] = []

    def add(self, block: Block) -> BeatSum:
        """Take a reading at the block's end, unless the block is too short. Return its sum."""
        exponential = self._is_exponential
        total = self._exponential(block) if exponential else _plain(block)
        # A short plain block would be noisier than the others, and so inflate a control's σ.
        needed_s = self._settings.block_s / 2 if exponential else self._settings.block_s
        if block.end_s - block.start_s >= needed_s - BLOCK_TOLERANCE_S:
            self._edges_s.append(block.end_s)
            self._spiked.append(block.spiked)
            # Without a new beat, an exponential average would only repeat an old reading.
            self._fresh.append(block.kept.any(axis=1))
            self._meter.add(total, block.limits)
        return total

    def _exponential(self, block: Block) -> BeatSum:
        """Advance ``average = (1 - α) · average + α · beat`` through the block.

        A beat weighs the inverse of its noise and fades with ``memory_s``, and α is its share of
        all the weight so far. So the first beats are not averaged with zeros.
        """
        memory_s = self._settings.memory_s
        fading = np.exp((block.time_s - block.end_s) / memory_s).astype(np.float32)
        total = BeatSum.of(block, np.where(block.kept, fading / block.noise_uv, np.float32(0)))
        if self._running is not None:
            total = total.plus(self._running, np.exp((block.start_s - block.end_s) / memory_s))
        self._running = total
        return total

    def finish(self) -> tuple[Rows, list[Row]]:
        leads, settings = self._inputs.ecg.leads, self._settings
        readings = self._meter.readings(settings.min_beats, np.array(self._fresh).T)
        noise_uv = np.maximum(readings.noise_uv, readings.expected_noise_uv)
        noisy = (readings.noise_uv > settings.max_noise_uv) | (
            readings.expected_noise_uv > MIN_SIGNAL_TO_NOISE * settings.max_noise_uv
        )
        noisy &= readings.hfqrs_uv < MIN_SIGNAL_TO_NOISE * noise_uv
        columns = {
            "lead": Coded.repeating(leads, len(self._fresh)),
            "time_s": np.array(self._edges_s[1:] * len(leads)),
            "hfqrs_uv": np.where(noisy, np.nan, readings.hfqrs_uv).ravel(),
            "noise_uv": readings.noise_uv.ravel(),
            "n_beats": readings.n_beats.ravel(),
            "centre_s": readings.centre_s.ravel(),
            "qrs_ms": readings.qrs_ms.ravel(),
        }
        few = (
            f"Fewer than {settings.min_beats} clean, normal beats a block correlate at "
            f"{settings.min_correlation:g} with their template."
        )
        loud = (
            f"The average's noise is above {settings.max_noise_uv:g} µV and above half its HF-QRS."
        )
        spiked = np.array(self._spiked).T
        filtered, span = filtered_leads(self._inputs), self._inputs.span
        explained = spiked | np.array([lead in filtered for lead in leads])[:, None]
        exclusions = [span.exclusion("filtered", why, lead) for lead, why in filtered.items()]
        exclusions += self._runs(np.isnan(readings.hfqrs_uv) & ~explained, "too_few_beats", few)
        exclusions += self._runs(spiked, "pacing_spike", "A spike at the QRS would fill the band.")
        return HFQRS.of_columns(columns), exclusions + self._runs(noisy, "noise", loud)

    def _runs(self, flags: Flags, reason: str, detail: str) -> list[Row]:
        """Return an exclusion for each run of flagged readings in a lead."""
        if not flags.any():
            return []
        padded = np.zeros((len(flags), flags.shape[1] + 2), bool)
        padded[:, 1:-1] = flags
        rows, edges = (own.tolist() for own in (padded[:, 1:] != padded[:, :-1]).nonzero())
        leads, edges_s = self._inputs.ecg.leads, self._edges_s
        return [
            Span("", edges_s[a], edges_s[b]).exclusion(reason, detail, leads[row])
            for row, a, b in zip(rows[::2], edges[::2], edges[1::2], strict=True)
        ]


def _plain(block: Block) -> BeatSum:
    return BeatSum.of(block, block.kept.astype(np.float32))


def unmeasured(inputs: Inputs, why: Unmeasurable) -> dict[Table, Rows]:
    """Return a null ``hfqrs`` row for each lead, and the reason."""
    leads = inputs.ecg.leads
    columns = {
        "lead": leads,
        "time_s": [inputs.span.end_s] * len(leads),
        "n_beats": [0] * len(leads),
    }
    return {
        HFQRS: HFQRS.of_columns(columns),
        EXCLUSIONS: EXCLUSIONS.of_dicts([inputs.span.exclusion(*why.args)]),
    }


def average_beats(inputs: Inputs) -> dict[Table, Rows]:
    try:
        reader = BlockReader(inputs)
    except Unmeasurable as why:
        return unmeasured(inputs, why)
    averages = AveragedBeats(inputs, reader.band)
    for block in reader:
        averages.add(block)
    rows, exclusions = averages.finish()
    return {HFQRS: rows, EXCLUSIONS: EXCLUSIONS.of_dicts(exclusions)}


#: What averaging reads. The section's other keys reject leads from an episode.
AVERAGING_SETTINGS = tuple(
    f"hfqrs.{name}"
    for name in (
        *("low_hz", "high_hz", "filter_order", "min_correlation", "block_s", "min_beats"),
        *("max_noise_uv", "highpass_hz", "notch", "max_mains_percent", "max_spike_ratio"),
    )
)

#: Rest and stress stretches get their ``hfqrs`` rows from their own analyses, in the same pass.
HFQRS_ANALYSIS = Analysis(
    "hfqrs",
    4,
    average_beats,
    (HFQRS,),
    (*AVERAGING_SETTINGS, "hfqrs.memory_s"),
    needs=(MEASURES_ANALYSIS,),
    phases=averaged_by("blocks", "exponential"),
)
