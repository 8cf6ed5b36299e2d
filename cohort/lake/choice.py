"""The results that make a version, gathered piece by piece and held by part, not by result."""

from collections.abc import Callable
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
        sums = {
            step: np.frombuffer(bytes.fromhex(keys), "<u8").reshape(-1, 2).sum(axis=0)
            for step, keys in joined.iter_rows()
        }
        return cls([uses_of(results, sizes)], sums)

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
