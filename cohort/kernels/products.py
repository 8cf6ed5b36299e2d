"""Sums of products, for kernels. Unlike numpy's they are inlined, and call no BLAS."""

from typing import Any

import numpy as np

from cohort.kernels.arrays import ZERO, Floats
from cohort.kernels.compiled import inner
from cohort.kernels.lanes import (
    NARROW,
    WIDE,
    filled,
    load,
    load_part,
    narrowed,
    store,
    store_part,
    sum_of,
)


@inner()
def dot(a: Floats, b: Floats) -> Any:
    """Return the sum of ``a`` times ``b`` over the length of ``a``, which ``b`` may exceed."""
    wide, at = filled(0, WIDE), 0
    while at + WIDE <= a.size:
        wide += load(a, at, WIDE) * load(b, at, WIDE)
        at += WIDE
    sums = narrowed(wide, NARROW)
    while at < a.size:
        sums += load_part(a, at, a.size - at, NARROW) * load_part(b, at, a.size - at, NARROW)
        at += NARROW
    return sum_of(sums)


@inner()
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    """Add ``factor`` times ``values`` to ``total``, whose length they may exceed."""
    # The last lanes overlap those before, so they are added first. A masked store is far slower.
    last, count = max(total.size - NARROW, 0), total.size
    ending = load_part(total, last, count, NARROW) + factor * load_part(values, last, count, NARROW)
    for at in range(0, last, NARROW):
        store(total, at, load(total, at, NARROW) + factor * load(values, at, NARROW))
    store_part(total, last, count, ending)


@inner()
def correlate(values: Floats, first: int, taps: Floats, out: Floats) -> None:
    """Write ``out[i] = Σ taps[k] · values[first + i + k]``."""
    if out.size < WIDE:
        for i in range(out.size):
            total = ZERO
            for k in range(taps.size):
                total += taps[k] * values[first + i + k]
            out[i] = total
        return
    for start in range(0, out.size, WIDE):
        at, sums, more = first + min(start, out.size - WIDE), filled(0, WIDE), filled(0, WIDE)
        # Taps a register apart read mostly the same registers' worth, which are then loaded once.
        done = 0
        while done + 3 * NARROW <= taps.size:
            for k in range(done, done + NARROW):
                sums += _tapped(values, at, taps, k)
                more += _tapped(values, at, taps, k + NARROW)
                sums += _tapped(values, at, taps, k + 2 * NARROW)
            done += 3 * NARROW
        for k in range(done, taps.size):
            sums += _tapped(values, at, taps, k)
        store(out, at - first, sums + more)


@inner()
def _tapped(values: Floats, at: int, taps: Floats, k: int) -> Any:
    return taps[np.uint64(k)] * load(values, at + k, WIDE)
