"""Lays a table of episodes, leads, indices and times out as arrays of a bounded size."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.leads import in_profile_order
from cohort.stats.indices import in_index_order
from cohort.stats.occlusion.selection import places_of, rows_by_value
from cohort.stats.spool import Spool
from cohort.tables.rows import Coded

KEYS = ("patient", "episode", "group", "t_s")
#: The first array holds this many time steps, and each later one twice as many. One array for all
#: would pad every episode to the length of the longest.
FIRST_SPAN_STEPS = 64
#: An array takes as many leads as give it this many values in each column, and at least one.
MAX_VALUES = 1_000_000


class Courses(NamedTuple):
    """One index in some leads, over one span of time."""

    name: str
    leads: Sequence[str | None]
    times_s: Doubles
    episodes: pl.DataFrame
    """``patient``, ``episode`` and ``group``, sorted by patient."""
    values: Doubles
    """(column, episode, cell), where the cells are each lead's times. NaN stands for null."""
    groups: list[tuple[str | None, bool, Integers]]
    """Each group's name, whether it is the pool of all, and its episodes."""

    def cells(self, which: Flags, group: str | None, pooled: bool) -> dict[str, Any]:
        """Return the columns that name some cells of a group."""
        lead, time = np.divmod(np.flatnonzero(which), self.times_s.size)
        return {
            "group": Coded.repeating([group], lead.size),
            "pooled": np.full(lead.size, pooled),
            "lead": Coded(tuple(self.leads), lead),
            "index": Coded.repeating([self.name], lead.size),
            "t_s": self.times_s[time],
        }


def courses_in(spool: Spool, keys: pl.DataFrame, step_s: float) -> Iterator[Courses]:
    """Yield the rows that have these keys, each of which is an episode at one time."""
    span = (pl.col("t_s") / (FIRST_SPAN_STEPS * step_s)).clip(1).log(2).ceil()
    keys = keys.sort(span, "patient", "episode", "t_s")
    spool.number(keys)
    leads: dict[str, list[str | None]] = {}
    for index, lead in spool.pairs():
        leads.setdefault(index or "", []).append(lead)
    first = 0
    for own in keys.with_columns(span=span).partition_by("span"):
        units, first = slice(first, first + own.height), first + own.height
        episodes = own["patient", "episode", "group"].unique("episode", maintain_order=True)
        times_s, time = np.unique(own["t_s"].to_numpy(), return_inverse=True)
        episode = places_of(own["episode"], episodes["episode"])
        groups = [(name, False, rows) for name, rows in rows_by_value(episodes["group"]).items()]
        groups.append((None, True, np.arange(episodes.height)))
        n_leads = max(MAX_VALUES // (episodes.height * times_s.size), 1)
        for index in in_index_order(leads):
            named = leads[index]
            ordered = [*in_profile_order(filter(None, named)), *[None] * (None in named)]
            for some in (ordered[k : k + n_leads] for k in range(0, len(ordered), n_leads)):
                read = spool.read(index, some, units)
                values = np.full((len(read), episodes.height, len(some) * times_s.size), np.nan)
                firsts = times_s.size * np.arange(len(some))[:, None]
                places = firsts + (episode * values.shape[2] + time)
                for column, stored in zip(values, read, strict=True):
                    column.ravel()[places] = stored
                yield Courses(index, some, times_s, episodes, values, groups)
