"""`effects` from a manifest, against statsmodels on a table that pandas prepares."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from polars.testing import assert_frame_equal
from scipy import stats

from cohort.stats import spool
from cohort.tables import pieces
from tests.stats.designs.support import design_tables, note
from tests.stats.inference.test_regression import bell_mccaffrey

LEADS = ("V1", "V2", "V3")
PAIRED = {"design.phases": "before,after"}


def messy_cohort(n=60):
    """Up to three recordings each, ages that grow between them, and holes of every kind."""
    rng = np.random.default_rng(0)
    patient = rng.permutation(np.repeat(np.arange(n), rng.integers(1, 4, n)))
    group = rng.choice(["healthy", "anterior", "inferior"], n, p=[0.5, 0.3, 0.2])[patient]
    age = rng.integers(30, 80, n)[patient] + rng.integers(0, 4, patient.size)
    sex = rng.choice(["f", "m"], n)[patient]
    levels = (40 * (group == "anterior") + age + rng.normal(0, 20, n)[patient])[:, None]
    levels = levels + rng.normal(0, 1, (patient.size, 3)) * np.where(sex == "m", 20, 5)[:, None]
    levels = np.where(rng.random(levels.shape) < 0.15, np.nan, levels).astype(np.float32)
    manifest = {
        "patient": patient,
        "group": group,
        "age": pl.Series(np.where(patient % 20 == 3, np.nan, age), nan_to_null=True),
        "sex": [None if p == 7 else s for p, s in zip(patient, sex.tolist(), strict=True)],
    }
    return pl.DataFrame(manifest), levels


def as_pandas(manifest, y):
    return pd.DataFrame(pl.DataFrame(manifest).to_dict(as_series=False) | {"y": y.astype(float)})


def assert_equals(row, fit, name):
    assert row["estimate"].item() == pytest.approx(fit.params[name])
    assert (row["low"].item(), row["high"].item()) == pytest.approx(tuple(fit.conf_int().loc[name]))
    assert row["p_value"].item() == pytest.approx(fit.pvalues[name], rel=1e-6, abs=0)


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_groups_equal_statsmodels_with_covariates_repeats_and_missing_values(errors):
    manifest, levels = messy_cohort()
    tables = design_tables(
        manifest, levels, {"groups.adjust_for": "age,sex", "groups.errors": errors}
    )
    models = {
        "C(group, Treatment('healthy'))": {
            "anterior": "C(group, Treatment('healthy'))[T.anterior]",
            "inferior": "C(group, Treatment('healthy'))[T.inferior]",
        },
        "I(group != 'healthy')": {"all others": "I(group != 'healthy')[T.True]"},
    }
    assert tables["effects"].height == 3 * len(LEADS)
    for lead, y in zip(LEADS, levels.T, strict=True):
        means = as_pandas(manifest, y).dropna().groupby(["patient", "group", "sex"]).mean()
        for term, names in models.items():
            model = smf.ols(f"y ~ {term} + age + sex", means.reset_index())
            for value, name in names.items():
                fit = model.fit()
                if errors == "robust":  # statsmodels has the errors, but not their df
                    fit, column = (
                        model.fit(cov_type="HC2", use_t=True),
                        model.exog_names.index(name),
                    )
                    df = bell_mccaffrey(model.exog, model.endog, np.arange(len(means)), column)[1]
                    fit._results.df_resid_inference = df
                row = tables["effects"].filter(lead=lead, contrast=f"{value} - healthy")
                assert_equals(row, fit, name)
                assert row["n"].item() == len(means)
    left_out = tables["effects_left_out"]["patient", "column"].unique()
    assert set(left_out.rows()) == {("3", "age"), ("23", "age"), ("43", "age"), ("7", "sex")}
    assert "no age, of 3 patients: 23, 3, 43." in note(tables, "missing_value")


def test_a_numeric_column_and_a_group_that_differ_within_patients_are_clustered():
    manifest, levels = messy_cohort()
    manifest = manifest.with_columns(
        group=pl.Series(np.random.default_rng(1).choice(["drug", "placebo"], manifest.height))
    )
    settings = {
        "groups.compare_by": "age",
        "groups.adjust_for": "age",
        "groups.errors": "classical",
    }
    effects = design_tables(manifest, levels, settings)["effects"].filter(lead="V2")
    rows = as_pandas(manifest.drop("sex"), levels[:, 1]).dropna()

    def clustered(model, cells):
        return model.fit(cov_type="cluster", cov_kwds={"groups": cells["patient"]}, use_t=True)

    cells = rows.groupby(["patient", "group"]).mean().reset_index()
    fit = clustered(smf.ols("y ~ I(group == 'drug') + age", cells), cells)
    assert_equals(effects.filter(contrast="drug - placebo"), fit, "I(group == 'drug')[T.True]")
    cells = rows.groupby(["patient", "age"])["y"].mean().reset_index()
    weights = 1 / cells.groupby("patient")["y"].transform("size")
    fit = clustered(smf.wls("y ~ age", cells, weights=weights), cells)
    assert_equals(effects.filter(term="age", contrast="per unit"), fit, "age")
    assert set(effects["n"]) == {rows["patient"].nunique()}


def test_a_confounded_cohort_shows_an_effect_only_without_adjustment():
    rng = np.random.default_rng(2)
    age = rng.normal(60, 10, 300)
    group = np.where(age + rng.normal(0, 10, 300) > 60, "infarct", "healthy")
    levels = 3 * age[:, None] + rng.normal(0, 10, (300, 6))
    manifest = {"patient": range(300), "group": group, "age": age}
    crude, adjusted = (
        design_tables(manifest, levels, {"groups.adjust_for": names})["effects"]
        for names in ("", "age")
    )
    assert crude["low"].min() > 20 and crude["p_corrected"].max() < 0.001
    assert adjusted["estimate"].abs().max() < 4 and adjusted["p_corrected"].min() > 0.05


def two_visits(n=30):
    rng = np.random.default_rng(3)
    arm, potassium = np.where(np.arange(n) % 2, "drug", "placebo"), rng.normal(4, 0.4, (2, n))
    before = rng.normal(0, 80, n)
    after = before + 15 * (arm == "drug") + 9 * np.diff(potassium, axis=0)[0] + rng.normal(0, 5, n)
    manifest = {
        "patient": np.tile(np.arange(n), 2),
        "phase": np.repeat(["before", "after"], n),
        "group": [*arm.tolist(), *[None] * n],  # typed once, as people do
        "age": np.tile(rng.integers(40, 80, n), 2),
        "potassium": potassium.ravel(),
    }
    return pl.DataFrame(manifest), np.append(before, after).astype(np.float32)


def test_differences_give_the_paired_test_and_the_difference_between_arms():
    manifest, levels = two_visits()
    before, after = levels.astype(float).reshape(2, -1)
    settings = PAIRED | {"groups.adjust_for": "age", "groups.errors": "classical"}
    effects = design_tables(manifest, levels, settings)["effects"].filter(outcome="difference")
    of_phase = effects.filter(term="phase", contrast="after - before").row(0, named=True)
    assert of_phase["p_value"] == pytest.approx(stats.ttest_rel(after, before).pvalue)
    assert of_phase["adjusted_for"] is None  # age is the same at both visits

    rows = as_pandas(manifest.head(30), after - before)
    fit = smf.ols("y ~ I(group == 'drug') + age", rows).fit()
    assert_equals(effects.filter(contrast="drug - placebo"), fit, "I(group == 'drug')[T.True]")


def test_a_covariate_that_changes_between_visits_adjusts_as_in_a_fixed_effects_model():
    manifest, levels = two_visits()
    settings = PAIRED | {"groups.adjust_for": "age,potassium", "groups.errors": "classical"}
    effects = design_tables(manifest, levels, settings)["effects"]
    rows = as_pandas(manifest.drop("group"), levels)
    fit = smf.ols("y ~ I(phase == 'after') + potassium + C(patient)", rows).fit()
    row = effects.filter(outcome="difference", term="phase")
    assert_equals(row, fit, "I(phase == 'after')[T.True]")
    assert row["adjusted_for"].item() == "potassium"


def test_phases_of_different_patients_have_no_difference_but_their_levels_are_compared():
    levels = np.random.default_rng(4).normal(0, 1, 12)
    tables = design_tables({"patient": range(12), "phase": ["before", "after"] * 6}, levels, PAIRED)
    assert tables["differences"].is_empty() and "12 of 12 patients" in note(tables, "unpaired")
    assert tables["effects"]["outcome", "term"].rows() == [("level", "phase")]
    assert tables["effects"]["estimate"].item() == pytest.approx(np.diff(levels)[::2].mean())


@pytest.mark.parametrize(
    ("groups", "reference", "contrasts"),
    [
        ("b a c", "", ["b - a", "c - a"]),
        ("b a c", "C", ["all others - c", "a - c", "b - c"]),
        ("b a", "sex=a,group=b", ["a - b"]),
        ("MI Normal", "", ["MI - Normal"]),
        ("MI mi NA Placebo placebo", "", ["MI - Placebo"]),
    ],
)
def test_the_reference_is_the_named_one_or_a_control_or_the_first(groups, reference, contrasts):
    names = groups.split() * 4
    levels = np.random.default_rng(5).normal(0, 1, len(names))
    manifest = {"patient": range(len(names)), "group": names}
    effects = design_tables(manifest, levels, {"groups.reference": reference})["effects"]
    assert effects["contrast"].to_list() == contrasts


@pytest.mark.parametrize(
    ("columns", "settings", "reason", "words"),
    [
        ({"group": ["a"] * 60}, {}, "too_few_groups", "only one value"),
        ({"group": ["a"] + ["b"] * 59}, {}, "too_few_patients", "a - b (level in rest)"),
        ({}, {"groups.adjust_for": "site"}, "collinear", "groups.adjust_for are collinear"),
        ({}, {"groups.adjust_for": "name"}, "too_many_categories", "adjusted for name"),
        ({}, {"groups.compare_by": "name"}, "small_groups", "12 commonest values of name"),
        ({"group": [None] * 60}, {"groups.adjust_for": "site"}, "no_term", "names no groups"),
        ({}, {"design.phases": "rest"}, "one_phase", "needs a second phase"),
        ({}, {"design.phases": "rest,later"}, "empty_phase", "'later'"),
    ],
)
def test_a_design_that_yields_nothing_says_why(columns, settings, reason, words):
    manifest = {"patient": range(60), "group": ["a", "b"] * 30, "site": ["x", "y"] * 30}
    manifest |= {"name": [f"n{k}" for k in range(60)]} | columns
    tables = design_tables(manifest, np.random.default_rng(6).normal(0, 1, 60), settings)
    assert words in note(tables, reason)


def test_a_later_occlusion_counts_only_if_asked_and_lends_the_first_no_value():
    manifest = {
        "patient": [*range(8), 0, 1],
        "phase": ["occlusion"] * 10,
        "group": [None, "a", "a", "a", "b", "b", "b", "b", "a", "b"],
    }
    levels = [9, 1, 2, 3, 5, 6, 7, 8, 20, 30]
    first, every = (
        design_tables(manifest, levels, {"groups.episodes": which})["effects"].row(0, named=True)
        for which in ("first", "all")
    )
    assert (first["estimate"], first["n"]) == pytest.approx((6.5 - 2, 7))
    assert (every["estimate"], every["n"], every["n_compared"]) == pytest.approx((11.2 - 6.5, 8, 5))


def test_the_order_of_the_manifest_and_the_pieces_of_the_table_do_not_show(monkeypatch):
    manifest, levels = messy_cohort()
    options = {"settings": {"groups.adjust_for": "age"}, "leads": ["V1", "V2", None]}
    expected = design_tables(manifest, levels, **options)["effects"]
    monkeypatch.setattr(spool, "MAX_HELD_BYTES", 1)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 7)
    assert_frame_equal(
        design_tables(manifest.reverse(), levels[::-1], **options)["effects"], expected
    )
    whole_ecg = expected.filter(pl.col("lead").is_null())
    assert whole_ecg.height == 3 and whole_ecg["p_corrected"].equals(whole_ecg["p_value"])
