"""The results that make a version, gathered piece by piece and held by part, not by result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.lake.catalogue import RESULT_SCHEMA, uses_of, with_files
from cohort.lake.parts import SIGNAL_STEP

NO_SIZES = pl.DataFrame(schema={"part": pl.String, "n_held": pl.UInt32})


@dataclass
class Choice:
    uses: list[pl.DataFrame] = field(default_factory=list)
    key_sums: dict[str, NDArray[np.uint64]] = field(default_factory=dict)
    """For each step. Keys are hashes, so their sum is one too, in whatever order they come."""

    @classmethod
    def of(cls, results: pl.DataFrame, sizes: pl.DataFrame = NO_SIZES) -> "Choice":
        """``sizes`` has the ``n_held`` of parts. Without it their recordings are all listed."""
        joined = results.group_by("step").agg(pl.col("key").str.join(""))
        sums = {step: _as_numbers(keys).sum(axis=0) for step, keys in joined.iter_rows()}
        uses = uses_of(results, sizes)
        # As in `detached`, which does not free what lists hold.
        return cls([pl.DataFrame(uses.to_dict(as_series=False), uses.schema)], sums)

    @classmethod
    def of_members(cls, members: pl.DataFrame, digests: Mapping[str, str]) -> "Choice":
        """Return the choice that a version was made from, given a member row for each part."""
        in_order = pl.int_range(pl.len()).cast(pl.String).str.zfill(12)
        uses = members.select("part", "step", "recordings", "positions", first=in_order)
        return cls([uses], {step: _as_numbers(text)[0] for step, text in digests.items()})

    def extend(self, other: "Choice") -> None:
        self.uses += other.uses
        for step, more in other.key_sums.items():
            self.key_sums[step] = self.key_sums[step] + more if step in self.key_sums else more

    def digests(self) -> dict[str, str]:
        return {step: total.astype("<u8").tobytes().hex() for step, total in self.key_sums.items()}

    def members(self, sizes: Callable[[], pl.DataFrame], files: pl.DataFrame) -> pl.DataFrame:
        """Return the version's member rows. A part whose results came in pieces is put together."""
        uses = pl.concat([uses_of(pl.DataFrame(schema=RESULT_SCHEMA), NO_SIZES), *self.uses])
        is_signal = pl.col("step") == SIGNAL_STEP
        is_listed = pl.col("recordings").is_not_null()
        is_piece = pl.when(is_signal).then(pl.col("part").is_duplicated()).otherwise(is_listed)
        if (pieces := uses.filter(is_piece)).height:
            signals = pieces.filter(is_signal).explode("recordings", "positions")
            others = pieces.filter(~is_signal).explode("recordings")
            chosen = pl.concat([signals, others.with_columns(positions=pl.lit(None, pl.Int32))])
            chosen = chosen.rename({"recordings": "recording", "positions": "position"})
            uses = pl.concat([uses.filter(~is_piece), uses_of(chosen, sizes())])
        return with_files(uses, files)


def detached(rows: pl.DataFrame) -> pl.DataFrame:
    """Copy rows. Texts that are merely taken from a frame keep all of its texts in memory."""
    return pl.DataFrame(rows.to_arrow(), rows.schema)


def _as_numbers(keys: str) -> NDArray[np.uint64]:
    return np.frombuffer(bytes.fromhex(keys), "<u8").reshape(-1, 2)
