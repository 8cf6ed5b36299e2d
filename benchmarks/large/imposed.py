"""Many distinct short records from real beats, half of them with an imposed ST elevation."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import wfdb
from numpy.typing import NDArray
from scipy.signal import butter, find_peaks, resample_poly, sosfiltfilt

from benchmarks.cohorts import write_header
from benchmarks.large.many import write_manifest
from cohort.leads import STANDARD

GROUPS = ("control", "elevated")
ELEVATION_UV, NOISE_UV = 50, 3
#: The elevation rises within the QRS, holds through the ST segment, and falls in the T wave.
_FROM_R_S, _SHAPE = (-0.01, 0.02, 0.22, 0.32), (0, 1, 1, 0)
#: The first ones are taken. Limb leads come last, since two of them bring the derived four.
LEADS = ("V5", "V2", "V4", "V3", "V6", "V1", *STANDARD[:6])
PER_FOLDER, REAL_HZ, REAL_S = 1000, 500, 10


@dataclass(frozen=True)
class Size:
    records: int
    leads: int
    seconds: float
    fs_hz: int


def _templates(data: Path, size: Size) -> NDArray[np.int16]:
    """Return excerpts in µV, by sample and lead: each one as it is, and then with the elevation."""
    found, n_samples = [], round(size.seconds * size.fs_hz)
    for header in sorted(data.glob("ptbxl/*.hea")):
        real_uv = 1000 * wfdb.rdrecord(header.with_suffix("")).p_signal
        real_uv = resample_poly(real_uv, size.fs_hz, REAL_HZ, padtype="line")
        band = butter(2, (8, 30), "bandpass", fs=size.fs_hz, output="sos")
        energy = np.convolve(
            (sosfiltfilt(band, real_uv, axis=0) ** 2).sum(axis=1),
            np.hanning(size.fs_hz // 8),
            "same",
        )
        peaks, _ = find_peaks(energy, 0.2 * energy.max(), distance=0.3 * size.fs_hz)
        from_r_s = (np.arange(len(real_uv)) - peaks[:, None]) / size.fs_hz
        added_uv = ELEVATION_UV * np.interp(from_r_s, _FROM_R_S, _SHAPE).sum(axis=0)
        own_uv = real_uv[:, [STANDARD.index(lead) for lead in LEADS[: size.leads]]]
        for start in np.linspace(0, len(own_uv) - n_samples, 4).astype(int):
            found += [(own_uv + k * added_uv[:, None])[start : start + n_samples] for k in (0, 1)]
    return np.round(found).astype(np.int16)


def _write_folder(source: Path, size: Size, templates: NDArray[np.int16], first: int) -> None:
    folder = source / f"{first // PER_FOLDER:03d}"
    if (finished := folder / ".whole").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    numbers = np.arange(first, min(first + PER_FOLDER, size.records))
    counts = templates[numbers % len(templates)]
    counts += np.random.default_rng(first).integers(-NOISE_UV, NOISE_UV + 1, counts.shape, np.int16)
    for number, own in zip(numbers, counts.astype("<i2"), strict=True):
        path = folder / f"{number:06d}.dat"
        path.write_bytes(own.tobytes())
        write_header(path, size.fs_hz, len(own), LEADS[: size.leads], 1000)
    finished.touch()


def write_records(data: Path, source: Path, size: Size) -> None:
    """Write the folders that are not whole yet."""
    write = partial(_write_folder, source, size, _templates(data, size))
    with ProcessPoolExecutor() as pool:
        list(pool.map(write, range(0, size.records, PER_FOLDER), chunksize=8))


def manifest_of(source: Path, count: int) -> Path:
    groups = pl.Series(GROUPS).gather(np.arange(count) % len(GROUPS))
    return write_manifest(source / f"first-{count}.csv", groups)
