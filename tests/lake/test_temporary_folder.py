"""A temporary folder that is full or gone is named, and costs nothing once it is mended."""

import os
import tempfile
from contextlib import nullcontext
from dataclasses import replace

import pytest

import cohort
from cohort.errors import CohortError
from cohort.sources.signals.formats import text
from tests.lake.wards import quick_statistics, samples

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Where temporary files go. It does not exist yet."""
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path / "temporary"))
    return folder


def advice(folder, state):
    return (
        f"The temporary folder {folder} is {state}. "
        "Set TMPDIR to a folder with room, and run the job again."
    )


def with_text_signal(ward):
    (ward.data / "text.csv").write_text("\n".join(["II", *map(str, samples(5))]))
    ward.manifest.write_text(
        "patient,path,phase,fs_hz,unit\nAnna,data/one.hea,rest,,\nCleo,data/text.csv,rest,250,uV"
    )
    return ward.manifest


def write_to_full_disk(*_):
    with open("/dev/full", "wb", buffering=0) as file:
        file.write(b"0")


@pytest.mark.parametrize("state", ["full", "gone"])
@pytest.mark.parametrize("limit", ["tables.collect.LONG_ROWS", "lake.parts.MAX_ROWS_IN_MEMORY"])
def test_a_long_table_that_cannot_be_encoded_stops_the_run(
    ward, temporary, monkeypatch, limit, state
):
    with monkeypatch.context() as patch:
        patch.setattr(f"cohort.{limit}", 5)
        if state == "full":
            temporary.mkdir()
            (temporary / "rows.parquet").symlink_to("/dev/full")
            patch.setattr(tempfile, "TemporaryDirectory", lambda prefix: nullcontext(temporary))
        with pytest.raises(CohortError) as raised:
            ward.run()
    assert str(raised.value) == advice(temporary, state)
    assert ward.run().version == 1
    assert cohort.verify(ward.url) == []


def test_a_recording_that_finds_it_gone_is_read_once_it_is_back(ward, temporary):
    failures = ward.run(with_text_signal(ward)).summary.failures
    temporary.mkdir()
    assert ward.run(ward.manifest).summary.failures == {}
    assert failures == {"data/text": advice(temporary, "gone")}


def test_a_recording_that_finds_it_full_says_so(ward, temporary, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("cohort.engine.recording_task.apply_analysis", write_to_full_disk)
        assert set(ward.run().summary.failures.values()) == {advice(temporary, "full")}
    assert ward.run().summary.failures == {}


def test_a_statistic_that_finds_it_full_says_so(ward, temporary, monkeypatch):
    ward.add("five", "Cleo", 5)
    failing = [replace(each, run=write_to_full_disk) for each in quick_statistics()]
    with monkeypatch.context() as patch:
        patch.setattr("cohort.engine.cohort_tables.cohort_statistics", lambda: failing)
        assert set(ward.run().summary.errors.values()) == {advice(temporary, "full")}
    assert ward.run().summary.errors == {}


@pytest.mark.parametrize("values_in_memory", [100, 24_000_000])
def test_samples_that_a_full_folder_lost_are_not_stored_as_zeros(
    ward, monkeypatch, values_in_memory
):
    def copy_all_but_the_end(table, leads, time_columns, spool, timeline):
        found = copy_numbers(table, leads, time_columns, spool, timeline)
        os.truncate(spool, 1536 * 8)
        return found

    copy_numbers = text._copy_numbers
    monkeypatch.setattr("cohort.engine.ingest.MAX_VALUES_IN_MEMORY", values_in_memory)
    with monkeypatch.context() as patch:
        patch.setattr(text, "_copy_numbers", copy_all_but_the_end)
        failures = ward.run(with_text_signal(ward)).summary.failures
    assert failures["data/text"].startswith("Only 1,536 of its first 2,000 samples could be read.")
    ward.run(ward.manifest)
    assert ward.holds()["text"] == ("Cleo", 5)


def test_a_text_signal_whose_last_block_finds_it_full_says_so(ward, temporary, monkeypatch):
    def copy_to_full_disk(table, leads, time_columns, spool, timeline):
        return copy_numbers(table, leads, time_columns, "/dev/full", timeline)

    copy_numbers = text._copy_numbers
    temporary.mkdir()
    manifest = with_text_signal(ward)
    (ward.data / "text.csv").write_text("\n".join(["II", *map(str, samples(5)[:400])]))
    monkeypatch.setattr(text, "_copy_numbers", copy_to_full_disk)
    assert ward.run(manifest).summary.failures == {"data/text": advice(temporary, "full")}
