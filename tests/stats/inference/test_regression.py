"""The model of `effects` against statsmodels, scipy and the textbook's dense formulas."""

from itertools import combinations, product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from cohort.stats.inference import many_patients, regression
from cohort.stats.inference.least_squares import REASONS, Design
from cohort.stats.inference.regression import Regression


def effects(outcomes, term, adjusters=(), patient=None, numeric=False, **options):
    outcomes = np.atleast_2d(outcomes).astype(float)
    n = outcomes.shape[1]
    patient = np.arange(n) if patient is None else np.asarray(patient)
    term = np.reshape(term, (-1, n)).astype(float)
    blocks = [np.atleast_2d(each).astype(float) for each in adjusters]
    return Regression(Design(patient, term, blocks, numeric), **options).effects(outcomes)


def reasons(found):
    return [REASONS[int(code)] for code in found["reason"].ravel()]


def bell_mccaffrey(x, y, patient, column):
    """CR2 and its degrees of freedom, as Imbens and Kolesár (2016) write them."""
    bread = np.linalg.inv(x.T @ x)
    annihilator = np.eye(len(x)) - x @ bread @ x.T
    residuals, variance, columns = annihilator @ y, 0.0, []
    for own in (patient == number for number in np.unique(patient)):
        values, vectors = np.linalg.eigh(annihilator[np.ix_(own, own)])
        weights = vectors / np.sqrt(values) @ vectors.T @ x[own] @ bread[:, column]
        variance += (weights @ residuals[own]) ** 2
        columns.append(annihilator[:, own] @ weights)
    eigenvalues = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    return np.sqrt(variance), eigenvalues.sum() ** 2 / (eigenvalues**2).sum()


def test_two_groups_give_students_test_or_welchs_error_and_cohens_d():
    rng = np.random.default_rng(0)
    a, b = rng.normal(5, 6, 9), rng.normal(0, 2, 25)
    outcome, term = np.append(a, b), np.arange(34) < 9
    classical, robust = (effects(outcome, term, robust=flag) for flag in (False, True))
    student = stats.ttest_ind(a, b)
    assert classical["p_value"].item() == pytest.approx(student.pvalue)
    assert (classical["low"].item(), classical["high"].item()) == pytest.approx(
        student.confidence_interval()
    )
    welch = stats.ttest_ind(a, b, equal_var=False)
    assert (robust["estimate"] / robust["standard_error"]).item() == pytest.approx(welch.statistic)
    pooled_sd = np.sqrt((8 * a.var(ddof=1) + 24 * b.var(ddof=1)) / 32)
    assert robust["standardised"].item() == pytest.approx((a.mean() - b.mean()) / pooled_sd)
    assert [robust[name].item() for name in ("n", "n_compared", "n_reference")] == [34, 9, 25]


def test_pairs_give_the_paired_test_as_differences_and_as_two_rows_a_patient():
    rng = np.random.default_rng(1)
    before = rng.normal(0, 50, 11)
    after = before + rng.normal(3, 4, 11)
    paired = stats.ttest_rel(after, before)
    as_rows = np.column_stack([before, after]).ravel(), np.tile([0, 1], 11)
    for found in (effects(after - before, []), effects(*as_rows, patient=np.arange(22) // 2)):
        assert found["p_value"].item() == pytest.approx(paired.pvalue)
        limits = found["low"].item(), found["high"].item()
        assert limits == pytest.approx(paired.confidence_interval())


@pytest.mark.parametrize("n_patients", [15, 900])  # the second takes the series for most patients
def test_a_number_that_varies_within_patients_is_weighted_and_clustered(n_patients):
    rng = np.random.default_rng(2)
    patient = np.repeat(np.arange(n_patients), rng.integers(1, 4, n_patients))
    dose, age = rng.normal(0, 1, patient.size), rng.normal(60, 9, n_patients)[patient]
    dose = dose[np.lexsort((dose, patient))]
    y = dose + age / 9 + rng.normal(0, 2, n_patients)[patient] + rng.normal(0, 1, patient.size)
    x, weights = np.column_stack([dose, age, np.ones_like(y)]), 1 / np.bincount(patient)[patient]
    expected = sm.WLS(y, x, weights).fit(
        cov_type="cluster", cov_kwds={"groups": patient}, use_t=True
    )
    classical = effects(y, dose, [age], patient, numeric=True, robust=False)
    assert classical["estimate"].item() == pytest.approx(expected.params[0])
    assert classical["p_value"].item() == pytest.approx(expected.pvalues[0], rel=1e-6, abs=0)
    robust, root = effects(y, dose, [age], patient, numeric=True), np.sqrt(weights)
    assert (robust["standard_error"].item(), robust["df"].item()) == pytest.approx(
        bell_mccaffrey(x * root[:, None], y * root, patient, 0)
    )
    assert robust["n"].item() == n_patients


def test_copies_of_a_recording_change_nothing():
    rng = np.random.default_rng(3)
    y, age, term = rng.normal(0, 1, (3, 20)), rng.normal(0, 1, 20), np.arange(20) % 2
    patient = np.repeat(np.arange(20), [40, *[1] * 19])
    once, often = (
        effects(y, term, [age]),
        effects(y[:, patient], term[patient], [age[patient]], patient),
    )
    for name, values in once.items():
        np.testing.assert_allclose(often[name], values, err_msg=name)


def test_what_cannot_be_estimated_is_nan_with_a_reason():
    rng = np.random.default_rng(4)
    y, age, term = rng.normal(0, 1, 12), rng.normal(0, 1, 12), np.arange(12) < 6
    sites = np.eye(3)[:, [0, *[1] * 5, *[2] * 6]]
    cases = [
        ("too_few_patients", effects(y, np.arange(12) < 1)),
        ("too_few_patients", effects(np.where(term, np.nan, y), term)),
        ("too_few_patients", effects(y[4:8], term[4:8], [age[4:8], age[4:8] ** 2])),
        ("too_few_patients", effects(y, np.arange(12) == 11, numeric=True)),
        ("too_few_patients", effects(y, term, patient=term.cumsum() // 7)),
        ("too_few_patients", effects(y[:1], [])),
        ("collinear", effects(y, term, [sites])),
        ("collinear", effects(y, term, [age, 12 * age + 3])),
        ("collinear", effects(y, [], [np.ones(12)])),
    ]
    for reason, found in cases:
        assert reasons(found) == [reason]
        assert all(np.isnan(found[name]) for name in ("estimate", "low", "p_value", "p_corrected"))
    constant = effects([np.full(12, 0.1), 0.1 + term], term)
    assert reasons(constant) == ["constant"] * 2 and np.isnan(constant["p_value"]).all()
    assert constant["estimate"].ravel() == pytest.approx([0, 1])
    # An adjuster that is the same for all confounds nothing.
    assert effects(y, term, [np.full(12, 7.0)])["p_value"] == pytest.approx(
        effects(y, term)["p_value"]
    )


def test_the_correction_is_the_exact_one_of_all_splits_and_of_all_signs():
    rng = np.random.default_rng(5)
    term = np.arange(10) < 4
    y = rng.normal(0, 1, 10) + rng.normal(0, 1, (4, 10)) + np.outer([2.5, 1, 0, 0], term)
    splits = np.array([np.isin(range(10), own) for own in combinations(range(10), 4)]) - 0.4
    signs = np.array(list(product([1, -1], repeat=10)))
    for factors, values, design in ((splits, y - y.mean(1)[:, None], term), (signs, y, [])):
        scores = np.abs(values @ factors.T) / np.sqrt(values**2 @ factors.T**2)
        exact = (scores.max(axis=0) >= scores[:, :1] - 1e-9).mean(axis=1)
        found = effects(y, design, resamples=40_000)
        assert found["p_corrected"][0] == pytest.approx(
            np.maximum(exact, found["p_value"][0]), abs=0.01
        )


@pytest.mark.parametrize("most_resampled", [0, 2000])
def test_copies_of_a_lead_cost_nothing_and_independent_leads_cost_sidaks_price(
    most_resampled, monkeypatch
):
    monkeypatch.setattr(regression, "MAX_RESAMPLED_PATIENTS", most_resampled)
    rng = np.random.default_rng(6)
    y, term = rng.normal(0, 1, (8, 600)), np.arange(600) < 200
    apart, alike = (effects(each, term, resamples=10_000) for each in (y, y[[0] * 8]))
    assert apart["p_corrected"] == pytest.approx(1 - (1 - apart["p_value"]) ** 8, abs=0.02)
    assert alike["p_corrected"] == pytest.approx(alike["p_value"], abs=0.02)


def test_robust_intervals_cover_where_the_small_group_varies_most():
    rng = np.random.default_rng(7)
    term = np.arange(60) < 8
    y = rng.normal(0, 1, (2000, 60)) * np.where(term, 3, 1)
    covered = {}
    for robust in (True, False):
        found = effects(y, term, robust=robust, resamples=100)
        covered[robust] = ((found["low"] < 0) & (found["high"] > 0)).mean()
    assert 0.93 < covered[True] < 0.965 and covered[False] < 0.75


def messy_designs(rng, n):
    """Yield a term, adjusters, patients and whether the term is a number."""
    patient = np.repeat(np.arange(n), rng.choice([1, 1, 2, 3], n))
    size = patient.size
    group, site = rng.integers(3, size=n)[patient], rng.choice(4, n, p=[0.6, 0.38, 0.01, 0.01])
    marks, sites = np.eye(3)[1:, group], np.eye(4)[:, site[patient]]
    age = rng.normal(60, 9, n)[patient]
    ageing = age + rng.integers(2, size=size)
    visit = np.arange(size) - np.searchsorted(patient, patient)
    yield marks, [age, sites], patient, False
    yield marks, [ageing, np.full(size, 0.1)], patient, False
    yield np.eye(3)[1:, visit], [ageing, sites], patient, False
    yield age + visit, [sites], patient, True
    yield [], [ageing - age], patient, False
    yield np.arange(n) % 2, [rng.normal(0, 1, n)], np.arange(n), False
    yield marks, [age, 12 * age + 3], patient, False
    yield np.arange(n) == 3, [], np.arange(n), True


@pytest.mark.parametrize("robust", [True, False])
def test_sums_over_blocks_of_patients_give_the_model_of_a_small_cohort(robust, monkeypatch):
    monkeypatch.setattr(many_patients, "BLOCK_PATIENTS", 37)
    rng = np.random.default_rng(8)
    for term, adjusters, patient, numeric in messy_designs(rng, 200):
        y = 500 + rng.normal(0, 1, 200)[patient] + rng.normal(0, 1, (7, patient.size))
        y[1:3][rng.random((2, patient.size)) < 0.3] = np.nan
        y[3], y[4, 1:] = 0.1, np.nan
        for outcome, marks in ((5, np.reshape(term, (-1, patient.size))), (6, adjusters[-1:])):
            if len(marks):  # nobody of one category has this outcome
                y[outcome, np.atleast_2d(marks[0])[0] == 1] = np.nan
        found = []
        for most_resampled in (2000, 0):
            monkeypatch.setattr(regression, "MAX_RESAMPLED_PATIENTS", most_resampled)
            found.append(effects(y, term, adjusters, patient, numeric, robust=robust))
        resampled, limit = (each.pop("p_corrected") for each in found)
        for name, expected in found[0].items():
            np.testing.assert_allclose(found[1][name], expected, 1e-6, 1e-12, err_msg=name)
        if robust:  # as the resampled statistic is
            np.testing.assert_allclose(limit, resampled, atol=0.08)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("most_resampled", [0, 100])
def test_an_outcome_without_scores_leaves_the_others_their_p(monkeypatch, most_resampled):
    monkeypatch.setattr(regression, "MAX_RESAMPLED_PATIENTS", most_resampled)
    for n in range(16, 40):  # rounding leaves scores of exactly 0 in about every other
        y = np.random.default_rng(0).normal(0, 1, (3, n))
        y[0] = np.arange(n) == 1  # varies only among those who do not bear on the mean
        found = effects(y, [], [np.arange(n) % 2], robust=False)
        assert found["p_corrected"][0, 0] == pytest.approx(1)
        assert (found["p_corrected"] >= found["p_value"]).all()
