"""Reads each step's results from a lake, with the versions and settings that they rest on."""

from dataclasses import asdict

import numpy as np
import polars as pl

import cohort
from cohort.analyses.order import all_analyses
from cohort.engine import keys
from cohort.engine.cohort_tables import cohort_statistics
from cohort.engine.episode_keys import SIDE_TABLES, episode_statistics
from cohort.engine.keys import SERIES_STEP, settings_digest
from cohort.lake.catalogue import Catalogue
from cohort.lake.ingests import INGEST_STEP
from cohort.lake.snapshot import Snapshot, find_version
from cohort.sources.signals.series import read_series
from cohort.study import Source
from cohort.tables import table_named
from tests.fingerprints import studies
from tests.fingerprints.columns import table_fingerprint

SAMPLES_COMPARED = 1000


def declared_steps():
    return {s.name: s for s in (*all_analyses(), *episode_statistics(), *cohort_statistics())}


def versions():
    own = {INGEST_STEP: keys.INGEST_VERSION, SERIES_STEP: keys.SERIES_VERSION}
    return own | {name: step.version for name, step in declared_steps().items()}


def all_fingerprints(folder, client):
    return {
        name: study_fingerprints(study, folder / name, client)
        for name, study in studies.STUDIES.items()
    }


def study_fingerprints(study, folder, client):
    """Write and run a study. Return each step's ``versions``, ``settings`` and ``columns``."""
    folder.mkdir()
    source, options = study(folder / "source")
    lake = cohort.run(source, folder / "out", client, report=False, **options)
    assert (lake.summary.failures, lake.summary.errors) == ({}, {})
    return lake_fingerprints(lake, source.parent)


def lake_fingerprints(lake, sources):
    files, members, provenance, _ = find_version(lake.url, lake.version)
    # A step without rows is no member of the version.
    results, known = Catalogue(files).results(), versions()
    ran = [step for step in known if step in results["step"]]
    found = {}
    for step in ran:
        own = Snapshot(files, members.filter(step=step), provenance)
        tables = {
            name: own.table(name).select(table_named(name).schema.names()) for name in own.tables
        }
        tables = {name: rows.collect() for name, rows in tables.items()}
        if step == INGEST_STEP:
            tables |= _as_read(lake, sources)
        basis = sorted(_basis(step, ran, members))
        found[step] = {
            "versions": {"studies": studies.VERSION} | {name: known[name] for name in basis},
            "settings": settings_digest(
                lake.settings.flat(), [k for s in basis for k in _settings(s)]
            ),
            "columns": {
                f"{name}.{column}": fingerprint
                for name, rows in sorted(tables.items())
                for column, fingerprint in table_fingerprint(rows).items()
            },
        }
    return found


def _basis(name, ran, members):
    """Return the step and all that it rests on in this study, as the engine's keys have it."""
    step = declared_steps().get(name)
    if step in all_analyses():
        direct = [needed.name for needed in step.needs] + [SERIES_STEP] * step.needs_outcomes
    elif step in episode_statistics():
        direct = [SERIES_STEP, *(a.name for a in all_analyses() if {*a.tables} & {*SIDE_TABLES})]
    elif step in cohort_statistics():
        direct = members.filter(pl.col("table_name").is_in([t.name for t in step.reads]))["step"]
    else:
        direct = []
    earlier = (_basis(other, ran, members) for other in set(direct) & set(ran) - {name})
    return {name, INGEST_STEP}.union(*earlier)


def _settings(name):
    if step := declared_steps().get(name):
        return [*step.settings, *["leads"] * (step in all_analyses())]
    return {INGEST_STEP: ["files"], SERIES_STEP: ["measures"]}[name]


def _as_read(lake, sources):
    """Return what reading the files gave beside its tables: samples and channels, or series."""
    described, values, series = [], [], []
    for recording, kind in (
        lake.table("recordings").sort("recording").collect()["recording", "kind"].rows()
    ):
        if kind == "series":
            source = Source(recording, str(sources / f"{recording}.csv"), kind)
            series.append(read_series(source, lake.settings.files.lead_names))
            continue
        for signal in lake.recording(recording).signals:
            described += [asdict(channel) | {"scales": None} for channel in signal.channels]
            rows, stop = range(len(signal.channels)), min(signal.n_samples, SAMPLES_COMPARED)
            values.append(signal.read_physical(rows, 0, stop).ravel())
    samples = pl.Series("value", np.concatenate([[], *values]), nan_to_null=True)
    tables = {
        "read_samples": samples.to_frame(),
        "read_channels": pl.DataFrame(described, infer_schema_length=None),
    }
    return tables | ({"read_series": pl.concat(series)} if series else {})
