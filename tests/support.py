"""What many tests share: the real recordings, and a short way from an array to tables."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.frames import framed
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import WINDOW_VALUES, Ecg
from cohort.analyses.order import with_needs
from cohort.leads import FRANK, STANDARD
from cohort.recording import in_memory
from cohort.settings import resolve
from cohort.tables.study import EXCLUSIONS, WARNINGS

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
PTB_LEADS = (*STANDARD, *FRANK)


def unavailable(what):
    """Skip the test, except in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what}, and CI=true")
    pytest.skip(what)


def data(*parts):
    """Return a path among the real recordings."""
    if not DATA.is_dir():
        unavailable("the real recordings are missing from ../shared/data")
    return DATA.joinpath(*parts)


def examples(page):
    """Return the language and text of each code block of a page."""
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


@cache
def _read(record):
    import wfdb

    read = wfdb.rdrecord(str(data(record)))
    signal_uv = np.ascontiguousarray(read.p_signal.T * 1000, np.float32)
    standard = {lead.lower(): lead for lead in PTB_LEADS}
    return signal_uv, float(read.fs), [standard.get(name.lower(), name) for name in read.sig_name]


def read_uv(record):
    """Read a record such as "ptb/patient104/s0306lre" with wfdb: (µV by lead, rate, leads)."""
    signal_uv, fs_hz, leads = _read(record)
    return signal_uv.copy(), fs_hz, list(leads)


def run_analysis(
    analysis,
    signal_uv,
    fs_hz,
    leads,
    *,
    phase="rest",
    preset=None,
    settings=None,
    window_values=WINDOW_VALUES,
    **inputs,
):
    """Run one analysis, after those it needs, on a whole array. Return all their tables by name."""
    resolved = resolve(preset, settings)
    ecg = Ecg(in_memory(signal_uv, fs_hz, leads), resolved.leads, window_values)
    span = Span(phase, 0.0, ecg.duration_s)
    tables = {table.name: table.frame({}) for table in (EXCLUSIONS, WARNINGS)}
    for step in with_needs([analysis]):
        tables = {table.name: table.frame({}) for table in step.tables} | tables
        for table, rows in framed(
            step.run, Inputs(ecg, resolved, span, dict(tables), **inputs)
        ).items():
            tables[table.name] = pl.concat([tables.get(table.name, table.frame({})), rows])
    return tables
