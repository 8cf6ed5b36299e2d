"""Folders, single recordings, job files, layouts, corrections, and sources in S3."""

import os

import fsspec
import numpy as np
import pytest

from cohort import urls
from cohort.settings.files import FileSettings
from cohort.sources.jobs import folders
from cohort.sources.jobs.load import load_jobs
from cohort.sources.signals.reading import open_recording, source_files
from cohort.sources.signals.series import read_series
from cohort.study import Correction, Source, Stretch
from tests.sources.carts import write_dicom, write_muse
from tests.sources.support import (
    edf_signal,
    job_refusal,
    load,
    read,
    refusal,
    samples,
    write,
    write_edf,
    write_wfdb,
)
from tests.support import data


def ids(job):
    return [source.recording for source in job.sources]


def test_a_folder_gives_its_recordings_and_nothing_else(tmp_path):
    for name in ("a", "ward/a", "._a", "old/simulated/s", "old/lake/x", "out/simulated/s"):
        write_wfdb(tmp_path / f"{name}.hea", samples())
    write_edf(tmp_path / "a.EDF", [edf_signal(samples()[0])])
    write(tmp_path / "old/lake/cohort-lake.json", "{}")
    write(tmp_path / "list.csv", "patient,path,phase\n1,a,rest\n")
    write(tmp_path / "measures.csv", "time_s,lead,qrs_ms\n1,V1,90\n")
    write(tmp_path / "LICENSE.txt", "Open Data Commons")
    (tmp_path / "ward/again").symlink_to(tmp_path)
    (job,) = load_jobs(tmp_path, tmp_path / "out")
    assert job.stretches == tuple(Stretch(n, 0, n, "rest") for n in ("a", "a.EDF", "ward/a"))
    assert ": list.csv, measures.csv." in job.warnings[0] and "a.EDF" in job.warnings[1]
    assert "holds results" in job_refusal(tmp_path / "old/lake")


def test_a_name_that_is_no_text_is_reported(tmp_path):
    for name in ("é.hea", os.fsdecode(b"\xe9.hea")):
        (tmp_path / name).touch()
    job = load(tmp_path)
    assert ids(job) == ["é"] and "not UTF-8" in job.warnings[0]


def test_segments_are_not_recordings():
    assert ids(load(data("formats/wfdb/multi-segment"))) == [
        "041s/041s",
        "fixed1/v102s",
        "p000878/p000878-2137-10-26-16-57",
    ]


def test_a_folder_of_ordinary_records_is_listed_without_reading_a_header(monkeypatch):
    monkeypatch.setattr(folders, "read_header", pytest.fail)
    assert len(load(data("ludb")).sources) == 100


def test_a_folder_may_hold_series():
    assert {source.kind for source in load(data("staff3/series")).sources} == {"series"}


@pytest.mark.parametrize("name", ["3.hea", "3.dat", "3"])
def test_one_recording_is_its_own_patient(name):
    job = load(data("ludb", name))
    assert job.sources == (Source("3", str(data("ludb/3.hea"))),)
    assert job.stretches == (Stretch("3", 0, "3", "rest"),)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("", "holds no recordings"),
        ("absent.csv", "does not exist"),
        ("absent.toml", "does not exist"),
        ("a.dat", "no a.hea beside it"),
        ("a.pdf", "is not a job"),
        ("a.xlsx", "no header"),
    ],
)
def test_a_source_that_is_none_says_so(tmp_path, name, said):
    for present in ("a.dat", "a.pdf", "a.xlsx"):
        write(tmp_path / present, "?")
    assert said in job_refusal(tmp_path / name)


JOB = """
title = "Two ways"
source = "../data"
presets = ["pueyo", "Romero"]
[settings]
leads.transform = "kors"
"files.beat_annotations" = "atr"
[settings.files.lead_names]
ch1 = "I"
[[published]]
what = "Patients"
paper = 83
sql = "select 1"
[[published]]
what = "Slopes"
paper = "many"
sql = "select 2"
preset = "pueyo"
"""


def test_a_job_file_gives_a_job_for_each_preset_and_arguments_win(tmp_path):
    write_wfdb(tmp_path / "data/a.hea", samples())
    path = write(tmp_path / "jobs/j.toml", JOB.replace("\n", "\r\n"), "utf-8-sig")
    pueyo, romero = load_jobs(path, None)
    assert (pueyo.settings.preset, romero.settings.preset) == ("pueyo", "romero")
    assert (romero.title, ids(romero), romero.settings.leads.transform) == (
        "Two ways",
        ["a"],
        "kors",
    )
    assert romero.settings.files == FileSettings(lead_names=("ch1=I",), beat_annotations="atr")
    assert [[f.paper for f in job.published] for job in (pueyo, romero)] == [["83", "many"], ["83"]]
    job = load(path, preset="omer", settings={"leads.transform": "dower"}, data=data("ludb/3"))
    assert (job.settings.preset, job.settings.leads.transform, ids(job)) == ("omer", "dower", ["3"])


def test_all_problems_of_a_job_file_are_reported_at_once(tmp_path):
    text = JOB.replace("title", "titel").replace("Romero", "romeo").replace("form =", "from =")
    said = job_refusal(
        write(tmp_path / "j.toml", "layout = 3" + text.replace('sql = "select 1"', ""))
    )
    for expected in ("'title'?", "'romero'?", "'leads.transform'?", "layout is 3", "needs sql"):
        assert expected in said
    assert "data does not exist" in said
    assert "line 1" in job_refusal(write(tmp_path / "j.toml", r'source = "C:\Users"'))
    assert "--data" in job_refusal(write(tmp_path / "j.toml", ""))


def test_a_job_simulates_its_cohort_and_uses_its_layout(tmp_path):
    text = '[simulate]\nkind = "body_surface"\npatients = 1\nseed = 3\nduration_s = 10\n'
    path = write(tmp_path / "j.toml", text)
    assert not load(path).sources
    (job,) = load_jobs(path, tmp_path / "out")
    assert job.title == "Simulated cohort"
    assert job.simulated and job.sources[0].url.startswith(f"{tmp_path}/out/simulated/")
    assert set(job.tables["electrodes"]["lead"]) <= set(read(job.sources[0].url)[1])


def test_a_layout_has_a_row_for_each_lead_and_zone(tmp_path):
    text = 'Vest\nElectrode;X;Y;Zone\nA1;1,5;-2;"front; upper"\nv2;0;3;Front\nv2;;;left\nRA;4;4;\n'
    job = load(data("ludb/3"), layout=write(tmp_path / "l.csv", text))
    assert job.tables["electrodes"].rows() == [
        ("A1", 1.5, -2, "front"),
        ("A1", 1.5, -2, "upper"),
        ("V2", 0, 3, "front"),
        ("V2", 0, 3, "left"),
        ("RA", 4, 4, None),
    ]


def test_a_total_below_a_layout_is_no_lead(tmp_path):
    job = load(data("ludb/3"), layout=write(tmp_path / "l.csv", "lead,x,y\nV1,1,2\nTotal,1,2\n"))
    assert job.tables["electrodes"]["lead"].to_list() == ["V1"] and "'Total'" in job.warnings[0]


def test_the_sql_of_a_published_figure_is_checked_before_the_run(tmp_path):
    write(tmp_path / "m.csv", "patient,path,phase,age\n1,a.hea,rest,61\n")
    text = 'source = "m.csv"\n[[published]]\nwhat = "Age"\npaper = 60\nsql = "{}"\n'
    path = write(tmp_path / "j.toml", text.format("select avg(age) from recordings"))
    assert len(load(path).published) == 1
    for sql in ("select avg(aeg) from recordings", "select age from recordngs", "selct 1"):
        assert "SQL for 'Age'" in job_refusal(write(path, text.format(sql)))


def test_a_faulty_layout_is_refused_by_its_rows(tmp_path):
    path = write(tmp_path / "l.csv", "lead,x,y\nA1,1,2\nA1,1,3\n,1,1\nA2,1,\n")
    said = job_refusal(data("ludb/3"), layout=path)
    assert "row 3: A1 has another" in said and "row 4: lead is" in said and "row 5: A2 has" in said
    assert "x and y, a zone" in job_refusal(data("ludb/3"), layout=write(path, "lead,x\nA1,1\n"))


@pytest.fixture
def manifest(tmp_path):
    for name in "abc":
        write_wfdb(tmp_path / f"{name}.hea", samples())
    return write(tmp_path / "m.csv", "patient,path,phase\n007,a,control\n007,b,occlusion\n8,c,rest")


def corrected(manifest, *rows):
    header = "action,patient,recording,lead,start_s,end_s,label,reason"
    return {"corrections": write(manifest.with_name("c.csv"), "\n".join([header, *rows]))}


def test_corrections_are_tied_to_recordings(manifest):
    rows = ("Exclude,8,,,,,,left", "exclude,007,,avf,,,,loose", "exclude,8,,,1:30,,,moved")
    job = load(manifest, **corrected(manifest, *rows, "relabel,,b.hea,,2.5,,Paced,spike", rows[0]))
    assert job.corrections == (
        Correction("exclude", "left", "8"),
        Correction("exclude", "loose", "007", "a", "aVF"),
        Correction("exclude", "loose", "007", "b", "aVF"),
        Correction("exclude", "moved", "8", "c", start_s=90),
        Correction("relabel", "spike", recording="b", start_s=2.5, label="paced"),
    )


def test_every_faulty_correction_is_refused_by_its_row(manifest):
    faults = {
        "exclude,7,,,,,,x": "the study has no patient '7'. Did you mean '007'?",
        "exclude,,d,,,,,x": "the study has no recording 'd'",
        "exclude,8,a,,,,,x": "a is not a recording of patient 8",
        "exclude,8,,V9,,,,x": "there is no lead 'V9'",
        "exclude,8,,,,,,": "reason is empty",
        "exclude,,,II,,,,x": "it names no patient and no recording",
        "exclude,007,,,1,2,,x": "a time needs its recording",
        "exclude,8,,,2,1,,x": "end_s must be later",
        "exclude,8,,,,,paced,x": "exclude takes no label",
        "relabel,8,,,,,paced,x": "relabel needs",
        "relabel,8,,II,1,,paced,x": "relabel changes one beat in all leads",
        "relabel,8,,,1,,pvc,x": "label is 'pvc'",
        "remove,8,,,,,,x": "action is 'remove'",
    }
    said = job_refusal(manifest, **corrected(manifest, *faults))
    for row, expected in enumerate(faults.values(), 2):
        assert f"c.csv, row {row}: {expected}" in said


def test_a_misspelt_column_cannot_widen_an_exclusion(manifest):
    path = write(manifest.with_name("c.csv"), "action,patient,leed,reason\nexclude,8,II,x\n")
    assert "Did you mean 'lead'?" in job_refusal(manifest, corrections=path)


@pytest.fixture
def bucket(monkeypatch):
    """Stand an in-memory store in for S3, so that no request leaves the process."""

    class Bucket(fsspec.get_filesystem_class("memory")):
        cachable = False
        store, pseudo_dirs = {}, [""]

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(str(path).removeprefix("s3://"))

    store = Bucket()
    local = fsspec.filesystem("file")
    monkeypatch.setattr(urls, "filesystem", lambda url: store if urls.is_remote(url) else local)
    return store


def test_sources_may_lie_in_s3(bucket, manifest):
    write(manifest.with_name("beats.csv"), "time_s,lead,qrs_ms\n1,V1,90\n")
    write(manifest.with_name("j.toml"), 'source = "m.csv"')
    for path in manifest.parent.iterdir():
        bucket.pipe(f"s3://lab/study/{path.name}", path.read_bytes())
    bucket.rm("s3://lab/study/c.dat")
    expected = tuple(Source(name, f"s3://lab/study/{name}.hea") for name in "abc")
    for source in ("s3://lab/study/", "s3://lab/study/m.csv", "s3://lab/study/j.toml"):
        assert load(source).sources == expected
    assert load("s3://lab/study/a").sources == expected[:1]
    assert source_files(expected[0], FileSettings())[1] == "s3://lab/study/a.dat"
    np.testing.assert_array_equal(read(expected[0].url)[0], samples())
    assert "c.dat does not exist" in refusal(expected[2].url)
    assert read_series(load("s3://lab/study/beats.csv").sources[0]).height == 1
    assert "does not exist" in job_refusal("s3://lab/other")


def test_a_header_in_s3_cannot_name_a_local_file(bucket, manifest):
    local = manifest.with_name("a.dat")
    header = manifest.with_name("a.hea").read_text().replace("a.dat", str(local))
    bucket.pipe("s3://lab/a.hea", header.encode())
    assert f"it names {local}, which is not in its bucket" in refusal("s3://lab/a.hea")


def test_carts_and_arrays_of_many_may_lie_in_s3(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(urls, "stamps", lambda found: {u: "1" for u in found if bucket.exists(u)})
    counts = samples(3, 600)
    write_muse(tmp_path / "a.xml", counts)
    write_dicom(tmp_path / "IM1", counts)
    np.savez(tmp_path / "all.npz", ecg=np.stack([counts, -counts]), fs=500, unit="uV")
    write(tmp_path / "all.csv", "id\nx\ny\n")
    write(tmp_path / "order.xml", "<Order/>")
    for path in tmp_path.iterdir():
        bucket.pipe(f"s3://lab/ward/{path.name}", path.read_bytes())
    job = load("s3://lab/ward")
    assert ids(job) == ["IM1", "a", "all#x", "all#y"] and job.not_taken[0].example == "order.xml"
    for source, sign in zip(job.sources, (1, 1, 1, -1), strict=True):
        with open_recording(source, FileSettings()) as recording:
            np.testing.assert_array_equal(recording.main_signal.read(0, 600), sign * counts)
