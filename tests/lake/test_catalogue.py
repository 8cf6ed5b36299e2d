import json
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from deltalake import DeltaTable

import cohort
from cohort.lake.catalogue import Catalogue, member_rows
from cohort.lake.files import MARKER, LakeFiles
from cohort.lake.parts import Result, Written
from cohort.tables import all_tables


def test_concurrent_commits_keep_every_row_once_and_number_versions_apart(tmp_path):
    def write(writer):
        catalogue = Catalogue(LakeFiles(tmp_path), create=True)
        for i in range(5):
            catalogue.add(Written([], [Result(f"{writer}-{i}", "step", "r", part="p")]))
        results = catalogue.results()
        members = member_rows(results.filter(key=f"{writer}-0"), results, catalogue.stored_files())
        return catalogue.publish(members, {"digest": writer})

    with ThreadPoolExecutor(4) as pool:
        versions = dict(zip("abcd", pool.map(write, "abcd"), strict=True))
    catalogue = Catalogue(LakeFiles(tmp_path))
    assert sorted(catalogue.results()["key"]) == [f"{w}-{i}" for w in "abcd" for i in range(5)]
    assert sorted(versions.values()) == [1, 2, 3, 4]
    assert {run["digest"]: version for version, run in catalogue.runs().items()} == versions


def test_a_commit_whose_answer_was_lost_is_not_made_twice(tmp_path, monkeypatch):
    catalogue = Catalogue(LakeFiles(tmp_path), create=True)
    commit = DeltaTable.create_write_transaction

    def commit_then_lose_the_connection(*arguments, **options):
        commit(*arguments, **options)
        monkeypatch.setattr(DeltaTable, "create_write_transaction", commit)
        raise ConnectionResetError

    def twice(verb, action):
        try:
            return action()
        except ConnectionResetError:
            return action()

    monkeypatch.setattr(DeltaTable, "create_write_transaction", commit_then_lose_the_connection)
    monkeypatch.setattr(catalogue.files, "attempt", twice)
    members = member_rows(catalogue.results(), catalogue.results(), catalogue.stored_files())
    assert catalogue.publish(members, {"digest": "d"}) == 1
    assert list(Catalogue(LakeFiles(tmp_path)).runs()) == [1]


def test_every_table_has_its_declared_columns_even_without_rows(small_cohort):
    lake = cohort.open(small_cohort / "out" / "lake")
    assert "stress" not in lake.tables
    for name, declared in all_tables().items():
        rows = lake.table(name).collect()
        assert rows.select(declared.schema.names()).schema == declared.schema
        assert ("age" in rows.columns) == (declared.covariates or "age" in declared.schema)
        floats = rows.select(pl.selectors.float())
        assert not any(column.is_nan().any() or column.is_infinite().any() for column in floats)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / MARKER).write_text(json.dumps({"format": 2}))
    with pytest.raises(cohort.LakeError, match=r"format 2.*Upgrade"):
        cohort.open(tmp_path)


def test_what_is_not_a_lake_is_neither_opened_nor_written_to(small_cohort, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(cohort.LakeError, match="no lake at"):
        cohort.open(tmp_path)
    with pytest.raises(cohort.LakeError, match="holds other files"):
        cohort.ingest(small_cohort / "source" / "manifest.csv", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_wrong_names_get_the_right_ones(small_cohort):
    url = small_cohort / "out" / "lake"
    with pytest.raises(cohort.LakeError, match=r"no version 7\. It has 1\."):
        cohort.open(url, version=7)
    with pytest.raises(cohort.JobError, match="Did you mean 'changes'"):
        cohort.open(url).table("change")
    with pytest.raises(cohort.JobError, match="must not hold credentials") as refusal:
        cohort.open("s3://key:hunter2@bucket/lake")
    assert "hunter2" not in str(refusal.value)


def test_a_lake_may_lie_in_an_oddly_named_folder(small_cohort, tmp_path, client):
    url = tmp_path / "a b#?[ü]" / "lake"
    cohort.ingest(small_cohort / "source" / "manifest.csv", url, client)
    assert cohort.open(url).table("recordings").collect().height == 6
    assert [path.name for path in tmp_path.iterdir()] == [url.parent.name]
    with pytest.raises(cohort.JobError, match="cannot hold %20"):
        cohort.open(tmp_path / "a%20b")
