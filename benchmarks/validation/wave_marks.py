"""Cardiologists' wave marks from LUDB and the QT database, and how any tool is scored on them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.measures import MEASURES_ANALYSIS
from cohort.analyses.order import with_needs
from cohort.leads import FRANK, STANDARD
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.tables.measures import MEASURES

#: For each annotation symbol, the marks at its opening bracket, itself and its closing bracket.
SYMBOLS = {"p": ("p_onset_s", "p_peak_s", "p_end_s"), "t": (None, "t_peak_s", "t_end_s")}
BEAT_MARKS = ("qrs_onset_s", None, "qrs_end_s")
SCORED = ("p_onset_s", "p_peak_s", "p_end_s", "qrs_onset_s", "qrs_end_s", "t_peak_s", "t_end_s")
MATCH_S = 0.15
FITTED, REPORTED = 0, 1
#: Of a long record, the tools get the annotated beats and this much on each side.
CONTEXT_S = 30

Marks = dict[tuple[str, str], np.ndarray]
"""Times in seconds, by lead and mark."""


@dataclass(frozen=True)
class Record:
    signal_uv: np.ndarray
    fs_hz: float
    leads: list[str]


def read(path: Path, start: int = 0, stop: int | None = None) -> Record:
    import wfdb

    record = wfdb.rdrecord(str(path), sampfrom=start, sampto=stop)
    standard = {lead.lower(): lead for lead in (*STANDARD, *FRANK)}
    leads = [standard.get(name.lower(), name) for name in record.sig_name]
    return Record(np.ascontiguousarray(record.p_signal.T * 1000, np.float32), record.fs, leads)


def measure_inputs(record: Record) -> Inputs:
    """Return what the measures start from: the default settings and our own beat detection."""
    settings = resolve()
    ecg = Ecg(in_memory(record.signal_uv, record.fs_hz, record.leads), settings.leads)
    inputs = Inputs(ecg, settings, Span("rest", 0, ecg.duration_s), {})
    for step in with_needs(MEASURES_ANALYSIS.needs):
        found = step.run(inputs)
        own = {table.name: found.get(table, table.no_rows) for table in step.tables}
        inputs = replace(inputs, tables={**inputs.tables, **own})
    return inputs


def measures_of(record: Record) -> pl.DataFrame:
    return MEASURES_ANALYSIS.run(measure_inputs(record)).get(MEASURES, MEASURES.no_rows).frame()


def half_of(folder: Path, half: int) -> list[Path]:
    """Return every other record by name or number: the split into `FITTED` and `REPORTED`."""
    paths = [header.with_suffix("") for header in folder.rglob("*.hea")]
    return sorted(paths, key=lambda path: path.name.zfill(3))[half::2]


def annotated(folder: Path, half: int) -> Iterator[tuple[Record, Marks]]:
    """Yield the records of one half, with the cardiologists' marks."""
    import wfdb

    for path in half_of(folder, half):
        if folder.name == "qtdb":
            notes = wfdb.rdann(str(path), "q1c")
            margin, length = CONTEXT_S * notes.fs, wfdb.rdheader(str(path)).sig_len
            start = max(notes.sample[0] - margin, 0)
            record = read(path, start, min(notes.sample[-1] + margin, length))
            by_lead = {record.leads[0]: notes}
        else:
            start, record = 0, read(path)
            by_lead = {lead: wfdb.rdann(str(path), lead.lower()) for lead in record.leads}
        yield (
            record,
            {
                (lead, mark): (np.array(samples) - start) / record.fs_hz
                for lead, notes in by_lead.items()
                for mark, samples in _samples_by_mark(notes.symbol, notes.sample).items()
            },
        )


def _samples_by_mark(symbols: list[str], samples: np.ndarray) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {mark: [] for mark in SCORED}
    for i, symbol in enumerate(symbols):
        if symbol in "()u":
            continue
        for at, wanted, mark in zip(
            (i - 1, i, i + 1), ("(", symbol, ")"), SYMBOLS.get(symbol, BEAT_MARKS), strict=True
        ):
            if mark and 0 <= at < len(symbols) and symbols[at] == wanted:
                found[mark].append(samples[at])
    return found


def our_marks(record: Record, leads: Iterable[str]) -> Marks:
    return marks_of(measures_of(record), leads)


def marks_of(measures: pl.DataFrame, leads: Iterable[str]) -> Marks:
    by_lead = measures.partition_by("lead", as_dict=True)
    return {
        (lead, mark): by_lead[lead,][mark].drop_nulls().to_numpy()
        for lead in leads
        for mark in SCORED
        if by_lead
    }


def neurokit_marks(record: Record, leads: Iterable[str], method: str) -> Marks:
    import neurokit2 as nk

    names = ("P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "R_Offsets", "T_Peaks", "T_Offsets")
    marks, rate = {}, int(record.fs_hz)
    for lead in leads:
        clean = nk.ecg_clean(record.signal_uv[record.leads.index(lead)] / 1000, rate)
        try:
            peaks = nk.ecg_peaks(clean, rate)[1]["ECG_R_Peaks"]
            waves = nk.ecg_delineate(clean, peaks, rate, method=method)[1]
        except (ValueError, IndexError, ZeroDivisionError):  # it found too few beats
            continue
        for mark, name in zip(SCORED, names, strict=True):
            samples = np.array(waves[f"ECG_{name}"], float)
            marks[lead, mark] = samples[np.isfinite(samples)] / rate
    return marks


@dataclass(frozen=True)
class Score:
    found: float
    """The share of the cardiologists' marks that have a match."""
    mean_ms: float
    sd_ms: float


def score(
    records: Iterable[tuple[Record, Marks]], tool: Callable[[Record, Iterable[str]], Marks]
) -> dict[str, Score]:
    """Pool, for each kind of mark, the error of the tool's nearest mark in the same lead."""
    errors_s: dict[str, list[np.ndarray]] = {mark: [] for mark in SCORED}
    for record, truth in records:
        marks = tool(record, dict.fromkeys(lead for lead, _ in truth))
        for (lead, mark), true_s in truth.items():
            offsets_s = np.append(marks.get((lead, mark), []), np.inf) - true_s[:, None]
            errors_s[mark].append(offsets_s[np.arange(true_s.size), abs(offsets_s).argmin(axis=1)])
    scores = {}
    for mark, parts in errors_s.items():
        pooled_ms = np.concatenate(parts) * 1000
        matched_ms = pooled_ms[abs(pooled_ms) <= MATCH_S * 1000]
        scores[mark] = Score(matched_ms.size / pooled_ms.size, matched_ms.mean(), matched_ms.std())
    return scores


def invented_p_share(records: Iterable[tuple[Record, Marks]]) -> float:
    """Return the share of beats given a P wave, in leads where the cardiologists marked none."""
    invented = beats = 0
    for record, truth in records:
        leads = [lead for (lead, mark), s in truth.items() if mark == "p_peak_s" and not s.size]
        marks = our_marks(record, leads) if leads else {}
        invented += sum(s.size for (_, mark), s in marks.items() if mark == "p_peak_s")
        beats += sum(s.size for (_, mark), s in marks.items() if mark == "qrs_onset_s")
    return invented / max(beats, 1)
