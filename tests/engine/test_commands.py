import errno
import json
import os
import shutil
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest

import cohort
from cohort.cli import main
from cohort.engine import recording_task
from cohort.engine.commits import Commits
from tests.lakes import assert_same_tables, tables_of
from tests.support import ROOT, data


@pytest.fixture
def command(client, capsys, tmp_path, monkeypatch):
    """Run `cohort run` in this process, and return its exit code and JSON."""
    monkeypatch.setattr("cohort.engine.cluster.Cluster.client", lambda *_: client)

    def run(source, *more, out=tmp_path / "out"):
        code = main(["run", str(source), "--out", str(out), "--no-report", "--json", *more])
        outcome = json.loads(capsys.readouterr().out)
        assert outcome["exit_code"] == code
        return code, outcome

    return run


def test_an_unreadable_recording_gets_a_reason_and_the_rest_finish(command, tmp_path):
    folder = tmp_path / "records"
    folder.mkdir()
    for path in data("ptbxl").glob("008*"):
        shutil.copy(path, folder)
    (folder / "broken.hea").write_bytes(b"\x00\x01 not a header")
    code, outcome = command(folder)
    assert (code, outcome["n_failed"], outcome["n_recordings"]) == (3, 1, 3)
    lake = cohort.open(outcome["lake"])
    rows = lake.table("recordings").collect()
    assert rows["status"].to_list() == ["ok", "ok", "failed"]
    assert "broken.hea" in rows["reason"][2]
    assert lake.table("beats").collect()["recording"].n_unique() == 2
    assert command(folder / "broken.hea")[0] == 1


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_survives_an_encoding_without_greek(encoding):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    command = [sys.executable, "-m", "cohort", "settings"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert rb"\u0394" in done.stdout


def test_a_recording_without_beats_has_not_failed(command, tmp_path):
    np.zeros(5000, "<i2").tofile(tmp_path / "flat.dat")
    (tmp_path / "flat.hea").write_text("flat 1 500 5000\nflat.dat 16 200/mV 16 0 0 0 0 II\n")
    code, outcome = command(tmp_path / "flat.hea")
    lake = cohort.open(outcome["lake"])
    assert (code, lake.table("beats").collect().height) == (0, 0)
    assert lake.table("exclusions").filter(recording="flat", analysis="beats").collect().height


def test_the_sham_study_runs_and_shows_no_ischemia(command):
    code, outcome = command(data("ptb", "sham.csv"))
    changes = cohort.open(outcome["lake"]).table("changes")
    st = changes.filter("is_end", index="st_j60_uv").collect()
    assert (code, st["patient"].n_unique(), set(st["t_s"])) == (0, 13, {60.0})
    assert st["delta"].abs().quantile(0.95) < 30


@pytest.mark.parametrize(
    ("more", "says"),
    [
        (["--preset", "romeo"], "Did you mean 'romero'"),
        (["--set", "changes.smothing_beats=3"], "Did you mean 'changes.smoothing_beats'"),
        (["--set", "changes.smoothing_beats=2.5"], "whole number"),
        (["--set", "groups.compare_by=sx"], "Did you mean 'sex'"),
        (["--workers", "0"], "at least 1"),
        (["--lake", "ftp://somewhere"], "not supported"),
    ],
)
def test_a_bad_job_is_refused_before_any_work(command, small_cohort, tmp_path, more, says):
    code, outcome = command(small_cohort / "source" / "manifest.csv", *more)
    assert code == 2
    assert says in outcome["error"]
    assert not (tmp_path / "out" / "lake").exists()


def test_stretches_beyond_the_recording_are_reported(study):
    rows = pl.read_csv(study.manifest, infer_schema=False).filter(phase="occlusion")
    rows[:2].with_columns(start_s=pl.Series([0, 5000]), end_s=6000).write_csv(study.manifest)
    lake = study.run()
    assert not lake.summary.failures
    assert lake.table("warnings").filter(check="stretch").collect().height == 1
    assert lake.table("exclusions").filter(reason="outside_recording").collect().height == 1
    episode = lake.table("episodes").collect().row(0, named=True)
    assert episode["may_start_earlier"]
    assert episode["end_s"] == lake.table("recordings").collect()["duration_s"][0]


def test_a_fault_in_one_analysis_fails_one_recording_and_is_tried_again(study, monkeypatch):
    apply = recording_task.apply_analysis
    first = study.lake.table("recordings").collect()["recording"][0]

    def failing(analysis, whole, stretches, earlier):
        if stretches[0].recording == first:
            raise ZeroDivisionError("by chance")
        return apply(analysis, whole, stretches, earlier)

    with monkeypatch.context() as patch:
        patch.setattr(recording_task, "apply_analysis", failing)
        lake = study.run(preset="pueyo")
    assert lake.summary.failures == {first: "Unexpected ZeroDivisionError: by chance"}
    assert lake.table("beats").filter(recording=first).collect().is_empty()
    assert study.run(preset="pueyo").summary.failures == {}


@pytest.mark.parametrize(("number", "n_written"), [(errno.EROFS, 0), (errno.ENOSPC, 4)])
def test_a_full_or_read_only_lake_leaves_the_last_version_whole(
    study, command, client, monkeypatch, number, n_written
):
    before, allowed = tables_of(study.lake), iter(range(n_written))

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        code, outcome = command(study.manifest, "--preset", "pueyo", out=study.out)
        # The shared worker outlives the run. Its one thread takes this after the run's last batch.
        client.submit(int, pure=False).result()
    assert code == 1
    assert f"Cannot write the lake at {study.url}" in outcome["error"]
    assert os.strerror(number) in outcome["error"]
    assert not list(study.url.rglob("*.partial"))
    assert cohort.verify(study.url) == []
    assert_same_tables(cohort.open(study.url), before)
    assert command(study.manifest, "--preset", "pueyo", out=study.out)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ((np.zeros((3, 100)), 500, ["I", "II"]), "does not fit 2 lead names"),
        ((np.zeros((1, 100)), 0, ["I"]), "positive sampling rate"),
        ((np.array([["a"]]), 500, ["I"]), "must hold numbers"),
    ],
)
def test_analyze_names_what_is_wrong(arguments, says):
    with pytest.raises(cohort.JobError, match=says):
        cohort.analyze(*arguments)


def test_help_imports_no_numerical_package():
    script = "import sys, cohort.cli; cohort.cli.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "cohort.cli.run" in loaded
    assert not {"numpy", "polars", "numba", "dask", "fsspec"} & set(loaded)


def test_every_public_name_exists():
    assert all(hasattr(cohort, name) for name in cohort.__all__)


def test_only_a_job_of_one_recording_runs_inside_the_client(study, client, monkeypatch):
    asked = []

    def local_client(n_workers, processes):
        asked.append((n_workers, processes))
        return nullcontext(client)

    monkeypatch.setattr("cohort.engine.cluster.local_client", local_client)
    header = next(study.manifest.parent.rglob("*.hea"))
    header.touch()
    for source in (study.manifest, header):
        cohort.run(source, study.out, report=False)
    assert asked == [(1, True), (1, False)]


def test_every_file_is_on_the_disk_before_the_catalogue_names_it(study, monkeypatch):
    synced, named, fsync, add = set(), [], os.fsync, Commits.add

    def noting_fsync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def checking_add(commits, outcome):
        paths = [study.url / file.path for part in outcome.parts for file in part.files]
        named.extend(path.stat().st_ino in synced for path in paths)
        add(commits, outcome)

    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(Commits, "add", checking_add)
    study.run(preset="pueyo")
    assert len(named) > 5
    assert all(named)
