from types import SimpleNamespace

import pytest

from cohort.engine.dispatch import MAX_BATCH_SIZE, Listed, _Dispatcher
from cohort.engine.outcome import Outcome


@pytest.mark.parametrize(("n_units", "n_threads"), [(7, 2), (2000, 1), (100_003, 100)])
def test_batches_hold_each_unit_once_and_a_large_run_ends_without_tiny_ones(n_units, n_threads):
    work = Listed([SimpleNamespace()] * n_units)
    dispatcher = _Dispatcher(None, work, None, None, None, None, MAX_BATCH_SIZE)
    dispatcher._resize(Outcome(n_done=4, unit_s=0.005), 4)
    batches = []
    while dispatcher._n_waiting:
        batches.append(dispatcher._next_batch(n_threads))
    assert [number for batch in batches for number in batch] == list(range(n_units))
    assert min(map(len, batches[:-1])) >= (100 if n_units >= 2000 else 1)
