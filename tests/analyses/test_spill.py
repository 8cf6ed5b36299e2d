import numpy as np
from polars.testing import assert_frame_equal

from cohort.analyses import spill
from cohort.analyses.apply import apply_analysis, enabled_analyses, identity
from cohort.analyses.beats import BEATS_ANALYSIS
from cohort.analyses.declare import Inputs, Span
from cohort.analyses.ecg import WINDOW_VALUES, Ecg
from cohort.lake.files import LakeFiles
from cohort.lake.parts import read_tables, write_tables
from cohort.recording import in_memory
from cohort.settings import Settings
from cohort.study import Correction, Stretch
from cohort.tables import collect, rows
from cohort.tables.collect import Collector
from tests.support import read_uv, run_analysis


def test_a_spilled_array_reads_as_numpys_does():
    plain = np.arange(2 * 3 * 50, dtype=np.float32).reshape(2, 3, 50)
    spilled = spill.Spilled(plain.shape, np.float32)
    for part in (slice(20, 50), slice(0, 20)):
        spilled[..., part] = plain[..., part]
    spilled[1, 1:, 5:9] = plain[1, 1:, 5:9] = np.nan
    for key in np.s_[..., 3:30], np.s_[1, 2, :], np.s_[:, [2, 0], 49:60], np.s_[0, 3:, :4]:
        np.testing.assert_array_equal(spilled[key], plain[key])
    np.testing.assert_array_equal(spilled.ravel()[40:170][5:], plain.ravel()[45:170])


def stored_tables(signal, window_values, corrections, folder):
    settings, outputs, found = Settings(), {}, {}
    ecg = Ecg(signal, settings.leads, window_values)
    whole = Inputs(ecg, settings, Span("", 0.0, ecg.duration_s), corrections=corrections)
    for analysis in enabled_analyses(settings):
        own = apply_analysis(analysis, whole, [Stretch("r", 0, "p", "rest")], outputs)
        outputs[analysis.name], collector = own, Collector(analysis.name)
        for output in own:
            collector.add(output.tables, **identity("r", output.stretch))
        part = write_tables(LakeFiles(folder), collector.streams())
        found |= {(analysis.name, n): t for n, t in read_tables(LakeFiles(folder), part).items()}
    return found, outputs["measures"][0].tables


def test_a_recording_on_disk_gives_the_tables_of_one_in_memory(tmp_path, monkeypatch):
    signal_uv, fs_hz, leads = read_uv("ptb/patient005/s0031lre")
    signal_uv = np.tile(signal_uv[:12, ::4], 7)  # 13 minutes: far more than a spline reaches
    signal_uv[7, 50_000:53_000] = 0
    signal = in_memory(signal_uv, fs_hz / 4, leads[:12])
    beat_s = run_analysis(BEATS_ANALYSIS, signal_uv, fs_hz / 4, leads[:12])["beats"]["time_s"][600]
    how = {"start_s": beat_s, "mark": "qrs_onset", "by_ms": -8.0, "scope": "shape"}
    moved = (Correction("move", "late", recording="r", **how),)
    expected, _ = stored_tables(signal, WINDOW_VALUES, moved, tmp_path)

    monkeypatch.setattr(spill, "MAX_ROWS_IN_MEMORY", 0)
    monkeypatch.setattr("cohort.analyses.levels.MAX_VALUES", 1000)
    for module in (rows, collect):
        monkeypatch.setattr(module, "LONG_ROWS", 5000)
    found, measured = stored_tables(signal, 300_000, moved, tmp_path)

    assert any(isinstance(x._given.get("r_s"), spill.SpilledColumn) for x in measured.values())
    assert found.keys() == expected.keys() >= {("st_episodes", "st_trend"), ("levels", "levels")}
    assert found["measures", "corrected_values"].height > 10_000
    for key, table in expected.items():
        assert_frame_equal(found[key], table, rel_tol=1e-5, abs_tol=1e-4)
