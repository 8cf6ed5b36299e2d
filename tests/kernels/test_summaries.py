import warnings

import numpy as np
import pytest

from cohort.kernels.summaries import summarise


@pytest.mark.parametrize("n_rows", [0, 1, 2, 7, 40, 3000])
def test_the_summaries_are_numpys(n_rows):
    rng = np.random.default_rng(n_rows)
    values = rng.normal(500, 3, (4, n_rows)).astype(np.float32)
    values[1], values[3] = values[1].round(), np.nan
    values[2, rng.random(n_rows) < 0.3] = np.inf
    groups = rng.integers(-1, 3, n_rows)
    numbers, is_known = np.empty((3, 4, 3), np.float32), np.zeros(4, bool)
    summarise(values, groups, 1, numbers, is_known)
    assert is_known.tolist() == np.isfinite(values).any(axis=1).tolist()
    for column, group in np.ndindex(4, 3):
        own = values[column, (groups == group) & np.isfinite(values[column])]
        with warnings.catch_warnings(action="ignore"):
            expected = np.median(own), own.std(ddof=1, dtype=np.float64), own.size
        np.testing.assert_allclose(numbers[:, column, group], expected, rtol=1e-6)
