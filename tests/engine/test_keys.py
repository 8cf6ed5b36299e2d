"""A step that read a setting without declaring it would keep stale results when that changes."""

import sys
from collections import defaultdict
from dataclasses import fields

import polars as pl

import cohort
from cohort.analyses.order import all_analyses, with_needs
from cohort.engine.cohort_tables import cohort_statistics
from cohort.engine.episode_keys import episode_statistics
from cohort.settings import Settings, declarations
from tests.lakes import run


def every_phase(folder):
    cohorts = {"occlusion": (15, 45), "rest": (2, 160), "stress": (2, 130)}
    parts = []
    for kind, (patients, duration_s) in cohorts.items():
        manifest = cohort.simulate(
            folder / kind, kind=kind, patients=patients, duration_s=duration_s
        )
        rows = pl.read_csv(manifest, infer_schema=False)
        parts.append(
            rows.with_columns(f"{kind}/" + pl.col("patient"), path=f"{kind}/" + pl.col("path"))
        )
    pl.concat(parts, how="diagonal").write_csv(folder / "manifest.csv")
    return folder / "manifest.csv"


def test_every_step_declares_the_settings_that_it_reads(tmp_path, client, monkeypatch):
    keys, running, read = dict(declarations()), [], defaultdict(set)

    def watching(section):
        def get(self, name):
            copying = sys._getframe(1).f_code.co_name in ("replace", "_replace", "__post_init__")
            if running and f"{section}.{name}" in keys and not copying:
                read[running[-1]].add(f"{section}.{name}")
            return object.__getattribute__(self, name)

        return get

    def watched(step, run_step):
        def run_and_watch(inputs):
            running.append(step.name)
            read[step.name] |= set()
            try:
                return run_step(inputs)
            finally:
                running.pop()

        return run_and_watch

    for section in fields(Settings)[1:]:
        monkeypatch.setattr(section.type, "__getattribute__", watching(section.name))
    steps = [*all_analyses(), *episode_statistics(), *cohort_statistics()]
    for step in steps:
        monkeypatch.setitem(vars(step), "run", watched(step, step.run))
    short = {"st.min_stretch_s": 60}
    summary = run(every_phase(tmp_path), tmp_path, client, preset="omer", settings=short).summary
    assert (summary.failures, summary.errors) == ({}, {})

    assert set(read) == {step.name for step in steps}
    assert "measures.slope_window_ms" in read["measures"]
    undeclared = {}
    for step in steps:
        declared = set(step.settings)
        if step in all_analyses():
            declared |= {"leads", *(key for each in with_needs([step]) for key in each.settings)}
        for key in read[step.name]:
            if declared.isdisjoint((key, key.partition(".")[0])):
                undeclared.setdefault(step.name, []).append(key)
    assert undeclared == {}
