"""A study of tiny recordings that a test edits as an operator would, and looks through."""

import io
import shutil
from functools import cache

import numpy as np
import polars as pl
import zarr

import cohort
from cohort.engine.cohort_tables import cohort_statistics
from cohort.engine.commits import Commits
from cohort.engine.outcome import Outcome
from cohort.lake.delta_log import now_ms
from cohort.lake.files import LakeFiles

FS_HZ, N_SAMPLES = 250, 2000


@cache
def samples(number):
    """Eight seconds of one lead, which no other number gives."""
    time_s = np.arange(N_SAMPLES) / FS_HZ % 0.8
    waves = ((0.3, 0.012, 1000 + 7 * number), (0.33, 0.01, -300), (0.55, 0.05, 250))
    clean = sum(uv * np.exp(-0.5 * ((time_s - at_s) / width_s) ** 2) for at_s, width_s, uv in waves)
    return (clean + np.random.default_rng(number).normal(0, 4, N_SAMPLES)).astype("<i2")


def write_record(path, counts, label="II"):
    path.parent.mkdir(parents=True, exist_ok=True)
    counts.tofile(path.with_suffix(".dat"))
    path.with_suffix(".hea").write_text(
        f"record 1 {FS_HZ} {counts.size}\n{path.name}.dat 16 1000/mV 16 0 0 0 0 {label}\n"
    )


def dispatch_here(what, task, work, cluster, catalogue, **_):
    """Stands in for dask, in threes: patients share some files, and some pairs are parted."""
    total, waiting, commits = Outcome(), list(range(len(work))), Commits(catalogue, None, 0)
    while waiting:
        outcome = task(work.take(waiting[:3])).encode(now_ms())
        commits.add(outcome)
        commits.commit_due()
        total.include(outcome)
        del waiting[: outcome.n_done]
    return total


def quick_statistics():
    """The others take most of a tiny run's time, and the lake treats them all alike."""
    return [each for each in cohort_statistics() if each.name in ("comparisons", "raz_groups")]


class Ward:
    """Files in `folder/data`, a manifest beside that, and a lake."""

    def __init__(self, folder, url=None):
        self.data, self.manifest, self.out = folder / "data", folder / "list.csv", folder / "out"
        self.url = url or self.out / "lake"
        self.rows = {}
        """The patient and phase of each name."""

    def add(self, name, patient, number, phase="rest"):
        write_record(self.data / name, samples(number))
        self.rows[name] = patient, phase

    def reown(self, name, patient):
        self.rows[name] = patient, self.rows[name][1]

    def delete(self, *names):
        for name in names:
            for ending in (".hea", ".dat"):
                (self.data / f"{name}{ending}").unlink(missing_ok=True)

    def rename(self, name, new):
        number = number_of(np.fromfile(self.data / f"{name}.dat", "<i2"))
        self.delete(name)
        write_record(self.data / new, samples(number))
        self.rows = {new if each == name else each: row for each, row in self.rows.items()}

    def listed(self):
        lines = [f"{who},data/{name}.hea,{phase}" for name, (who, phase) in self.rows.items()]
        self.manifest.write_text("\n".join(["patient,path,phase", *lines]))
        return self.manifest

    def run(self, source=None, report=False, **options):
        return cohort.run(
            source or self.listed(), self.out, lake=self.url, report=report, **options
        )

    def empty(self):
        shutil.rmtree(self.data)
        self.data.mkdir()

    def holds(self, version=None):
        return holdings(cohort.open(self.url, version))


def number_of(counts):
    return next(n for n in range(1000) if np.array_equal(samples(n), counts))


def holdings(lake):
    """Return the patient and the number of the samples, read back, of each name."""
    rows = lake.table("recordings").select("recording", "patient", "status").collect().rows()
    return {
        name.removeprefix("data/"): (
            patient,
            number_of(lake.recording(name).main_signal.read(0, N_SAMPLES)[0])
            if status == "ok"
            else None,
        )
        for name, patient, status in rows
    }


def everything_in(url):
    """Return the text of all of a lake's files, and the numbers of the samples in any of them."""
    files = LakeFiles(url)
    paths, texts, numbers = files.list(""), [], set()
    for path in paths:
        content = files.get(path)
        if path.endswith(".parquet") and "_delta_log" not in path:
            rows = pl.read_parquet(io.BytesIO(content))
            content = rows.select(pl.exclude(pl.Float32, pl.Float64)).write_ndjson().encode()
        texts += [path, content.decode(errors="replace")]
        if path.endswith("/counts/c.0.0.0"):
            array = zarr.open_array(files.locate(path.removesuffix("/c.0.0.0")), mode="r")
            numbers |= {number_of(counts[0]) for counts in array[:] if counts.any()}
    return "\n".join(texts), numbers
