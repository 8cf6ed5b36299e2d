"""A run goes through its cohort in slices, and keeps nothing for each result."""

from dataclasses import astuple, replace

import pytest

import cohort
from cohort.engine import episode_task
from cohort.engine.dispatch import dispatch
from cohort.engine.keys import INGEST_VERSION, Keys
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import LakeFiles
from cohort.lake.ingests import digest
from cohort.settings import Settings
from cohort.study import Source, Stretch, stretch_text
from tests.lake.wards import holdings, samples, write_record
from tests.lakes import assert_same_tables, tables_of

pytestmark = pytest.mark.slow


def fresh(ward, **options):
    return tables_of(cohort.run(ward.listed(), ward.out.parent / "fresh", report=False, **options))


def test_keys_from_fields_are_those_of_the_objects():
    stretch = Stretch("a'b\\é", 3, '"x"\n', "rest", None, 1e-7, 90.0)
    assert stretch_text(astuple(stretch)) == repr(stretch)
    keys, source = Keys(Settings(), analyse=False), Source("a'b", "/é", "signal", 500.0, "mV", 7)
    assert keys.source_of_fields(astuple(source)) == digest(INGEST_VERSION, keys._files, source)
    assert repr(replace(source, member=None)) == (
        "Source(recording=\"a'b\", url='/é', kind='signal', fs_hz=500.0, unit='mV')"
    )


def test_small_slices_and_files_give_the_same_version(ward, monkeypatch):
    monkeypatch.setattr("cohort.engine.plan.RECORDINGS_AT_ONCE", 2)
    monkeypatch.setattr("cohort.engine.episode_plan.OCCLUSIONS_AT_ONCE", 1)
    monkeypatch.setattr("cohort.lake.delta_log.MAX_RESULTS_IN_FILE", 13)
    monkeypatch.setattr("cohort.lake.result_index.MAX_KEPT_ROWS", 0)
    ward.run()
    ward.add("five", "Chiara", 5)
    del ward.rows["two"]
    lake = ward.run()
    assert lake.summary.computed["measures"] == 1
    assert_same_tables(lake, fresh(ward))
    monkeypatch.setattr("cohort.engine.run.unchanged_results", lambda *_: None)
    assert ward.run().summary.up_to_date


def test_nothing_new_makes_no_key_and_still_sees_a_change(ward, monkeypatch):
    for name in ("three", "four"):
        ward.rows[name] = ward.rows[name][0], "rest"
    (ward.data / "two.hea").write_text("garbled")
    ward.run()
    with monkeypatch.context() as patch:
        patch.delattr(Keys, "steps_of_fields")
        summary = ward.run().summary
    assert (summary.up_to_date, list(summary.failures)) == (True, ["data/two"])
    write_record(ward.data / "two", samples(2))
    assert_same_tables(ward.run(), fresh(ward))
    samples(9).tofile(ward.data / "one.dat")
    assert holdings(ward.run())["one"] == ("Anna", 9)


def test_episodes_are_computed_with_their_recordings(ward, monkeypatch):
    del ward.rows["one"], ward.rows["three"]
    with monkeypatch.context() as patch:
        patch.setattr("cohort.engine.run.process_episodes", pytest.fail)
        patch.setattr("cohort.lake.parts.PartReader.rows", pytest.fail)
        lake = ward.run()
    assert lake.summary.computed["changes"] == 1
    monkeypatch.setattr("cohort.engine.paired.Pairs.add", lambda *_: None)
    assert_same_tables(lake, fresh(ward))


def test_an_episode_that_fails_takes_only_its_recording(ward, monkeypatch):
    def failing(statistics, episodes, *more, real=episode_task.episode_results):
        if episodes[0][0].occlusion.patient == "Boris":
            raise ZeroDivisionError("by chance")
        return real(statistics, episodes, *more)

    with monkeypatch.context() as patch:
        patch.setattr(episode_task, "episode_results", failing)
        lake = ward.run()
    assert list(lake.summary.failures) == ["data/four"]
    names = set(lake.table("measures").collect()["recording"])
    assert names == {"data/one", "data/two", "data/three"}
    assert_same_tables(ward.run(), fresh(ward))


def test_a_large_run_merges_its_commits_and_sends_out_its_statistics(ward, client, monkeypatch):
    expected = fresh(ward)
    monkeypatch.setattr("cohort.engine.run.dispatch", dispatch)
    monkeypatch.setattr("cohort.engine.dispatch.FIRST_BATCH_SIZE", 1)
    monkeypatch.setattr("cohort.engine.commits.MANY_UNITS", 1)
    monkeypatch.setattr("cohort.engine.commits.COMMIT_INTERVAL_S", 0.0)
    monkeypatch.setattr("cohort.engine.run.STATISTICS_ON_WORKERS_FROM", 1)
    monkeypatch.delattr("cohort.engine.cohort_tables.VersionBuilder._compute")
    lake = ward.run(client=client)
    assert lake.summary.computed["comparisons"] == 1
    assert_same_tables(lake, expected)
    assert Catalogue(LakeFiles(ward.url)).results()["key"].is_unique().all()


@pytest.mark.parametrize("recording", ["data/one", "data/three"])
def test_lost_files_of_a_large_catalogue_double_no_rows(ward, monkeypatch, recording):
    ward.run()
    # Parts lie in the order of their random names. At one result, each fills a file in any order.
    monkeypatch.setattr("cohort.lake.delta_log.MAX_RESULTS_IN_FILE", 1)
    cohort.gc(ward.url)  # writes all the results again
    log = Catalogue(LakeFiles(ward.url)).log
    paths = log.paths("result")
    lost = [path for path in paths if recording in log.read_file(path)["recording"]]
    assert 0 < len(lost) < len(paths)
    for path in lost:
        (ward.url / path).unlink()
    ward.add("five", "Chiara", 5)  # so that a version is made from what is left
    assert_same_tables(ward.run(), fresh(ward))


def test_files_that_were_away_for_a_new_release_are_read_when_they_return(ward, monkeypatch):
    ward.run()
    monkeypatch.setattr("cohort.engine.keys.INGEST_VERSION", INGEST_VERSION + 1)
    away = ward.data.rename(ward.data.with_name("away"))
    ward.data.mkdir()
    assert len(ward.run().summary.from_lake) == 4
    away.replace(ward.data)
    assert ward.run().summary.computed.get("ingest") == 4
