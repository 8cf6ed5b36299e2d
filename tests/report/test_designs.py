"""The report leads with the study's question, and its figures hold the tables' values."""

import numpy as np
import polars as pl
import pytest

import cohort
from cohort import plot
from cohort.leads import PROFILE_ORDER
from cohort.report.figures.levels import MAX_PATIENT_LINES
from cohort.report.index_names import INDEX_NAMES
from cohort.report.questions import contrasts
from cohort.tables.outcomes import outcome_columns
from tests.report.support import AWKWARD, Rewritten, layout_faults
from tests.support import data

pytestmark = pytest.mark.slow

ST, MI = "st_j60_uv", "all others - healthy"


def collection(axes, label):
    return next(each for each in axes.collections if each.get_label() == label)


def by_lead(study, **wanted):
    rows = study.lake.table("effects").filter(**wanted).collect()
    return pl.DataFrame({"lead": PROFILE_ORDER}).join(rows, "lead", maintain_order="left")


@pytest.mark.parametrize(
    ("name", "question"),
    [
        ("infarcts", ("level", "group", "rest")),
        ("visits", ("difference", "phase", "after")),
        ("series", ("delta", "group", "occlusion")),
    ],
)
def test_each_design_leads_with_its_own_question(name, question, request):
    study = request.getfixturevalue(name)
    assert list(study.figures)[:2] == [("effects", *question), ("effect_map", *question)]
    assert list(study.document.sections)[1:3] == ["findings", "effects"]
    assert "Table 1. The measured patients" in study.document.sections["effects"]


def test_the_largest_contrasts_are_drawn_first():
    rows = pl.DataFrame({"contrast": ["CD", "HYP", "MI"], "n_compared": [20, 3, 38], "estimate": 1})
    assert contrasts(rows) == ["MI", "CD", "HYP"]


def test_table_1_and_the_summary_give_infarct_against_healthy(infarcts):
    ages = pl.read_csv(data("ptb/rest.csv")).unique("patient").filter(group="healthy")["age"]
    assert infarcts.document.row("n") == ["n", "6", "4", "3", "13", ""]
    assert infarcts.document.row("age")[1].startswith(f"{ages.mean():.1f} ± {ages.std():.1f}")
    assert infarcts.document.row("sex: female")[1:4] == ["1 (17%)", "1 (25%)", "2 (67%)"]
    summary = infarcts.document.sections["findings"]
    row = by_lead(infarcts, contrast=MI, index="t_amp_uv").filter(lead="V6").row(0, named=True)
    assert "all others − healthy, unadjusted" in summary
    assert f"T amplitude in V6: −{-row['estimate']:.0f} µV (95% CI −{-row['low']:.0f} to" in summary


def test_the_forest_and_the_map_hold_the_tables_values(infarcts):
    rows = by_lead(infarcts, contrast=MI, index="t_amp_uv")
    passes = (rows["p_corrected"] < 0.05).to_numpy()
    assert 0 < passes.sum() < 12
    (axes,) = plot.effects(infarcts.lake, contrasts=[MI], indices=["t_amp_uv"]).axes
    dots = collection(axes, f"{MI}: estimate")
    order = dots.get_offsets()[:, 1].argsort()
    np.testing.assert_allclose(dots.get_offsets()[order, 0], rows["estimate"])
    np.testing.assert_array_equal(dots.get_facecolors()[order, 0] < 1, passes)
    bars = np.array(collection(axes, f"{MI}: interval").get_segments())
    np.testing.assert_allclose(bars[order, :, 0], rows["low", "high"])

    axes = infarcts.figures["effect_map", "level", "group", "rest"].axes[0]
    place = [label.get_text() for label in axes.get_yticklabels()].index("T amplitude")
    np.testing.assert_allclose(axes.collections[0].get_array()[place, :12], rows["standardised"])
    marked = sorted(x for x, y in collection(axes, "passes").get_offsets() if y == place)
    assert [x for x in marked if x < 12] == np.flatnonzero(passes).tolist()


@pytest.mark.parametrize("indices", [["median_r_amp_uv"], [ST, "median_r_amp_uv"]])
def test_the_median_beats_avr_is_mapped(infarcts, indices):
    axes = plot.effect_map(infarcts.lake, contrast=MI, indices=indices).axes[0]
    place = [label.get_text() for label in axes.get_xticklabels()].index("aVR")
    assert axes.get_yticklabels()[-1].get_text() == "R amplitude, median beat"
    stored = infarcts.lake.table("effects").filter(contrast=MI, lead="aVR").collect()
    expected = [stored.filter(index=index)["standardised"].item() for index in indices]
    np.testing.assert_allclose(axes.collections[0].get_array()[:, place].filled(np.nan), expected)


def test_every_index_has_a_name_of_its_own():
    names = [INDEX_NAMES[index] for index in outcome_columns()]
    assert len(set(names)) == len(names)


def test_a_patient_is_one_point_however_many_recordings_they_have(infarcts):
    (axes,) = plot.levels(infarcts.lake, lead="V2", indices=[ST]).axes
    rows = infarcts.lake.table("levels").filter(lead="V2", index=ST).collect()
    means = rows.group_by("patient").agg(pl.col("level").mean())["level"]
    assert (rows.height, means.len()) == (18, 13)
    drawn = collection(axes, "patients").get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(drawn), means.sort(), rtol=1e-5)


def test_values_of_the_whole_ecg_can_be_drawn(infarcts):
    for draw in (plot.effects, plot.effect_map, plot.levels):
        for indices in (["sdnn_ms"], [ST, "sdnn_ms"]):
            assert layout_faults(draw(infarcts.lake, indices=indices)) == []


def test_each_patient_with_both_visits_is_a_line(visits):
    (axes,) = plot.paired(visits.lake, "V2", indices=[ST]).axes
    lines = [line[:, 1].tolist() for each in axes.collections for line in each.get_segments()]
    levels = visits.lake.table("levels").filter(lead="V2", index=ST).collect()
    pairs = levels.pivot("phase", index="patient", values="level").drop_nulls()["before", "after"]
    assert pairs.height == 9
    np.testing.assert_allclose(sorted(lines), sorted(pairs.rows()), rtol=1e-5)
    assert [label.get_text() for label in axes.get_xticklabels()] == ["before", "after"]


def test_thousands_of_pairs_are_sampled(visits):
    def many(name, rows):
        if name != "differences":
            return rows
        rows = rows.filter(lead="V2", index=ST).join(pl.LazyFrame({"k": range(500)}), how="cross")
        return rows.with_columns(patient=pl.concat_str("patient", "k"))

    figure = plot.paired(Rewritten(visits.lake, many))
    assert [len(each.get_segments()) for each in figure.axes[0].collections] == [
        MAX_PATIENT_LINES
    ] * 2


def test_who_was_left_out_and_the_methods_are_told(visits):
    document = visits.document
    assert document.row("sim003") == ["sim003", "after, before", "age"]
    assert "sim010" in document.sections["findings"]
    assert "no age, of 1 patient: sim003" in document.sections["effects"]
    for words in ("“after” was compared with that in “before”", "adjusted for age", "Bell RM"):
        assert words in document.sections["methods"]
    assert AWKWARD.group in document.sections["findings"] and "b" not in document.tags


def test_a_design_without_an_answer_says_why(surface):
    assert "too few patients" in surface.document.sections["findings"]
    assert "least squares" not in surface.document.sections["methods"]
    with pytest.raises(cohort.JobError, match="No effect has an estimate"):
        plot.effects(surface.lake)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda lake: plot.effects(lake, "levels"), "Did you mean 'level'"),
        (lambda lake: plot.effect_map(lake, term="age"), "no term 'age'"),
        (lambda lake: plot.effects(lake, contrasts=["MI"]), "no contrast 'MI'"),
        (lambda lake: plot.levels(lake, lead="V9"), "no lead 'V9'"),
        (plot.paired, "design.phases"),
        (plot.recovery, "after an occlusion"),
    ],
)
def test_a_wrong_request_names_its_cause(draw, message, infarcts):
    with pytest.raises(cohort.JobError, match=message):
        draw(infarcts.lake)


def test_recovery_is_drawn_and_told_as_stored(series, occlusions):
    largest = pl.col("lead").is_null() & (pl.col("index") == ST)
    course = series.lake.table("recovery_group_courses").filter(largest, group="LAD").collect()
    left, right = series.figures["recovery",].axes[:2]
    np.testing.assert_allclose(left.lines[0].get_ydata(), 100 * course["remaining_share_median"])
    row = (
        series.lake.table("recovery_groups").filter(largest, "pooled").collect().row(0, named=True)
    )
    assert len(collection(right, "patients").get_offsets()) == row["n_halved"]
    assert f"median of {row['half_time_median_s']:.3g} s" in series.document.sections["findings"]
    assert layout_faults(plot.recovery(series.lake, "V2")) == []

    # The simulator's time constants are 6 to 11 s here, and its ST level rises until the end.
    simulated = occlusions.lake.table("recovery").filter("is_largest", index=ST).collect()
    assert simulated.height == 5 and simulated["half_time_s"].is_between(4, 9).all()
