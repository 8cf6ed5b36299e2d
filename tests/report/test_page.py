"""What the page says, for ordinary cohorts and for those with almost nothing in them."""

import logging
import os
import shutil

import polars as pl
import pytest

import cohort
from cohort.report import page, wording
from cohort.report.attention import ranked_recordings
from cohort.report.declare import all_sections
from cohort.report.figures import canvas
from cohort.report.reader import Reader
from cohort.report.sections import methods
from cohort.stats.review_queue import review_queue
from cohort.urls import write_whole
from tests.report.support import AWKWARD, Document, Rewritten, drawn
from tests.support import ROOT

pytestmark = pytest.mark.slow

RESULT_SECTIONS = {section.name for section in all_sections()} - {
    "findings",
    "effects",
    "left-out",
    "methods",
}


def test_no_part_fails_and_the_page_says_what_it_is(each):
    assert each.page.failures == []
    assert "not a medical device" in each.document.sections["header"]
    assert [name for name in each.document.sections if name != "effects"][1:3] == [
        "findings",
        "left-out",
    ]
    assert not {"None", "nan", "null", "inf"} & {cell for row in each.document.rows for cell in row}
    assert "None" not in each.document.text


@pytest.mark.parametrize(
    ("name", "sections"),
    [
        ("series", {"profiles", "time-courses", "recovery", "vectors", "classifier", "onset"}),
        ("stress", {"exercise", "stress", "half-rate"}),
        ("lone", {"profiles", "time-courses", "vectors"}),
        ("flat", set()),
    ],
)
def test_only_the_supported_sections_appear(name, sections, request):
    assert RESULT_SECTIONS & request.getfixturevalue(name).document.sections.keys() == sections


def test_simulated_data_says_so_on_the_page_and_in_every_figure(each):
    simulated = each.lake.provenance["simulated"]
    assert ("Simulated data" in each.document.sections["header"]) == simulated
    for figure in each.figures.values():
        assert ("Simulated data" in [text.get_text() for text in figure.texts]) == simulated


def test_the_findings_give_the_published_values_of_the_real_occlusions(series, stress):
    findings = series.document.sections["findings"]
    assert "83 patients" in findings
    assert (
        "LAD: by the end of the occlusion the ST level in V2, V3, V4 changed by +282 µV" in findings
    )
    assert "n = 27; mean |R| 45.5" in findings
    lcx = findings.partition("LCX: by")[2].partition("RCA: by")[0]
    assert "+53 µV on average" in lcx and "The median was −2 µV" in lcx
    assert "Patient 048 alone shifts the mean" in lcx
    assert findings.count("alone shifts") == 1
    mean, median, without = series.document.row("", "LCX")[4].splitlines()
    assert (mean[:4], median[:4], without[-11:]) == ("53 ±", "−2.4", "without 048")
    assert series.document.row("ST level (µV)", "LAD")[3] == "27"
    assert stress.lake.provenance["simulated"] and not series.lake.provenance["simulated"]


def test_an_old_version_is_drawn_from_what_it_stores(tmp_path):
    lake = cohort.open(shutil.copytree(ROOT / "storage/format-1", tmp_path / "a"), 1)
    old = drawn(lake, tmp_path / "report.html")
    assert old.page.failures == [] and "None" not in old.document.text
    assert "Another release computed this version" in old.document.sections["header"]
    assert "Medians and quartiles were given" not in old.document.sections["methods"]
    assert "raz.peak_span_points" not in old.document.sections["methods"]


def with_older_beats(study):
    lake = Rewritten(study.lake, lambda name, rows: rows)
    versions = lake.provenance["analyses"]
    lake.provenance = lake.provenance | {"analyses": versions | {"beats": versions["beats"] - 1}}
    return lake


def test_a_changed_analysis_leaves_only_its_stored_zones_and_curves(surface, stress, monkeypatch):
    monkeypatch.setattr(Reader, "inputs", lambda *_: pytest.fail("an analysis ran again"))
    patient = next(name[1] for name in surface.figures if name[0] == "envelopes")
    figure = cohort.plot.envelopes(with_older_beats(surface), patient)
    rows = surface.lake.table("raz").filter(patient=patient).collect()
    zones = {axes.get_title("left"): z.get_width() for axes in figure.axes for z in axes.patches}
    assert zones and "run the job again to see its waveforms" in figure.caption
    assert zones == pytest.approx({x: rows.filter(lead=x)["width_ms"].item() for x in zones})

    name, figure = next(item for item in stress.figures.items() if item[0][0] == "half_rate")
    (axes,) = cohort.plot.half_rate(with_older_beats(stress), *name[1:]).axes
    assert axes.lines[0].get_ydata().tolist() == figure.axes[5].lines[0].get_ydata().tolist()
    assert "Another release" not in stress.document.text


def test_zone_counts_say_how_many_leads_were_measured(surface):
    raz = surface.lake.table("raz").filter(group="control").drop_nulls("raz").collect()
    cell = surface.document.row("all", "control")[4]
    assert cell == f"{raz['raz'].sum()} of {raz.height}\n{raz.height} a patient"
    assert "earlier release" not in surface.document.text


def test_what_was_left_out_is_counted_with_its_reasons(occlusions):
    document = occlusions.document
    why = "1 excluded by a reviewer; 1 without a readable recording"
    assert document.row("Patients") == ["Patients", "7", "2", "29%", why]
    assert document.row("Recordings")[1:3] == ["13", "3"]
    assert document.row("Occlusions")[1:3] == ["6", "1"]
    assert document.row("Recorded leads")[2::2] == ["2", "2 with a reviewer's exclusion"]
    labels = occlusions.lake.table("beats").collect()["label"]
    assert document.row("Beats")[1:3] == [f"{labels.len():,}", f"{(labels != 'normal').sum():,}"]
    assert "broken.dat" in document.row("lost", "broken")[2]


def test_applied_corrections_are_listed(occlusions):
    actions = [row[2:] for row in occlusions.document.rows]
    assert ["Exclude the patient", "withdrew consent"] in actions
    assert ["Exclude lead V5", AWKWARD.reason] in actions
    assert ["Exclude all leads from 20 s to 24.5 s", "coughing"] in actions


def test_the_ranking_puts_the_worst_first_and_spares_the_excluded(occlusions):
    ranked = ranked_recordings(occlusions.lake).filter(pl.col("points") > 0)
    assert ranked["patient"][:3].to_list() == ["lost", AWKWARD.patient, AWKWARD.patient]
    assert "sim006" not in ranked["patient"]
    assert AWKWARD.patient in occlusions.document.sections["patient-1"]
    assert "patient-2" not in occlusions.document.sections


def test_an_occlusion_that_sways_its_group_is_ranked(series):
    def inflate(name, rows):
        if name != "changes":
            return rows
        return rows.with_columns(pl.col("delta") * pl.when(patient="003").then(100).otherwise(1))

    before, after = (
        review_queue(lake.table).filter(pl.col("points") > 0)
        for lake in (series.lake, Rewritten(series.lake, inflate))
    )
    assert set(after["patient"]) - set(before["patient"]) == {"003"}


def test_names_stay_text(occlusions):
    document = occlusions.document
    assert not {"script", "i", "b"} & document.tags
    for name in (AWKWARD.patient, AWKWARD.group, AWKWARD.file):
        assert name in document.text
        assert any(name in text for text in document.figure_texts)


def test_one_patient_without_a_control_gets_delta_and_no_r(lone):
    assert "No change has an R" in lone.document.sections["findings"]
    assert "1 occlusion without a control" in lone.document.sections["left-out"]
    assert {("profiles",), ("beats", "007"), ("trends", "007")} <= lone.figures.keys()
    assert ("profiles", "ratio") not in lone.figures


def test_a_cohort_without_beats_says_so_and_shows_the_signal(flat):
    assert "Nothing was measured" in flat.document.sections["findings"]
    assert flat.document.row("Patients") == [
        "Patients",
        "1",
        "1",
        "100%",
        "1 without a normal beat",
    ]
    assert flat.document.row("Recorded leads")[4] == "1 with a flat line"
    assert ("strip", "flat", 0) in flat.figures


def test_the_methods_follow_the_settings(occlusions, stress, series):
    lake = Rewritten(occlusions.lake, lambda name, rows: rows)
    changed = {"measures.slope_window_ms": 11.0, "changes.smoothing_beats": 1}
    lake.provenance = {**lake.provenance, "settings": lake.provenance["settings"] | changed}
    lake.__dict__.pop("settings", None)
    text = " ".join(getattr(b, "text", "") for b in methods.paragraphs(Reader(lake)))
    assert "lines over 11 ms" in text and "were not smoothed" in text
    usual = occlusions.document.sections["methods"]
    assert "lines over 8 ms" in usual and "trailing mean of 8 beats" in usual
    assert "Romero D" in usual and "Guillem MS" not in usual
    assert "at least 50% and 1 µV" in stress.document.sections["methods"]
    imported = series.document.sections["methods"]
    assert "imported" in imported and "wavelets" not in imported and "not normalised" in imported
    assert series.document.row("classifier.repeats") == ["classifier.repeats", "1", "5"]
    assert os.path.dirname(occlusions.lake.provenance["source"]) not in usual


def test_the_file_names_its_run_and_is_the_same_every_time(flat, tmp_path):
    path = tmp_path / "new" / "report.html"
    page.write_report(flat.lake, path)
    tag = f'<meta name="cohort-run" content="{flat.lake.provenance["digest"]}">'
    assert tag.encode() in path.read_bytes()[:2000]
    assert path.read_bytes() == flat.path.read_bytes()
    assert os.listdir(path.parent) == ["report.html"]


def test_a_failed_write_keeps_the_old_report(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("The disk is full.")

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match="full"):
        write_whole(tmp_path / "report.html", b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_failing_figure_is_shown_and_logged_and_costs_nothing_else(flat, monkeypatch, caplog):
    def fail(*_):
        raise ZeroDivisionError("<no room>")

    monkeypatch.setattr(canvas, "key", fail)
    monkeypatch.setattr(page.patients.trends, "_rows", fail)
    with caplog.at_level(logging.WARNING, "cohort"):
        made = page.cohort_page(flat.lake)
    document = Document(made.html)
    assert [failure.what for failure in made.failures] == ["trends"]
    assert "ZeroDivisionError: <no room>" in document.sections["patient-1"]
    assert "incomplete" in document.sections["header"] and "'trends' failed" in caplog.text
    assert "The signal as it was recorded" in document.sections["patient-1"]


@pytest.mark.parametrize("victim", ["bad_spans", "zarr"])
def test_a_damaged_lake_raises(victim, flat, tmp_path):
    shutil.copytree(flat.lake.url, tmp_path / "lake")
    files = [p for p in (tmp_path / "lake").rglob("*") if p.is_file()]
    damaged = [p for p in files if victim in str(p.relative_to(tmp_path)) and p.suffix != ".json"]
    assert damaged
    for path in damaged:
        path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(cohort.DamagedLakeError):
        page.write_report(cohort.open(tmp_path / "lake"), tmp_path / "report.html")
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (wording.number(9.996), "10.0"),
        (wording.number(-1234.6), "−1,235"),
        (wording.number(float("nan")), "–"),
        (wording.mean_sd(154.2, 5.7), "154 ± 6"),
        (wording.mean_sd(154.2, 0.04), "154 ± 0.04"),
        (wording.mean_sd(1.5, None), "1.50"),
        (wording.percent(1e-5), "<0.1%"),
        (wording.percent(0.9996), ">99.9%"),
        (wording.shortened("a\x00bcdefghij", 7), "a b…hij"),
    ],
)
def test_numbers_and_names_are_written_plainly(written, expected):
    assert written == expected
