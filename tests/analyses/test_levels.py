"""`levels` against polars' own summaries of the tables that feed it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cohort
from cohort.analyses import levels
from cohort.analyses.declare import Span
from cohort.errors import CohortError
from cohort.settings.design import DesignSettings
from cohort.tables import outcomes
from cohort.tables.declare import LEAD, Column, Outcomes, Table
from cohort.tables.designs import LEVELS
from cohort.tables.measures import MEASURES
from cohort.tables.study import EXCLUSIONS
from tests.support import read_uv


@pytest.fixture(scope="module")
def tables():
    signal_uv, fs_hz, leads = read_uv("ptb/patient002/s0015lre")
    signal_uv[7, 20_000:40_000] = np.nan
    settings = {"design.phases": "before,after"}
    return cohort.analyze(signal_uv, fs_hz, leads, phase="after", settings=settings)


def summarised(rows, names):
    long = rows.unpivot(list(names), index="lead", variable_name="index")
    value = pl.col("value")
    summary = long.group_by("lead", "index").agg(
        level=value.median(), spread=value.std(), n_beats=value.count().cast(pl.Int32)
    )
    return summary.filter(pl.col("n_beats") >= 3)


def assert_holds(found, expected):
    found = found.join(expected, on=["lead", "index"], how="semi")[expected.columns]
    assert expected.height > 10
    assert_frame_equal(found, expected, check_row_order=False, check_dtypes=False, abs_tol=1e-3)


def test_every_index_has_the_median_sd_and_count_of_its_usable_beats(tables):
    found = tables["levels"]
    assert set(found["phase"]) == {"after"}
    assert not found["lead", "index"].is_duplicated().any()
    assert_holds(found, summarised(tables["measures"].filter("usable"), MEASURES.outcomes.columns))
    assert_holds(found, summarised(tables["hfqrs"], ["hfqrs_uv"]))


def test_values_of_the_whole_stretch_are_levels_too(tables):
    found = {
        (lead, index): x for lead, index, x in tables["levels"]["lead", "index", "level"].rows()
    }
    assert found[None, "sdnn_ms"] == pytest.approx(tables["hrv"]["sdnn_ms"].item())
    for series, lead, p_mb in tables["modulation"]["series", "lead", "p_mb"].rows():
        assert found.get((lead, f"{series}_p_mb")) == pytest.approx(p_mb)
    assert (None, "hrv_p_mb") in found


@pytest.mark.parametrize("most_values", [1, levels.MAX_VALUES])
def test_only_the_stretchs_own_beats_count_in_any_order(tables, most_values, monkeypatch):
    monkeypatch.setattr(levels, "MAX_VALUES", most_values)
    measures = tables["measures"].sample(fraction=0.8, shuffle=True, seed=0)
    found = levels.stretch_levels(
        {"measures": MEASURES.own_rows(measures)}, Span("rest", 15, 45), DesignSettings()
    )
    inside = measures.filter("usable", pl.col("time_s").is_between(15, 45))
    assert_holds(found[LEVELS].frame(), summarised(inside, MEASURES.outcomes.columns))


def test_too_few_beats_give_no_level_and_a_reason(tables):
    given, span = {"measures": MEASURES.own_rows(tables["measures"])}, Span("rest", 15, 45)
    found = levels.stretch_levels(given, span, DesignSettings(min_beats=20))[LEVELS].frame()
    in_gap = found.filter(lead="V2", index="st_j60_uv").row(0, named=True)
    assert in_gap["level"] is None and 0 < in_gap["n_beats"] < 20
    found = levels.stretch_levels(given, span, DesignSettings(min_beats=500))
    assert list(found) == [EXCLUSIONS] and "design.min_beats" in found[EXCLUSIONS]["detail"].item()


def test_two_outcomes_of_one_name_are_refused(monkeypatch):
    def declare(prefix):
        columns = LEAD, Column("qrs_ms", pl.Float32, "")
        other = Table("other", "", "stretch", columns, outcomes=Outcomes(("qrs_ms",), prefix))
        monkeypatch.setattr(outcomes, "all_tables", lambda: {"measures": MEASURES, "other": other})
        return outcomes.outcome_columns.__wrapped__()

    assert {"qrs_ms", "median_qrs_ms"} <= declare("median_").keys()
    with pytest.raises(CohortError, match="both have the outcome 'qrs_ms'"):
        declare("")
