"""Beat detection and labels on MIT-BIH, beside NeuroKit2, sleepecg and wfdb's XQRS."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import wfdb
from numpy.typing import NDArray

from cohort.analyses.beats.analysis import find_beats
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.recording import in_memory
from cohort.settings import Settings
from cohort.tables.beats import BEATS

MATCH_S = 0.15
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
TUNING = ("106", "108", "118", "201", "207", "209")
HELD_OUT = ("107", "114", "119", "203", "208")

Times = NDArray[np.float64]


@dataclass(frozen=True)
class Annotated:
    signal_uv: NDArray[np.float32]
    fs_hz: float
    time_s: Times
    symbols: NDArray[np.str_]
    unscored: list[tuple[float, float]]
    """Ventricular flutter, which EC57 leaves out."""


def load(record: Path) -> Annotated:
    signal, marks = wfdb.rdrecord(str(record)), wfdb.rdann(str(record), "atr")
    time_s, symbols = marks.sample / signal.fs, np.array(marks.symbol)
    flutter = list(zip(time_s[symbols == "["], time_s[symbols == "]"], strict=True))
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    signal_uv = np.ascontiguousarray(signal.p_signal.T * 1000, np.float32)
    return Annotated(signal_uv, signal.fs, time_s[is_beat], symbols[is_beat], flutter)


def match(reference_s: Times, found_s: Times) -> NDArray[np.int64]:
    """Return the detection that matches each reference beat, or -1. None matches twice."""
    if not found_s.size:
        return np.full(reference_s.size, -1)
    nearest = ((found_s[1:] + found_s[:-1]) / 2).searchsorted(reference_s)
    nearest[np.abs(found_s[nearest] - reference_s) > MATCH_S] = -1
    nearest[1:][nearest[1:] == nearest[:-1]] = -1
    return nearest


def count(record: Annotated, found_s: Times, labels: list[str] | None = None) -> Counter[str]:
    """Count found, missed and false beats; with labels, also N and V beats and the normal ones."""
    matched = match(record.time_s, found_s)
    is_false = np.ones(found_s.size, bool)
    is_false[matched[matched >= 0]] = False
    for start_s, end_s in record.unscored:
        is_false &= (found_s < start_s) | (found_s > end_s)
    counts = {"found": matched >= 0, "missed": matched < 0, "false": is_false}
    if labels is not None:
        is_kept = np.array([*labels, "missed"])[matched] == "normal"
        for symbol in "NV":
            counts[symbol] = record.symbols == symbol
            counts[f"{symbol} kept"] = counts[symbol] & is_kept
    return Counter({name: int(flags.sum()) for name, flags in counts.items()})


def percentages(counts: Counter[str]) -> tuple[float, float]:
    """Return sensitivity and positive predictivity."""
    found = counts["found"]
    return 100 * found / (found + counts["missed"]), 100 * found / max(found + counts["false"], 1)


def our_beats(signal_uv: NDArray[np.float32], fs_hz: float) -> pl.DataFrame:
    settings = Settings()
    leads = [f"ECG{row}" for row in range(len(signal_uv))]
    ecg = Ecg(in_memory(signal_uv, fs_hz, leads), settings.leads)
    return find_beats(Inputs(ecg, settings, Span("rest", 0.0, ecg.duration_s)))[BEATS].frame()


def ours(record: Annotated, n_leads: int = 2) -> Counter[str]:
    beats = our_beats(record.signal_uv[:n_leads], record.fs_hz)
    return count(record, beats["time_s"].to_numpy(), beats["label"].to_list())


def _neurokit(lead_mv: Times, fs_hz: float) -> NDArray[np.int64]:
    import neurokit2

    cleaned = neurokit2.ecg_clean(lead_mv, sampling_rate=fs_hz)
    return neurokit2.ecg_peaks(cleaned, sampling_rate=fs_hz)[1]["ECG_R_Peaks"]


def _sleepecg(lead_mv: Times, fs_hz: float) -> NDArray[np.int64]:
    import sleepecg

    return sleepecg.detect_heartbeats(lead_mv, fs_hz)


def _xqrs(lead_mv: Times, fs_hz: float) -> NDArray[np.int64]:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(lead_mv, fs_hz, verbose=False)


def _peer(detect: Callable[[Times, float], NDArray[np.int64]]) -> Callable[[Annotated], Counter]:
    def score(record: Annotated) -> Counter[str]:
        samples = detect(record.signal_uv[0].astype(np.float64) / 1000, record.fs_hz)
        return count(record, np.asarray(samples) / record.fs_hz)

    return score


DETECTORS = {
    "ecg-cohort, both leads": ours,
    "ecg-cohort, first lead": lambda record: ours(record, 1),
    "wfdb XQRS, first lead": _peer(_xqrs),
    "sleepecg, first lead": _peer(_sleepecg),
    "NeuroKit2, first lead": _peer(_neurokit),
}
SETS = {"tuning half": TUNING, "other half": HELD_OUT, "all 11": TUNING + HELD_OUT}


def _row(cells: Iterable[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _table(scores: dict[str, dict[str, Counter]], cell: Callable[[Counter], str]) -> list[str]:
    rows = [
        _row([name, *(cell(sum(map(counts.get, names), Counter())) for names in SETS.values())])
        for name, counts in scores.items()
    ]
    return [_row(["", *SETS]), _row(["---"] * (len(SETS) + 1)), *rows]


def _detection_cell(counts: Counter[str]) -> str:
    return "{:.2f} / {:.2f}".format(*percentages(counts))


def _label_cell(counts: Counter[str]) -> str:
    kept, excluded = counts["N kept"] / counts["N"], 1 - counts["V kept"] / counts["V"]
    return f"{100 * kept:.1f} / {100 * excluded:.1f}"


def section(data: Path) -> str:
    scores: dict[str, dict[str, Counter]] = {name: {} for name in DETECTORS}
    for name in sorted(TUNING + HELD_OUT):
        record = load(data / "mitdb" / name)
        for detector, score in DETECTORS.items():
            scores[detector][name] = score(record)
    both = scores["ecg-cohort, both leads"]
    labelled = {name: counts for name, counts in scores.items() if name.startswith("ecg-cohort")}
    lines = [
        "## Beat detection and labels",
        "",
        "Eleven half-hour records of the MIT-BIH Arrhythmia Database (Moody and Mark 2001), "
        "several of its hardest among them. A match is within 150 ms. Every beat counts, from the "
        "first second on, except in the ventricular flutter of record 207, as in EC57. Peers run "
        "with their defaults.",
        "",
        f"Constants were tuned on records {', '.join(TUNING)}, with the QT database, LUDB and "
        "added noise. The other half was scored while faults were fixed, and led to a wider "
        "alignment search for broad complexes, so it is not wholly unseen.",
        "",
        "Sensitivity / positive predictivity, %:",
        "",
        *_table(scores, _detection_cell),
        "",
        "Beats annotated N that are labelled `normal` / beats annotated V that are not, %. A "
        "missed beat counts as not `normal`.",
        "",
        *_table(labelled, _label_cell),
        "",
        "Each record, on both leads:",
        "",
        _row(["record", *both]),
        _row(["---"] * (len(both) + 1)),
        *(
            _row([key, *(own[key] for own in both.values())])
            for key in ("found", "missed", "false")
        ),
    ]
    return "\n".join(lines) + "\n"
