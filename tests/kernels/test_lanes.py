"""Lanes, the sums built on them, and what the kernels' compiler changes, against numpy."""

import sys

import numpy as np
import pytest
from numba import njit

from cohort.kernels import lanes
from cohort.kernels.compiler.pipeline import KernelCompiler
from cohort.kernels.products import add_multiple, correlate, dot

compiled = njit(pipeline_class=KernelCompiler, no_cfunc_wrapper=True)


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size).astype(np.float32)


@compiled
def operations(values, out):
    a, b = lanes.load(values, 0, 8), lanes.load(values, 9, 8)
    lanes.store(out[0], 0, 2 * a - b * b + 1)
    lanes.store(out[1], 0, lanes.lesser(a, b))
    lanes.store(out[2], 0, lanes.greater(a, 0))
    lanes.store(out[3], 0, lanes.where_less(lanes.places(8), 3, lanes.magnitude(a), 7))
    lanes.store(out[4], 0, lanes.pair_sums(a, b))
    lanes.store(out[5], 0, lanes.evens(a, b))
    lanes.store(out[6], 0, lanes.load_part(values, 1, 3, 8))
    lanes.store_part(out[7], 1, 3, a)
    return lanes.sum_of(a), lanes.highest(b)


def test_each_operation_matches_numpy():
    values, out = noise(17), np.zeros((8, 8), np.float32)
    a, b, both = values[:8], values[9:], np.delete(values, 8)
    assert operations(values, out) == pytest.approx((a.sum(), b.max()), abs=1e-6)
    expected = [
        2 * a - b * b + 1,
        np.minimum(a, b),
        np.maximum(a, 0),
        [*abs(a[:3]), 7, 7, 7, 7, 7],
        both[::2] + both[1::2],
        both[::2],
        [*values[1:4], 0, 0, 0, 0, 0],
        [0, *a[:3], 0, 0, 0, 0],
    ]
    assert out == pytest.approx(np.array(expected), abs=1e-6)


@compiled
def sums(values, taps, filtered, total):
    correlate(values, 2, taps, filtered)
    add_multiple(total, 3.0, values)
    return dot(taps, values)


@pytest.mark.parametrize("n_taps", [1, 7, 24, 33, 75])
@pytest.mark.parametrize("size", [5, 32, 77])
def test_sums_match_numpy_and_touch_nothing_past_their_ends(n_taps, size):
    values, taps = noise(size + n_taps + 40), np.append(noise(n_taps, 1), np.float32(np.nan))[:-1]
    values[size + n_taps + 1 :] = np.nan
    filtered, total = np.ones((2, size + 40), np.float32)
    product = sums(values, taps, filtered[:size], total[:size])
    assert product == pytest.approx(taps @ values[:n_taps], abs=1e-4)
    assert filtered[:size] == pytest.approx(np.correlate(values[2:], taps)[:size], abs=1e-4)
    assert total[:size] == pytest.approx(1 + 3 * values[:size], abs=1e-5)
    assert (filtered[size:] == 1).all() and (total[size:] == 1).all()


def test_min_and_max_treat_nan_and_mixed_types_as_python_does():
    def extremes(a, b):
        return min(a, b), max(a, b, 2), min(b, a)

    kernel = compiled(extremes)
    for pair in ((1.5, 3), (np.nan, 3), (4.5, 3)):
        np.testing.assert_array_equal(kernel(*pair), extremes(*pair))


def test_an_argument_is_borrowed_and_so_cannot_be_returned():
    @compiled
    def part(values, is_copied):
        return 1, (values.copy() if is_copied else values)[1:]

    values = noise(3)
    n_references = sys.getrefcount(values)
    assert part(values, True)[1].tolist() == values[1:].tolist()
    assert sys.getrefcount(values) == n_references
    with pytest.raises(TypeError, match="only arrays that it made"):
        part(values, False)
