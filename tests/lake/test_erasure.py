"""Whose recordings an erasure takes, and that they stay away."""

import shutil

import numpy as np
import polars as pl
import pytest

import cohort
from cohort.engine.erasure import erased_keys
from cohort.engine.erasure.erased_keys import mention_of
from cohort.lake.catalogue import Catalogue, erased_rows
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import digest
from tests.lake.wards import N_SAMPLES, everything_in, holdings, samples, write_record
from tests.lakes import assert_same_tables, tables_of
from tests.support import ROOT

pytestmark = pytest.mark.slow

BORIS = {"two": ("Boris", 2), "four": ("Boris", 4)}


def assert_no_trace(ward, *words, numbers):
    text, found = everything_in(ward.url)
    assert not [word for word in words if word in text]
    assert found == numbers
    assert cohort.verify(ward.url) == []


def test_after_two_ids_were_swapped_the_newest_version_decides(ward, tmp_path):
    ward.run()
    for name, (patient, _) in ward.rows.items():
        ward.reown(name, "Anna" if patient == "Boris" else "Boris")
    ward.run()
    assert cohort.erase(ward.url, "Anna") == ["data/four", "data/two"]
    assert_no_trace(ward, "Anna", "data/two", "data/four", numbers={1, 3})
    del ward.rows["two"], ward.rows["four"]
    expected = tables_of(cohort.run(ward.listed(), tmp_path / "fresh", report=False))
    for version in (1, 2):
        assert_same_tables(cohort.open(ward.url, version), expected)


@pytest.mark.parametrize("fault", ["analysis", "missing", "garbled"])
def test_a_corrected_id_counts_although_the_recording_failed(ward, monkeypatch, fault):
    ward.run()
    ward.reown("one", "Chiara")
    if fault == "analysis":
        monkeypatch.delattr("cohort.engine.recording_task.apply_analysis")
    elif fault == "missing":  # as the first release had it
        monkeypatch.setattr("cohort.engine.plan.readings_of_gone", lambda *_: {})
        ward.delete("one")
    else:  # another file, which may well be another patient's
        (ward.data / "one.hea").write_text("garbled")
    assert list(ward.run().summary.failures) == ["data/one"]
    cohort.erase(ward.url, "Anna")
    assert_no_trace(ward, "Anna", numbers={2, 4} if fault == "garbled" else {1, 2, 4})
    cohort.erase(ward.url, "Chiara")
    assert_no_trace(ward, "Chiara", "data/one", numbers={2, 4})


@pytest.mark.parametrize(("erased", "version", "left"), [("Anna", 2, 5), ("Chiara", 1, 1)])
def test_a_reused_path_is_erased_for_one_patient_only(ward, erased, version, left):
    del ward.rows["three"]
    ward.run()
    ward.add("one", "Chiara", 5)
    ward.run()
    cohort.erase(ward.url, erased)
    assert_no_trace(ward, erased, numbers={2, 4, left})
    assert ward.holds(3 - version) == BORIS
    assert ward.holds(version)["one"][1] == left
    ward.delete("one")
    ward.reown("one", "Dmitri")
    assert holdings(ward.run()) == BORIS | ({"one": ("Dmitri", 5)} if erased == "Anna" else {})


def test_every_former_name_id_and_labelling_goes(ward):
    ward.reown("one", "Ana")
    ward.run()
    ward.rename("one", "renamed")
    ward.reown("renamed", "ANNA")
    del ward.rows["three"]
    ward.run(settings={"files.lead_names": ["II=V2"]})
    assert cohort.erase(ward.url, "Anna") == ["data/one", "data/renamed", "data/three"]
    assert_no_trace(ward, "Ana", "Anna", "ANNA", "data/one", "renamed", "three", numbers={2, 4})


def test_an_id_that_owns_nothing_now_takes_no_samples(ward, caplog):
    ward.add("Anna/misfiled", "Anna", 5)
    ward.run()
    ward.rename("Anna/misfiled", "five")
    for name in ("one", "three", "five"):
        ward.reown(name, "Boris")
    newest = tables_of(ward.run())
    assert cohort.erase(ward.url, "Anna") == []
    assert "gives them to: Boris" in caplog.text
    assert_no_trace(ward, "Anna", numbers={1, 2, 3, 4, 5})
    assert_same_tables(cohort.open(ward.url), newest)
    episodes = cohort.open(ward.url, 1).table("episodes").sort("number").collect()
    assert episodes["episode", "recording"].rows() == [
        ("Boris#1", "data/four"),
        ("Boris#2", "data/three"),
    ]


def test_samples_that_outlast_their_versions_are_found_under_their_last_owner(ward):
    ward.run()
    ward.reown("one", "Chiara")
    ward.run()
    del ward.rows["one"]
    ward.run()
    assert cohort.gc(ward.url, keep_last=1).last_copies == ("data/one",)
    assert 1 in everything_in(ward.url)[1]  # they share a segment
    assert cohort.erase(ward.url, "Chiara") == ["data/one"]
    assert_no_trace(ward, "data/one", numbers={2, 3, 4})


def test_namesakes_and_flat_lines_are_not_taken_for_the_patient(ward):
    for name in ("a", "b"):
        write_record(ward.data / name, np.zeros(N_SAMPLES, "<i2"))
    write_record(ward.data / "A", samples(5))
    ward.run(ward.data)
    assert cohort.erase(ward.url, "a") == ["a"]
    names = ward.run(ward.data).table("recordings").collect()["recording"]
    assert set(names) == {"A", "b", *ward.rows}


@pytest.mark.parametrize("most_in_memory", [10**6, 100])
def test_an_erased_patient_does_not_come_back(ward, monkeypatch, most_in_memory):
    ward.run()
    cohort.erase(ward.url, "Anna")
    monkeypatch.setattr("cohort.engine.ingest.MAX_VALUES_IN_MEMORY", most_in_memory)
    ward.add("later", "aNNA", 5)
    ward.reown("one", "aNNA")
    del ward.rows["three"]
    ward.add("copy", "Pseudonym", 3)
    write_record(ward.data / "copy", samples(3), label="V5")
    lake = ward.run()
    assert holdings(lake) == BORIS
    assert "3 of the recordings of patients who were erased" in lake.summary.notices[0]

    monkeypatch.delattr("cohort.engine.recording_task.open_recording")
    assert ward.run().summary.up_to_date
    ward.delete("copy")
    assert ward.run().summary.up_to_date
    assert_no_trace(ward, "aNNA", "Pseudonym", "data/copy", "data/later", numbers={2, 4})


def test_a_short_id_is_not_taken_for_a_word():
    mention = mention_of(["A", "Anna"])
    assert mention.search("study/A/list.csv") and mention.search("ANNA's list")
    assert not mention.search("Row 3 has a blank phase.")


def test_an_older_releases_erasure_holds_in_another_case(ward):
    catalogue = Catalogue(LakeFiles(ward.url), create=True)
    catalogue.log.commit(erased_rows([digest("erased", "ANNA")]))
    assert holdings(ward.run()) == BORIS
    assert not erased_keys.is_erased("Annabel", catalogue.erased_keys())


def test_a_frozen_lake_knows_an_erased_patient_by_their_samples(ward):
    shutil.copytree(ROOT / "storage" / "format-1", ward.url)
    old = cohort.open(ward.url, 1)
    name, patient = old.table("recordings").collect()["recording", "patient"].row(-1)
    counts = old.recording(name).main_signal.read(0, 10**6)
    assert cohort.erase(ward.url, patient) == [name]
    np.save(ward.data / "again.npy", counts.T)
    rows = pl.read_csv(ward.listed())
    again = {
        "patient": "New",
        "path": "data/again.npy",
        "phase": "rest",
        "fs_hz": 250,
        "unit": "uV",
    }
    pl.concat([rows, pl.DataFrame([again])], how="diagonal").write_csv(ward.manifest)
    assert "New" not in ward.run(ward.manifest).table("recordings").collect()["patient"]
    assert cohort.verify(ward.url) == []
    assert cohort.open(ward.url, 1).table("measures").collect().height


def test_a_lake_that_was_opened_before_says_to_open_it_again(ward):
    ward.run()
    lake, returned = cohort.open(ward.url), ward.run()
    signal = lake.recording("data/two").main_signal
    signal.read(0, 10)
    cohort.erase(ward.url, "Anna")
    for read in (
        lambda: lake.table("measures"),
        lambda: returned.table("recordings"),
        lambda: returned.recording("data/four"),
        lambda: signal.read(0, 10),
        lambda: lake.map_beats(len),
    ):
        with pytest.raises(cohort.LakeError, match="Open it again") as raised:
            read()
        assert not isinstance(raised.value, cohort.DamagedLakeError)


def test_an_old_version_gets_its_cohort_tables_when_it_is_opened(ward, tmp_path, monkeypatch):
    monkeypatch.setattr("cohort.engine.erase.N_VERSIONS_COMPLETED_AT_ONCE", 1)
    ward.run()
    ward.run(settings={"changes.smoothing_beats": 3})
    cohort.erase(ward.url, "Anna")

    def read_only(location, content, *, sync):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr("cohort.lake.files._write", read_only)
        assert cohort.open(ward.url).version == 2
        with pytest.raises(cohort.LakeError, match="opened once by someone who may write"):
            cohort.open(ward.url, 1)
    del ward.rows["one"], ward.rows["three"]
    expected = tables_of(cohort.run(ward.listed(), tmp_path / "fresh", report=False))
    assert_same_tables(cohort.open(ward.url, 1), expected)
    cohort.gc(ward.url)
    monkeypatch.setattr("cohort.lake.files._write", read_only)
    assert_same_tables(cohort.open(ward.url, 1), expected)
