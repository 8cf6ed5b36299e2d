"""Robust degrees of freedom where a patient leaves almost no residual."""

import numpy as np
import pytest
from scipy.linalg import null_space

from cohort.stats.inference.least_squares import Design, Model
from cohort.stats.inference.many_patients import ManyPatients


def by_definition(matrix, patient):
    """Bell and McCaffrey's, from a basis of the residuals, so that nothing is subtracted."""
    free, influence = null_space(matrix), np.linalg.pinv(matrix.T)[1]
    parts = []
    for rows in (patient == each for each in np.unique(patient)):
        left, _, right = np.linalg.svd(free[rows], full_matrices=False)
        parts.append(influence[rows] @ left @ right)
    products = np.array(parts) @ np.array(parts).T
    return np.trace(products) ** 2 / (products**2).sum()


@pytest.mark.parametrize("block_patients", [2, 4096])
@pytest.mark.parametrize(
    ("patient", "dose", "age"),
    [
        ([0, 1, 2], [0, 1, 1900], None),
        ([0, 1, 2, 3, 4], [0, 1, 2, 4, 7000], None),
        ([0, 1, 2, 3, 4, 5], [0, 1, 2, 4, 5000, 3000], [3, 0, 1, 2, -3000, 4000]),
        ([0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 2, 4, 1, 3, 2, 9000], None),
    ],
)
def test_degrees_of_freedom_are_exact(patient, dose, age, block_patients, monkeypatch):
    monkeypatch.setattr("cohort.stats.inference.many_patients.BLOCK_PATIENTS", block_patients)
    patient, term = np.array(patient), np.array([dose], float)
    adjusters = [np.array([age], float)] if age else []
    design = Design(patient, term, adjusters, is_numeric=True)
    outcome = np.random.default_rng(0).normal(size=patient.size)
    right = by_definition(np.vstack([np.ones(patient.size), term, *adjusters]), patient)

    few, _ = Model(design, np.arange(patient.size), robust=True).solve(outcome)
    many, _ = ManyPatients(design, robust=True).fit(outcome[None])
    assert few.df[0] == pytest.approx(right, rel=1e-6)
    assert many.df[0, 0] == pytest.approx(right, rel=1e-6)
