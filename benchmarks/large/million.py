"""A million recordings through the real command: killed once, resumed, checked and run again.

Each stage leaves its figures in the folder's ``stages.json``, and is not run a second time.
"""

import json
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl
import psutil

import cohort
from benchmarks.large.imposed import ELEVATION_UV, GROUPS, LEADS, Size, manifest_of, write_records
from benchmarks.large.many import query_s
from benchmarks.large.measured import arguments_of, measured_run
from benchmarks.pages import ROOT, markdown_table
from benchmarks.timing import limit_row, machine, peaks_mb_of, verdict
from cohort.errors import LakeError
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import INGEST_STEP
from cohort.urls import write_whole

#: The run is killed once this share of its results is committed.
KILLED_AT = 0.3
#: A run of so many shows a fault early, and the memory that any run needs.
N_FEW = 1000
#: Marks move a little with the elevation, so the effect is not exact.
TOLERANCE = 0.1
Figures = dict[str, Any]


class _Stages:
    def __init__(self, data: Path, folder: Path, size: Size) -> None:
        self._data, self._folder, self._size = data, folder, size
        self._source, self._out = folder / "source", folder / "out"
        self._manifest = self._source / f"first-{size.records}.csv"
        self._file = folder / "stages.json"
        self._figures = json.loads(self._file.read_text()) if self._file.exists() else {}

    def run(self) -> Figures:
        if self._stage("size", lambda: asdict(self._size)) != asdict(self._size):
            raise SystemExit(f"{self._folder} holds another size: {self._figures['size']}")
        self._stage("files", self._files)
        self._stage("few", self._few)
        self._stage("killed", self._killed)
        self._stage("resumed", self._resumed)
        self._stage("again", lambda: asdict(measured_run(self._manifest, self._out)))
        self._stage("checked", self._checked)
        return dict(self._figures)

    def _stage(self, name: str, do: Callable[[], Figures]) -> Any:
        if name not in self._figures:
            print(f"{time.strftime('%X')} {name}", file=sys.stderr)
            self._figures[name] = do()
            self._save()
        return self._figures[name]

    def _save(self) -> None:
        write_whole(self._file, json.dumps(self._figures, indent=1).encode())

    def _files(self) -> Figures:
        write_records(self._data, self._source, self._size)
        manifest_of(self._source, self._size.records)
        return {}

    def _few(self) -> Figures:
        manifest = manifest_of(self._source, min(N_FEW, self._size.records // 2))
        run = measured_run(manifest, self._folder / "few")
        results = Catalogue(LakeFiles(self._folder / "few/lake")).results().drop_nulls("recording")
        return asdict(run) | {"results_each": results.height / results["recording"].n_unique()}

    def _killed(self) -> Figures:
        enough = KILLED_AT * self._size.records * self._figures["few"]["results_each"]
        command, started_s = [sys.executable, *arguments_of(self._manifest, self._out)], time.time()
        with psutil.Popen(command, cwd=ROOT, start_new_session=True) as run:
            try:
                while self._n_results() < enough:
                    if run.poll() is not None:
                        raise RuntimeError(f"The run ended with {run.returncode} before its kill.")
                    time.sleep(min(2 + (time.time() - started_s) / 30, 20))
                peak_mb = peaks_mb_of([run])[run.pid]
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGKILL)
        return {"wall_s": time.time() - started_s, "client_mb": peak_mb}

    def _resumed(self) -> Figures:
        self._figures["attempts"] = self._figures.get("attempts", 0) + 1
        self._figures.setdefault("kept", kept := self._result_counts().get(INGEST_STEP, 0))
        self._save()
        return asdict(measured_run(self._manifest, self._out)) | {"kept": kept}

    def _checked(self) -> Figures:
        lake = cohort.open(self._out / "lake")
        recordings = lake.table("recordings").filter(status="ok").select("content_hash").collect()
        measured = (
            lake._as_stored("channels").group_by("recording").len().collect(engine="streaming")
        )
        is_asked = (pl.col("index") == "st_j60_uv") & (pl.col("term") == "group")
        effects = lake.table("effects").filter(is_asked, pl.col("lead").is_in(LEADS[:6])).collect()
        sign = pl.when(pl.col("compared") == GROUPS[1]).then(1).otherwise(-1)
        return {
            "n_distinct": recordings.n_unique(),
            "n_with_rows_once": measured.filter(len=self._size.leads).height,
            "most_results": max(self._result_counts().values()),
            "effects": effects.select("lead", sign * pl.col("estimate"), "n").rows(),
            "query_s": query_s(self._out / "lake", self._size.records // 2),
            "report_mb": (self._out / "report.html").stat().st_size / 1e6,
            "lake_gb": lake._members["size"].sum() / 1e9,
        }

    def _n_results(self) -> int:
        try:
            return sum(Catalogue(LakeFiles(self._out / "lake")).log.row_counts("result").values())
        except LakeError:  # not made yet
            return 0

    def _result_counts(self) -> dict[str, int]:
        """Count each step's results with plain polars, so that work done twice would show."""
        files = LakeFiles(self._out / "lake")
        rows = pl.scan_parquet(list(map(files.locate, Catalogue(files).log.paths("result"))))
        return dict(rows.group_by("step").len().collect(engine="streaming").iter_rows())


def million(data: Path, folder: Path, size: Size) -> str:
    figures = _Stages(data, folder.resolve(), size).run()
    few, killed, resumed, again, checked = (
        figures[name] for name in ("few", "killed", "resumed", "again", "checked")
    )
    count, n_computed = size.records, resumed["outcome"]["computed"].get(INGEST_STEP, 0)
    peak_mb = max(run["client_mb"] for run in (killed, resumed, again))
    each_kb = 1e3 * (peak_mb - few["client_mb"]) / (count - few["outcome"]["n_recordings"])
    first_s = killed["wall_s"] + resumed["wall_s"]
    counts = [checked[name] for name in ("n_distinct", "n_with_rows_once", "most_results")]
    is_once = {*counts, resumed["kept"] + n_computed} == {count}
    is_idle = again["outcome"]["up_to_date"] and not again["outcome"]["computed"]
    errors = resumed["outcome"]["errors"]
    rows = [
        (f"until the kill, which kept {figures['kept']:,}", _timed(killed), "", ""),
        (f"resumed: {n_computed:,} more, the statistics and the report", _timed(resumed), "", ""),
        ("a run with nothing new", _timed(again), "no work", verdict(is_idle)),
        limit_row("its time over the first run's", 100 * again["wall_s"] / first_s, 1, "%"),
        limit_row("the client's peak memory", peak_mb, 1500, "MB"),
        limit_row("the client's memory for each further recording", each_kb, 1.2, "kB"),
        ("distinct, whole and done once", f"{min(counts):,}", f"{count:,}", verdict(is_once)),
        ("statistics that failed", ", ".join(errors) or "none", "none", verdict(not errors)),
        *(
            (
                f"`effects`: ST in {lead}, of {n:,} patients",
                f"{effect_uv:+.1f} µV",
                f"+{ELEVATION_UV} µV ± {TOLERANCE:.0%}",
                verdict(abs(effect_uv / ELEVATION_UV - 1) <= TOLERANCE),
            )
            for lead, effect_uv, n in checked["effects"] or [("no lead", 0.0, 0)]
        ),
        ("open the lake and fetch one patient's measures", f"{checked['query_s']:.1f} s", "", ""),
        (
            "the lake; the report",
            f"{checked['lake_gb']:.1f} GB; {checked['report_mb']:.1f} MB",
            "",
            "",
        ),
    ]
    repeated = f" The resumed run was started {figures['attempts']} times; the last is shown."
    remarks = _where(folder / "source") + repeated * (figures["attempts"] > 1)
    shape = f"{size.seconds:g} s and {size.leads} leads at {size.fs_hz} Hz"
    scale = 10_000_000 / count
    estimates = [
        ("the first run, on two workers", _minutes(first_s), _minutes(first_s * scale)),
        (
            "the client's memory",
            f"{peak_mb / 1e3:.1f} GB",
            f"{few['client_mb'] / 1e3 + 10 * each_kb:.0f} GB",
        ),
        ("a run with nothing new", _minutes(again["wall_s"]), _minutes(again["wall_s"] * scale)),
        ("the lake", f"{checked['lake_gb']:.1f} GB", f"{checked['lake_gb'] * scale:,.0f} GB"),
    ]
    return f"""## {count:,} short recordings

`python -m benchmarks.scale million --keep DIR --write`, on {machine()}.
To fit the disk and the time, each is a WFDB record of only {shape}: an
excerpt of a PTB-XL record, with its own noise. Every second one has a simulated ST elevation.
`cohort run` takes their manifest, with group, age and sex, to a report on two workers. It is
killed once with SIGKILL. Times are wall times.{remarks}

{markdown_table(["", "measured", "target", ""], rows)}

### Ten million recordings

These are that run's figures in proportion, and none has been run. For 10 s of 12 leads, take the
workers' time from [Many recordings](#many-recordings). The client's memory is the first limit, and
a manifest may have at most 10,000,000 rows and 1 GB.

{markdown_table(["", f"at {count:,}", "estimated at 10 million"], estimates)}"""


def _where(source: Path) -> str:
    mounts = (m for m in psutil.disk_partitions(all=True) if m.fstype == "tmpfs")
    if not any(source.resolve().is_relative_to(mount.mountpoint) for mount in mounts):
        return ""
    return "\nThe source files lay in memory (tmpfs), so no time went to a disk's seeks for them."


def _timed(run: Figures) -> str:
    return f"{run['wall_s']:,.0f} s, {run['client_mb']:,.0f} MB"


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:,.{int(seconds < 600)}f} minutes"
