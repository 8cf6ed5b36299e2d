"""The measurements behind `benchmarks.speed`."""

import shutil
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from operator import itemgetter
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg

import cohort
from benchmarks.cohorts import repeated, short_records
from benchmarks.pages import markdown_table
from benchmarks.stopwatch import analyses_s
from benchmarks.timing import cpu_s, machine, usage_of, verdict
from cohort.kernels.beats.detection import detect_qrs
from cohort.recording import Signal

ROUNDS = 2
REST, SHAM, SIMULATED, SHORT = (
    "PTB, rest",
    "PTB, control and sham occlusion",
    "simulated 5-minute occlusion study",
    "PTB-XL, 10 s",
)
#: The rows of the targets' table, with the cohorts that each holds for, and the least ratio.
TARGETS = {
    "files to tables against NeuroKit2's marks alone: PTB at rest": ((REST,), 20),
    "the same: an occlusion study, real with a sham and simulated": ((SHAM, SIMULATED), 15),
    "the same: a 10 s record": ((SHORT,), 15),
}
OVERHEAD, MOST_OVERHEAD = "files, lake, statistics and dask", 0.25
#: The least ratio of beats and measures to NeuroKit2, in a recording of minutes.
MARKS_TARGET = 20

Row = list[str]


@dataclass(frozen=True)
class Costs:
    """CPU seconds for one recording."""

    whole_s: float
    stages_s: dict[str, float]
    neurokit_s: float
    floor_s: float
    detection_s: float
    sleepecg_s: float

    @property
    def shares(self) -> dict[str, float]:
        own = {f"`{name}`": stage_s / self.whole_s for name, stage_s in self.stages_s.items()}
        return own | {OVERHEAD: 1 - sum(own.values())}


def section(data: Path, folder: Path) -> str:
    # Even the fewest copies have enough patients for every statistic to run.
    cohorts = {
        REST: (data / "ptb" / "rest.csv", 2, 18),
        SHAM: (data / "ptb" / "sham.csv", 5, 20),
        SIMULATED: (cohort.simulate(folder / "sim", patients=6), 3, 18),
        SHORT: (short_manifest(data, folder / "short"), 2, 42),
    }
    costs = {
        name: costs_of(manifest, copies, folder / f"copies{number}")
        for number, (name, (manifest, *copies)) in enumerate(cohorts.items())
    }
    peers = ", ".join(f"{name} {metadata.version(name)}" for name in ("neurokit2", "sleepecg"))
    return "\n\n".join(
        [
            "## Beside the peers",
            f"`python -m benchmarks.speed --write`, on {machine()}, with {peers}.",
            markdown_table(["CPU time for each recording", *costs], _comparisons(costs)),
            markdown_table(["share of files to tables", *costs], _shares(costs)),
            markdown_table(["", "measured", "target", ""], _targets(costs)),
        ]
    )


def short_manifest(data: Path, folder: Path) -> Path:
    short_records(data, folder / "records", range(56))
    lines = [f"{p.stem},{p.relative_to(folder)},rest\n" for p in sorted(folder.rglob("*.hea"))]
    (folder / "manifest.csv").write_text("".join(["patient,path,phase\n", *lines]))
    return folder / "manifest.csv"


def _run_s(source: Path, out: Path) -> tuple[float, Counter[str]]:
    """Return the CPU time of a whole `cohort run` with one worker, and that of each analysis."""
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    command = "run", source, "--out", out, "--no-report", "--workers", 1
    used = usage_of("-m", "benchmarks.stopwatch", out / "times.json", *command)
    return used.cpu_s, analyses_s(out / "times.json")


def costs_of(manifest: Path, copies: Sequence[int], folder: Path) -> Costs:
    """Time the peers and the two runs in turn, several times over. Keep each one's least time."""
    sources = [repeated(manifest, n, folder / str(n)) for n in copies]
    lake = cohort.ingest(manifest, folder / "lake")
    names = lake.table("recordings").collect()["recording"]
    peers, runs = [], []
    for _ in range(ROUNDS):
        peers.append(np.mean([_peers_s(lake.recording(name).main_signal) for name in names], 0))
        runs.append([_run_s(source, folder / "out") for source in sources])
    (few_s, few), (many_s, many) = (
        min((own[n] for own in runs), key=itemgetter(0)) for n in (0, 1)
    )
    n_more = len(names) * (copies[1] - copies[0])
    stages_s = {name: (total_s - few[name]) / n_more for name, total_s in many.items()}
    return Costs((many_s - few_s) / n_more, stages_s, *np.min(peers, axis=0))


def _peers_s(signal: Signal) -> list[float]:
    """Time NeuroKit2, reading from the lake, and both detectors on one lead."""
    signal_uv = signal.read_physical(range(len(signal.channels)), 0, signal.n_samples)
    leads_mv, fs_hz = signal_uv.astype(np.float64) / 1000, signal.fs_hz
    return [
        cpu_s(partial(_neurokit, leads_mv, fs_hz), repeats=1),
        cpu_s(partial(signal.read, 0, signal.n_samples)),
        *(
            sum(cpu_s(partial(detect, lead, fs_hz)) for lead in leads_mv[:3]) / 3
            for detect in (detect_qrs, sleepecg.detect_heartbeats)
        ),
    ]


def _neurokit(leads_mv: np.ndarray, fs_hz: float) -> None:
    rate = round(fs_hz)
    with warnings.catch_warnings(action="ignore"):
        for lead in leads_mv:
            cleaned = neurokit2.ecg_clean(lead, sampling_rate=rate)
            _, peaks = neurokit2.ecg_peaks(cleaned, sampling_rate=rate)
            try:
                neurokit2.ecg_delineate(cleaned, peaks, sampling_rate=rate, method="prominence")
            except (ValueError, IndexError):  # a lead that it gives up on costs it less
                continue


def _targets(costs: dict[str, Costs]) -> list[Row]:
    rows = []
    for what, (names, least) in TARGETS.items():
        ratios = [costs[name].neurokit_s / costs[name].whole_s for name in names]
        measured = " and ".join(f"{ratio:.1f}×" for ratio in ratios)
        rows.append([what, measured, f"{least}×", verdict(min(ratios) >= least)])
    low, *_, high = sorted(each.shares[OVERHEAD] for each in costs.values())
    shares = [f"{low:.0%} to {high:.0%}", f"{MOST_OVERHEAD:.0%}", verdict(high <= MOST_OVERHEAD)]
    return [*rows, [f"{OVERHEAD}, as a share of the job", *shares]]


def _comparisons(costs: dict[str, Costs]) -> list[Row]:
    def beside(ours_s: float, peer_s: float, target: float | None) -> str:
        text = f"{ours_s * 1e3:.3g} ms, {peer_s / ours_s:.1f}×"
        return f"{text} (target {target}: {verdict(peer_s / ours_s >= target)})" if target else text

    rows = {
        "NeuroKit2": lambda c, name: f"{c.neurokit_s * 1e3:.0f} ms",
        "files to tables": lambda c, name: f"{c.whole_s * 1e3:.3g} ms",
        "of which `beats` and `measures`, beside NeuroKit2": lambda c, name: beside(
            c.stages_s["beats"] + c.stages_s["measures"],
            c.neurokit_s,
            None if name == SHORT else MARKS_TARGET,
        ),
        "detection in one lead, beside sleepecg": lambda c, name: beside(
            c.detection_s, c.sleepecg_s, 1
        ),
        "reading its samples from the lake": lambda c, name: f"{c.floor_s * 1e3:.1f} ms",
    }
    return [[what, *(cell(c, name) for name, c in costs.items())] for what, cell in rows.items()]


def _shares(costs: dict[str, Costs]) -> list[Row]:
    by_cohort = [each.shares for each in costs.values()]
    stages = [*dict.fromkeys(s for shares in by_cohort for s in shares if s != OVERHEAD), OVERHEAD]
    return [
        [stage, *(f"{shares.get(stage, 0):.0%}" for shares in by_cohort)]
        for stage in stages
        if any(shares.get(stage, 0) >= 0.005 for shares in by_cohort)
    ]
