"""The lazy patient × lead × sample view."""

from collections.abc import Sequence
from dataclasses import dataclass

import dask.array
import numpy as np
import polars as pl
import xarray as xr
from numpy.typing import NDArray

from cohort.analyses.ecg import Ecg
from cohort.analyses.swaps import swapped
from cohort.errors import JobError, suggestion
from cohort.lake.files import new_name
from cohort.lake.snapshot import Snapshot
from cohort.leads import LIMB, LOOP, STANDARD, derivations
from cohort.phases import phase_hint, phase_names
from cohort.settings.leads import LeadSettings
from cohort.study import Correction

BLOCK_VALUES = 8_000_000


@dataclass(frozen=True)
class _Samples:
    """An array that reads from the lake what is sliced from it."""

    lake: Snapshot
    spans: list[tuple[str, int, int]]
    """For each patient: the recording, its first sample, and how many follow."""
    leads: list[str]
    shape: tuple[int, int, int]
    swaps: dict[str, tuple[Correction, ...]]
    dtype = np.dtype(np.float32)
    ndim = 3

    def __getitem__(self, key: tuple[slice, slice, slice]) -> NDArray[np.float32]:
        spans, leads = self.spans[key[0]], self.leads[key[1]]
        start, stop, _ = key[2].indices(self.shape[2])
        block = np.full((len(spans), len(leads), max(stop - start, 0)), np.nan, np.float32)
        as_recorded = LeadSettings(transform=self.lake.settings.leads.transform)
        for rows, (recording, first, length) in zip(block, spans, strict=True):
            if start < min(stop, length):
                signal = self.lake.recording(recording).main_signal
                ecg = Ecg(swapped(signal, self.swaps.get(recording, ())), as_recorded)
                signal_uv = ecg.read_uv(first + start, first + min(stop, length))
                for row, lead in zip(rows, leads, strict=True):
                    if lead in ecg.leads:
                        row[: signal_uv.shape[1]] = signal_uv[ecg.leads.index(lead)]
        return block


def signal_view(lake: Snapshot, phase: str | None, leads: Sequence[str] | None) -> xr.DataArray:
    chosen = _first_stretches(lake, phase)
    lead_names = _leads(lake, chosen, [leads] if isinstance(leads, str) else leads)
    spans = list(chosen["recording", "first", "length"].iter_rows())
    shape = len(spans), len(lead_names), max((length for *_, length in spans), default=0)
    n_samples = max(min(shape[2], BLOCK_VALUES // max(shape[1], 1)), 1)
    n_patients = max(BLOCK_VALUES // (n_samples * max(shape[1], 1)), 1)
    data = dask.array.from_array(
        _Samples(lake, spans, lead_names, shape, lake._swaps),
        chunks=(n_patients, -1, n_samples),
        name=f"signals-{new_name()}",
        getitem=_read_block,
        meta=np.empty((0, 0, 0), np.float32),
    )
    by_patient = {
        name: ("patient", chosen[name].to_numpy()) for name in ("recording", "group", "fs_hz")
    }
    return xr.DataArray(
        data,
        dims=("patient", "lead", "sample"),
        coords={
            "patient": chosen["patient"].to_list(),
            "lead": lead_names,
            "start_s": ("patient", (chosen["first"] / chosen["fs_hz"]).to_numpy()),
            "n_samples": ("patient", chosen["length"].to_numpy()),
            **by_patient,
        },
        name="signal_uv",
        attrs={"units": "µV"},
    )


def _read_block(samples: _Samples, key: tuple[slice, slice, slice]) -> NDArray[np.float32]:
    """Stands in for dask's getter, into which dask would fuse integer and stepped indexing."""
    return samples[key]


def _first_stretches(lake: Snapshot, phase: str | None) -> pl.DataFrame:
    own_phases = lake.settings.design.phases
    if phase is not None and phase not in phase_names(own_phases):
        raise JobError(f"There is no phase {phase!r}. {phase_hint(phase, own_phases)}")
    stretches = lake.table("stretches").select(
        "recording", "patient", "group", "phase", "start_s", "end_s"
    )
    signals = lake.table("recordings").filter(status="ok", kind="signal")
    if phase is not None:
        stretches = stretches.filter(phase=phase)

    def sample_at(time_s: pl.Expr) -> pl.Expr:
        return (time_s.clip(0, pl.col("duration_s")) * pl.col("fs_hz")).round().cast(pl.Int64)

    first = sample_at(pl.col("start_s").fill_null(0.0))
    return (
        stretches.join(
            signals.select("recording", "fs_hz", "duration_s"),
            on="recording",
            maintain_order="left",
        )
        .unique("patient", keep="first", maintain_order=True)
        .with_columns(first=first, length=sample_at(pl.coalesce("end_s", "duration_s")) - first)
        .collect()
    )


def _leads(lake: Snapshot, chosen: pl.DataFrame, wanted: Sequence[str] | None) -> list[str]:
    channels = lake.table("channels").filter("analysed")
    recorded = channels.join(chosen.lazy(), on="recording", how="semi", maintain_order="left")
    names = recorded.select(pl.col("lead").unique(maintain_order=True)).collect()["lead"].to_list()
    derived = derivations(names, lake.settings.leads.transform)
    if wanted is None:
        present = {*names, *(lead for lead in derived if lead in LIMB)}
        return [lead for lead in STANDARD if lead in present] + [
            n for n in names if n not in STANDARD
        ]
    for lead in wanted:
        if lead not in (*names, *derived):
            hint = (
                "It exists only beat by beat."
                if lead == LOOP
                else suggestion(lead, [*names, *derived])
            )
            raise JobError(f"These recordings have no lead {lead!r}. {hint}")
    return list(wanted)
