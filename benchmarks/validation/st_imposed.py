"""Real beats with a known ST course: hours of episodes, drift, posture and noise, and exercise."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import wfdb
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from benchmarks.frames import framed
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.order import with_needs
from cohort.analyses.st.episodes import ST_EPISODES_ANALYSIS
from cohort.analyses.st.exercise import EXERCISE_ANALYSIS
from cohort.recording import in_memory
from cohort.settings import resolve

#: Quarters of an hour without ST episodes.
QUIET_RECORDS = ("sel16265", "sele0210", "sele0411", "sel100")
EPISODE_UV, RAMP_S, EDGE_UV = 150.0, 45.0, 50.0
#: The minute at which each episode starts, its minutes, lead and sign.
EPISODES = (
    (-1, 4, 0, -1),
    (22, 2, 0, -1),
    (47, 5, 1, 1),
    (70, 20, 0, -1),
    (118, 3, 1, -1),
    (152, 8, 0, 1),
)
#: The minutes at which the patient turns over, and back.
POSTURES = ((35, 58), (105, 108), (135, 200))
POSTURE_UV, POSTURE_GAINS, TURN_S = (160.0, -120.0), (0.8, 1.2), 10.0
DRIFT_UV, DRIFT_PERIOD_S = 120.0, 4 * 3600.0
#: The RMS of each recorded noise, and of a minute's burst of electrode motion.
NOISE_UV, BURST_UV, BURST_MINUTES = {"bw": 100.0, "ma": 30.0, "em": 20.0}, 400.0, (12, 98, 170)


@dataclass(frozen=True)
class Record:
    signal_uv: np.ndarray
    fs_hz: float

    @classmethod
    def read(cls, path: Path) -> "Record":
        read = wfdb.rdrecord(str(path))
        return cls(np.ascontiguousarray(read.p_signal.T * 1000, np.float32), float(read.fs))

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(self.signal_uv.shape[1]) / self.fs_hz

    def tables(
        self, phase: str = "rest", settings: Mapping[str, object] | None = None
    ) -> dict[str, pl.DataFrame]:
        """Run the ST analysis of a phase, and what it needs. Leads are named by their row."""
        resolved = resolve(None, settings)
        leads = [f"ECG{row}" for row in range(len(self.signal_uv))]
        ecg = Ecg(in_memory(self.signal_uv, self.fs_hz, leads), resolved.leads)
        tables: dict[str, pl.DataFrame] = {}
        for step in with_needs([EXERCISE_ANALYSIS if phase == "stress" else ST_EPISODES_ANALYSIS]):
            found = framed(
                step.run, Inputs(ecg, resolved, Span(phase, 0.0, ecg.duration_s), tables)
            )
            tables |= {table.name: table.frame({}) for table in step.tables}
            tables |= {table.name: rows for table, rows in found.items()}
        return tables


def st_window(record: Record, beats_s: np.ndarray, j_s: float) -> np.ndarray:
    """Return 1 over each ST segment. It rises where the QRS is steep, so as not to move J."""
    ends_s = np.maximum(0.55 * np.minimum(np.diff(beats_s, append=np.inf), 0.8), j_s + 0.115)
    knots_s = np.column_stack(np.broadcast_arrays(j_s - 0.045, j_s - 0.025, j_s + 0.1, ends_s))
    knots_s = np.maximum.accumulate((beats_s[:, None] + knots_s).ravel())
    return np.interp(record.time_s, knots_s, np.tile([0, 1, 1, 0], beats_s.size))


def _j_point_s(measures: pl.DataFrame) -> float:
    return float(np.nanmedian((measures["qrs_end_s"] - measures["time_s"]).to_numpy()))


def _trapezoid(time_s: np.ndarray, start_s: float, end_s: float, ramp_s: float) -> np.ndarray:
    return np.interp(time_s, (start_s, start_s + ramp_s, end_s - ramp_s, end_s), (0, 1, 1, 0))


def true_episodes() -> list[tuple[str, int, float, float]]:
    """Return each imposed episode's lead, sign, and the times at which it crosses 50 µV."""
    late_s = RAMP_S * EDGE_UV / EPISODE_UV
    return [
        (f"ECG{lead}", sign, max(60 * start + late_s, 0), 60 * (start + minutes) - late_s)
        for start, minutes, lead, sign in EPISODES
    ]


def ambulatory(data: Path, name: str, with_episodes: bool, hours: int = 3) -> Record:
    """Repeat a quiet record, and add drift, changes of posture, noise and perhaps episodes."""
    quiet = Record.read(data / "qtdb" / name)
    tables = quiet.tables()
    window = st_window(quiet, tables["beats"]["time_s"].to_numpy(), _j_point_s(tables["measures"]))
    # Without a level of its own at either end, the copies join without a step.
    ends_uv = np.median(quiet.signal_uv[:, :250], 1), np.median(quiet.signal_uv[:, -250:], 1)
    level_uv = np.linspace(*ends_uv, window.size, axis=1, dtype=np.float32)
    record = Record(np.tile(quiet.signal_uv - level_uv, 4 * hours), quiet.fs_hz)
    time_s, seconds = record.time_s, np.arange(3600 * hours + 1.0)

    turned = sum(_trapezoid(seconds, 60 * start, 60 * end, TURN_S) for start, end in POSTURES)
    st_uv = np.outer(POSTURE_UV, turned)
    st_uv += DRIFT_UV * np.sin(2 * np.pi * seconds / DRIFT_PERIOD_S + np.array([[0], [2]]))
    for start, minutes, lead, sign in EPISODES if with_episodes else ():
        course = _trapezoid(seconds, 60 * start, 60 * (start + minutes), RAMP_S)
        st_uv[lead] += sign * EPISODE_UV * course
    bursts = sum(_trapezoid(seconds, 60 * start, 60 * start + 60, 2) for start in BURST_MINUTES)
    for lead, lead_uv in enumerate(record.signal_uv):
        lead_uv *= np.interp(time_s, seconds, 1 + (POSTURE_GAINS[lead] - 1) * turned)
        lead_uv += np.tile(window, 4 * hours) * np.interp(time_s, seconds, st_uv[lead])
    for kind, rms_uv in NOISE_UV.items():
        noise = resample_poly(Record.read(data / "nstdb" / kind).signal_uv, 25, 36, axis=1)
        size_uv = np.interp(time_s, seconds, rms_uv + BURST_UV * bursts) if kind == "em" else rms_uv
        for lead_uv, own in zip(record.signal_uv, noise, strict=True):
            lead_uv += size_uv * np.resize((own - own.mean()) / own.std(), time_s.size)
    return record


def edge_errors_s(episodes: pl.DataFrame) -> np.ndarray:
    """Return (imposed episode, 2): how late its start and end were found, or NaN if not once."""
    errors_s = []
    for lead, sign, start_s, end_s in true_episodes():
        own = episodes.filter(
            pl.col("start_s") < end_s, pl.col("end_s") > start_s, lead=lead, sign=sign
        )
        found_s = own["start_s", "end_s"].row(0) if own.height == 1 else (np.nan, np.nan)
        errors_s.append(np.subtract(found_s, (start_s, end_s)))
    return np.array(errors_s)


class ExerciseTest:
    """A real test whose own ST course is taken off as a smooth curve. Its noise stays."""

    def __init__(self, path: Path) -> None:
        self._record = record = Record.read(path)
        self._seconds = seconds = np.arange(record.time_s[-1])
        tables = record.tables("stress")
        beats_s = tables["beats"]["time_s"].to_numpy()
        self._window = st_window(record, beats_s, _j_point_s(tables["measures"]))
        self._recovering = np.clip((seconds - tables["exercise"]["peak_s"].item() - 5) / 15, 0, 1)
        labelled_s = wfdb.rdann(str(path), "atr").sample / record.fs_hz
        counted = np.interp(seconds, labelled_s, np.arange(labelled_s.size))
        rate_bpm = np.pad(60 * np.diff(counted)[2:-2], (2, 3), mode="edge")
        self._rate_bpm = gaussian_filter1d(rate_bpm, 3, mode="nearest")
        # Twice, because so large a change moves the J point a little.
        self._flatten(tables["measures"])
        self._flatten(record.tables("stress")["measures"])

    def _flatten(self, measures: pl.DataFrame) -> None:
        for row, lead_uv in enumerate(self._record.signal_uv):
            own = measures.filter("usable", lead=f"ECG{row}").drop_nulls("st_j60_uv")
            level_uv = own["st_j60_uv"].rolling_median(9, center=True, min_samples=1)
            level_uv = np.interp(self._seconds, own["time_s"], level_uv)
            lead_uv -= self._wave_uv(gaussian_filter1d(level_uv, 5, mode="nearest"))

    def _wave_uv(self, level_uv: np.ndarray) -> np.ndarray:
        return self._window * np.interp(self._record.time_s, self._seconds, level_uv)

    def imposed(self, uv_bpm: float, loop_uv: float) -> Record:
        """Add depression that follows the labelled rate, and ``loop_uv`` more in recovery."""
        depression_uv = uv_bpm * (self._rate_bpm - self._rate_bpm[:30].mean())
        wave_uv = self._wave_uv(depression_uv + loop_uv * self._recovering)
        return Record((self._record.signal_uv - wave_uv).astype(np.float32), self._record.fs_hz)
