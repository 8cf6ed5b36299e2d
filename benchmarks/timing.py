"""Clocks and memory gauges for the benchmarks."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.pages import ROOT

PINNED = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


def pin_threads() -> None:
    """Call it before numpy or polars is imported."""
    os.environ.update(dict.fromkeys(PINNED, "1"))


def cpu_s(action: Callable[[], object], repeats: int = 3) -> float:
    """Return the least CPU time, over all threads of this process, of a few calls."""
    times_s = []
    for _ in range(repeats):
        started_s = time.process_time()
        action()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float
    """Of the process and all that it started."""
    client_cpu_s: float
    """Of the process alone, at the last look."""
    client_mb: float
    worker_mb: float
    """The peak resident memory of the largest child process."""
    stdout: str


def usage_of(*arguments: object) -> Usage:
    """Run Python with these arguments, as a user would: without pinned threads."""
    environment = {name: value for name, value in os.environ.items() if name not in PINNED}
    started_s, used_s, peaks_mb = time.perf_counter(), _children_cpu_s(), {}
    command, client_cpu_s = [sys.executable, *map(str, arguments)], 0.0
    with psutil.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as run:
        while True:
            try:
                stdout, _ = run.communicate(timeout=0.5)
                break
            except subprocess.TimeoutExpired:
                peaks_mb |= peaks_mb_of([run, *run.children(recursive=True)])
                client_cpu_s = sum(run.cpu_times()[:2])
    if run.returncode:
        raise RuntimeError(f"{command} ended with {run.returncode}")
    client_mb = peaks_mb.pop(run.pid, 0.0)
    wall_s = time.perf_counter() - started_s
    worker_mb = max(peaks_mb.values(), default=0.0)
    return Usage(wall_s, _children_cpu_s() - used_s, client_cpu_s, client_mb, worker_mb, stdout)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def cohort_run(source: Path, out: Path, *more: object) -> Usage:
    return usage_of("-m", "cohort", "run", source, "--out", out, "--no-report", *more)


def report_of(out: Path) -> tuple[float, float]:
    """Return the wall seconds and the megabytes of a finished run's report."""
    page = out / "report.html"
    wall_s = usage_of("-m", "cohort", "report", out / "lake", "--out", page).wall_s
    return wall_s, page.stat().st_size / 1e6


def peaks_mb_of(processes: Sequence[psutil.Process]) -> dict[int, float]:
    """Read Linux's high-water marks, which no spike between two looks can escape."""
    peaks = {}
    for process in processes:
        try:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks[process.pid] = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        except (OSError, IndexError):
            continue
    return peaks


def machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    text = cpu_info.read_text() if cpu_info.exists() else ""
    name = text.partition("model name")[2].partition("\n")[0].strip(": \t") or platform.machine()
    memory_gb = psutil.virtual_memory().total / 2**30
    return f"{name}, {os.cpu_count()} cores, {memory_gb:.0f} GB, Python {platform.python_version()}"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def limit_row(what: str, measured: float, most: float, unit: str) -> list[str]:
    """Return a table's row for a figure that must not exceed its target."""
    unit = unit if unit in "%×" else f" {unit}"
    digits = 2 if measured < 2 else 1 if measured < 100 else 0
    return [what, f"{measured:,.{digits}f}{unit}", f"{most:,}{unit}", verdict(measured <= most)]
