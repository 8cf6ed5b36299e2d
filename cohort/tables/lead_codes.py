"""Where each lead's rows are in a table."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cohort.leads import in_profile_order
from cohort.tables.rows import Rows


def lead_codes(rows: Rows) -> tuple[list[str], NDArray[np.int16]]:
    """Return the distinct leads in the papers' order, and each row's place among them."""
    coded = rows.coded("lead")
    leads, places = in_order(coded.names)
    return list(leads), places.take(coded.codes)


def lead_runs(rows: Rows) -> dict[str, slice]:
    """Return each lead's rows, in a table that keeps them together as ``measures`` does."""
    coded = rows.coded("lead")
    edges = coded.codes.searchsorted(np.arange(len(coded.names) + 1, dtype=np.int16)).tolist()
    return {str(lead): slice(*edges[place : place + 2]) for place, lead in enumerate(coded.names)}


@lru_cache(maxsize=64)
def in_order(names: tuple[str, ...]) -> tuple[tuple[str, ...], NDArray[np.int16]]:
    """Return distinct leads in the papers' order, and the place that each has there."""
    leads = tuple(in_profile_order(names))
    return leads, np.array([leads.index(lead) for lead in names], np.int16)
