import numpy as np
import pytest

from benchmarks.validation.hf_imposed import burst_rms_uv
from cohort.analyses.hfqrs.averages import HFQRS_ANALYSIS
from cohort.leads import STANDARD
from cohort.settings import resolve
from cohort.stats.declare import EpisodeInputs, Side
from cohort.stats.hfqrs.changes import hfqrs_changes
from cohort.tables.hfqrs import HFQRS
from cohort.tables.measures import MEASURES
from tests.analyses.hfqrs.recordings import recording
from tests.support import run_analysis

TIME_S = np.arange(10, 101, 10)
WOBBLE_UV = np.tile([0.1, -0.1], 5)


def side(rows, end_s=100.0):
    return Side(0.0, end_s, MEASURES.frame({}), rows)


def readings(**leads):
    """Each lead is its values and its noise."""
    return side(
        HFQRS.from_rows(
            {"lead": lead, "time_s": t, "centre_s": t - 5, "hfqrs_uv": value, "noise_uv": noise}
            for lead, (values, noise) in leads.items()
            for t, value in zip(TIME_S, values, strict=True)
        )
    )


def changes(occlusion, control, **settings):
    found = hfqrs_changes(EpisodeInputs(occlusion, control, resolve(None, settings)))
    return {table.name: rows.frame() for table, rows in found.items()}


def test_each_rejection_rule_has_its_reason_and_its_boundary():
    fall = 6 - 0.02 * TIME_S
    occlusion = readings(
        V1=(fall, 0.74),
        V2=(fall, 0.76),
        V3=(fall, 0.54),
        V4=(fall, 0.56),
        V5=(np.where(TIME_S > 80, np.nan, fall), 0.2),
        V6=(np.where(TIME_S > 70, np.nan, fall), 0.2),
        I=(fall, 0.2),
    )
    control_noise_uv = {"V1": 0.7, "V2": 0.7, "I": 0.6} | dict.fromkeys(STANDARD[8:], 0.2)
    control = readings(**{lead: (6 + WOBBLE_UV, n) for lead, n in control_noise_uv.items()})
    tables = changes(occlusion, control)
    assert sorted(tables["exclusions"].select("lead", "reason").rows()) == [
        ("I", "noise_mismatch"),
        ("V2", "noise"),
        ("V4", "noise_mismatch"),
        ("V6", "no_final_average"),
    ]
    ends = tables["changes"].filter("is_end").drop_nulls("delta")
    assert ends["lead"].to_list() == ["V1", "V3", "V5"]
    assert ends["delta"].to_numpy() == pytest.approx(-2, abs=1e-4)
    assert ends["ratio"].to_numpy() == pytest.approx(-2 / WOBBLE_UV.std(ddof=1), rel=1e-4)
    assert tables["changes"].filter(t_s=10.0)["delta"].count() == 0


def test_without_a_control_there_is_a_delta_but_no_ratio():
    end = changes(readings(V1=(6 - 0.02 * TIME_S, 0.2)), None)["changes"].row(-1, named=True)
    assert (end["delta"], end["ratio"]) == (pytest.approx(-2, abs=1e-4), None)


def test_a_series_says_nothing_and_an_unmeasured_occlusion_says_why():
    assert changes(side(HFQRS.frame({})), None) == {}
    slow = changes(side(HFQRS.frame({"lead": ["V1"], "time_s": [100.0]})), None)
    assert slow["exclusions"]["reason"].to_list() == ["no_final_average"]
    noisy = changes(readings(V1=(TIME_S, 2.0)), None)
    assert (noisy["exclusions"]["reason"].to_list(), "changes" in noisy) == (["noise"], False)


def test_a_linear_fall_comes_back_despite_the_averages_lag():
    signal_uv = recording(63, peak_uv=lambda time_s: 30 - 0.3 * time_s, noise_uv=0.2)
    rows = run_analysis(HFQRS_ANALYSIS, signal_uv, 1000, STANDARD, phase="occlusion")["hfqrs"]
    found = changes(side(rows, 63.0), None)["changes"].filter(lead="V5")[2:]
    assert found["t_s"].to_list() == [30, 40, 50, 60, 63]
    true_uv = burst_rms_uv(-0.3 * found["t_s"].to_numpy(), rows.filter(lead="V5")["qrs_ms"].mean())
    assert found["delta"].to_numpy() == pytest.approx(true_uv, rel=0.05)
    lagging = changes(side(rows, 63.0), None, **{"hfqrs.correct_lag": False})["changes"]
    assert 0.8 < lagging.filter(lead="V5")["delta"][-1] / true_uv[-1] < 0.93
