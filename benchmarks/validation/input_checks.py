"""How often the warnings about the input are raised, rightly and wrongly."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.frames import framed
from benchmarks.validation import acquisition, markdown_table
from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.order import with_needs
from cohort.analyses.plausibility import PLAUSIBILITY
from cohort.leads import CHEST, STANDARD
from cohort.recording import in_memory
from cohort.settings import Settings
from cohort.simulator.simulate import simulate
from cohort.sources.jobs.load import load_jobs
from cohort.sources.signals.reading import open_recording
from cohort.stats.declare import EpisodeInputs, Side
from cohort.stats.occlusion.electrode_swaps import ELECTRODE_SWAPS
from cohort.study import Source, pair_episodes

SPAN_S = 15
SIMULATED_PATIENTS = 24
#: A case's name, and whether it raised the warning.
Outcome = tuple[str, bool]


def section(data: Path) -> str:
    counts: dict[str, list[bool]] = defaultdict(list)
    for case, warned in (*_plausibility(data), *_swaps(data), *_ischemia()):
        counts[case].append(warned)
    rows = [
        (*case.split(": "), f"{sum(warned)} of {len(warned)}") for case, warned in counts.items()
    ]
    return (
        "## Warnings about the input\n\n"
        "Faults are imposed on real PTB and PTB-XL recordings. The ischemia is simulated: its "
        "last seconds stand in for the first, which the check would normally read. Two "
        "electrodes whose leads look alike can be swapped unnoticed.\n\n"
        + markdown_table(("warning", "case", "warned"), rows)
        + "\n\n"
        + acquisition.section(data)
    )


def _twelve_leads(source: Source, start_s: float = 0) -> tuple[np.ndarray, float]:
    with open_recording(source, Settings().files) as recording:
        ecg = Ecg(recording.main_signal, Settings().leads)
        start, stop = (round(time_s * ecg.fs_hz) for time_s in (start_s, start_s + SPAN_S))
        signal_uv = ecg.read_uv(start, min(stop, ecg.n_samples))
    return signal_uv[[ecg.leads.index(lead) for lead in STANDARD]], ecg.fs_hz


def _tables(analysis: Analysis, signal_uv: np.ndarray, fs_hz: float) -> dict[str, pl.DataFrame]:
    ecg = Ecg(in_memory(signal_uv, fs_hz, STANDARD), Settings().leads)
    tables: dict[str, pl.DataFrame] = {}
    for step in with_needs([analysis]):
        tables |= {table.name: table.frame({}) for table in step.tables}
        found = framed(
            step.run, Inputs(ecg, Settings(), Span("rest", 0, ecg.duration_s), dict(tables))
        )
        tables |= {table.name: rows for table, rows in found.items()}
    return tables


def _plausibility(data: Path) -> Iterator[Outcome]:
    factors = {
        "einthoven: as recorded": 1,
        "einthoven: III inverted": np.where(np.array(STANDARD) == "III", -1, 1)[:, None],
        "unit: as recorded": 1,
        "unit: a sixth of the voltage": 1 / 6,
        "unit: mV read as µV": 1e-3,
        "unit: µV read as mV": 1e3,
    }
    for source in (s for name in ("ptb", "ptbxl") for s in load_jobs(data / name, None)[0].sources):
        signal_uv, fs_hz = _twelve_leads(source)
        for case, factor in factors.items():
            warnings = _tables(PLAUSIBILITY, signal_uv * factor, fs_hz).get("warnings")
            yield case, warnings is not None and case.partition(":")[0] in warnings["check"]


def _side(signal_uv: np.ndarray, fs_hz: float) -> Side:
    measures = _tables(MEASURES_ANALYSIS, signal_uv, fs_hz)["measures"]
    return Side(0, SPAN_S, measures, pl.DataFrame())


def _looks_swapped(occlusion: Side, control: Side) -> bool:
    return bool(ELECTRODE_SWAPS.run(EpisodeInputs(occlusion, control, Settings())))


def _rewired(signal_uv: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for order in list(permutations(range(3)))[1:]:
        right, left, foot = np.array([0 * signal_uv[0], *signal_uv[:2]])[list(order)]
        augmented = [1.5 * limb - (right + left + foot) / 2 for limb in (right, left, foot)]
        limb_uv = [left - right, foot - right, foot - left, *augmented]
        yield "limb electrodes swapped", np.array([*limb_uv, *signal_uv[6:]])
    for one, other in combinations(map(STANDARD.index, CHEST), 2):
        rows = np.arange(len(STANDARD))
        rows[[one, other]] = other, one
        kind = "neighbouring" if other == one + 1 else "other"
        yield f"{kind} chest electrodes swapped", signal_uv[rows]


def _swaps(data: Path) -> Iterator[Outcome]:
    earlier: dict[str, Side] = {}
    for source in load_jobs(data / "ptb", None)[0].sources:
        control = _side(*_twelve_leads(source))
        later_uv, fs_hz = _twelve_leads(source, start_s=20)
        for case, signal_uv in (("20 s later, unchanged", later_uv), *_rewired(later_uv)):
            yield f"electrode_swap: {case}", _looks_swapped(_side(signal_uv, fs_hz), control)
        patient = source.recording.partition("/")[0]
        if patient in earlier:
            yield "electrode_swap: another recording", _looks_swapped(control, earlier[patient])
        earlier[patient] = control


def _ischemia() -> Iterator[Outcome]:
    with tempfile.TemporaryDirectory() as folder:
        manifest = simulate(folder, patients=SIMULATED_PATIENTS, duration_s=100, fs_hz=500)
        (job,) = load_jobs(manifest, None)
        sources = {source.recording: source for source in job.sources}
        for episode in pair_episodes(job.stretches):
            during, before = episode.occlusion, episode.control
            if before and during.end_s:
                occlusion = _side(*_twelve_leads(sources[during.recording], during.end_s - SPAN_S))
                control = _side(*_twelve_leads(sources[before.recording]))
                yield "electrode_swap: simulated ischemia", _looks_swapped(occlusion, control)
