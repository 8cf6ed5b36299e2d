"""Results that change under an unchanged version would leave stale rows in every lake."""

import copy

import numpy as np
import polars as pl
import pytest

import cohort
from cohort.engine import keys
from cohort.lake.catalogue import Catalogue
from cohort.lake.files import LakeFiles
from cohort.sources.signals.extensions import all_formats, identified
from tests.fingerprints import store, studies
from tests.fingerprints.columns import changed_columns, table_fingerprint
from tests.fingerprints.steps import (
    all_fingerprints,
    declared_steps,
    lake_fingerprints,
    study_fingerprints,
    versions,
)


@pytest.fixture(scope="module")
def found(tmp_path_factory, client):
    return all_fingerprints(tmp_path_factory.mktemp("studies"), client)


def test_results_change_only_with_a_raised_version(found):
    assert store.load().keys() == found.keys(), f"Run `{store.COMMAND}`."
    faults = store.unversioned_changes(store.load(), found)
    assert not faults, "\n".join([*faults, f"Then run `{store.COMMAND}`."])


def test_the_stored_fingerprints_are_those_of_the_present_versions(found):
    assert store.outdated(store.load(), found) == [], f"Run `{store.COMMAND}`."


def test_the_studies_give_rows_to_every_step_and_table(found):
    filled = {
        (step, column.partition(".")[0])
        for steps in found.values()
        for step, entry in steps.items()
        for column in entry["columns"]
    }
    declared = {
        (name, table.name) for name, step in declared_steps().items() for table in step.tables
    }
    assert declared - filled == set(), "Extend tests/fingerprints/studies.py."
    assert set(versions()) - {step for step, _ in filled} == set()


def test_the_studies_read_every_format(tmp_path):
    manifest, _ = studies.files(tmp_path / "source")
    paths = pl.read_csv(manifest)["path"]
    assert {identified(str(manifest.parent / path)) for path in paths} == {*all_formats()}


def small(folder):
    return cohort.simulate(folder, patients=1, duration_s=30, fs_hz=500), {}


def raise_version(name, monkeypatch):
    if name == keys.SERIES_STEP:
        monkeypatch.setattr(keys, "SERIES_VERSION", keys.SERIES_VERSION + 1)
    else:
        step = declared_steps()[name]
        monkeypatch.setitem(vars(step), "version", step.version + 1)


def test_a_small_change_fails_and_is_not_stored_until_the_version_is_raised(
    tmp_path, client, monkeypatch
):
    def fingerprints(name):
        return {"small": study_fingerprints(small, tmp_path / name, client)}

    def larger(inputs):
        return {
            table: rows.with_columns(hfqrs_uv=rows["hfqrs_uv"] * 1.001)
            if "hfqrs_uv" in rows
            else rows
            for table, rows in run(inputs).items()
        }

    path, step = tmp_path / "stored.json", declared_steps()["hfqrs"]
    store.update(fingerprints("before"), path)
    stored, run = store.load(path), step.run
    monkeypatch.setitem(vars(step), "run", larger)
    changed = fingerprints("changed")
    assert "hfqrs, in study small: hfqrs.hfqrs_uv changed" in " ".join(
        store.unversioned_changes(stored, changed)
    )
    with pytest.raises(SystemExit, match="Nothing was stored"):
        store.update(changed, path)
    assert store.load(path) == stored

    raise_version("hfqrs", monkeypatch)
    raised = fingerprints("raised")
    assert store.unversioned_changes(stored, raised) == []
    renewed = {step for _, step in store.update(raised, path)}
    assert {"hfqrs", "hfqrs_changes", "profiles"} <= renewed and "measures" not in renewed
    assert store.outdated(store.load(path), raised) == []
    assert "went down" in store.unversioned_changes(store.load(path), changed)[0]


@pytest.mark.parametrize(
    ("study", "step", "raised", "is_excused"),
    [
        ("occlusion", "profiles", "beats", True),
        ("series", "profiles", "series", True),
        ("series", "profiles", "measures", False),
        ("occlusion", "measures", "hfqrs", False),
        ("occlusion", "changes", "hfqrs_stress", False),
        ("occlusion", "beats", "ingest", False),
        ("files", "ingest", "ingest", True),
    ],
)
def test_only_a_version_that_a_step_rests_on_excuses_its_change(
    study, step, raised, is_excused, found
):
    changed = copy.deepcopy(found)
    changed[study][step]["columns"].popitem()
    for entry in changed[study].values():
        if raised in entry["versions"]:
            entry["versions"][raised] += 1
    assert (store.unversioned_changes(found, changed) == []) == is_excused


def test_a_new_step_has_no_fingerprint_until_it_is_stored(found):
    without = copy.deepcopy(found)
    del without["rest"]["modulation"]
    assert store.outdated(without, found) == [("rest", "modulation")]


@pytest.mark.parametrize(
    ("study", "raised"),
    [
        (small, ["beats", "hfqrs", "onset_scores"]),
        (lambda folder: studies.series(folder, patients=1), ["series", "changes", "profiles"]),
    ],
    ids=["signals", "series"],
)
def test_a_lake_computes_again_just_the_steps_that_rest_on_a_raised_version(
    study, raised, tmp_path, client, monkeypatch
):
    source, _ = study(tmp_path / "source")
    lake = cohort.run(source, tmp_path, client, report=False)
    fingerprints = lake_fingerprints(lake, source.parent)
    for name in raised:
        before = Catalogue(LakeFiles(lake.url)).results()
        raise_version(name, monkeypatch)
        cohort.run(source, tmp_path, client, report=False)
        new = Catalogue(LakeFiles(lake.url)).results().join(before, "key", "anti")
        assert set(new["step"]) == {
            step for step, entry in fingerprints.items() if name in entry["versions"]
        }


def changes_seen(change):
    rng = np.random.default_rng(0)
    rows = pl.DataFrame(
        {
            "level_uv": rng.normal(0, 200, 6000),
            "power": rng.uniform(1e-5, 1e-4, 6000),
            "mark_s": np.arange(6000) * 0.8,
            "label": rng.choice(["normal", "atrial"], 6000),
        }
    )
    return changed_columns(table_fingerprint(rows), table_fingerprint(rows.with_columns(change)))


ROW = pl.int_range(pl.len())


@pytest.mark.parametrize(
    "change",
    [
        pl.col("level_uv", "power") * (1 + 1e-5),
        pl.col("level_uv", "power").cast(pl.Float32),
        pl.col("mark_s") + 0.002 * (ROW == 77),
        pl.lit(None, pl.Float32).alias("new"),
    ],
    ids=["rounding", "single precision", "one mark tipped", "an empty column"],
)
def test_rounding_is_no_change(change):
    assert changes_seen(change) == []


@pytest.mark.parametrize(
    "change",
    [
        pl.col("level_uv") * 1.001,
        pl.col("level_uv") + 0.1,
        -pl.col("level_uv"),
        pl.col("level_uv").reverse(),
        pl.col("power") * 1.001,
        pl.col("mark_s") + 0.002 * (ROW % 100 == 0),
        pl.when(ROW != 77).then("level_uv").alias("level_uv"),
        pl.when(ROW != 77).then("label").otherwise(pl.lit("paced")).alias("label"),
        pl.lit(1.0).alias("new"),
    ],
    ids=[
        "gain",
        "offset",
        "sign",
        "order",
        "small values",
        "a few marks",
        "a null",
        "a label",
        "a column",
    ],
)
def test_a_small_real_change_is_seen(change):
    assert changes_seen(change) == [change.meta.output_name()]
