"""The list of calls that a first run compiles ahead."""

import json

import numpy as np
import pytest
from numba import typeof

from cohort.kernels.calls import _type_of, described, listed_calls
from cohort.kernels.waves.t_wave import TRule
from tests.kernels.list_calls import COMMAND, observed_calls


@pytest.mark.slow
def test_the_list_is_what_the_analyses_call(tmp_path):
    observed = observed_calls(tmp_path)
    assert sorted(map(json.dumps, observed)) == sorted(map(json.dumps, listed_calls())), (
        f"Run `{COMMAND}`."
    )
    assert all(call.is_compiled() for call in listed_calls())


@pytest.mark.parametrize(
    "value",
    [
        True,
        (1, 2),
        (1.5, np.zeros((2, 3), np.int8).T),
        np.frombuffer(b"1234", np.int16),
        np.zeros(2, np.dtype([("a", "f4"), ("b", "f8")], align=True)),
        TRule(),
    ],
    ids=["flag", "pair", "mixed", "read-only", "records", "named"],
)
def test_a_type_survives_being_written(value):
    assert _type_of(json.loads(json.dumps(described(typeof(value))))) == typeof(value)
