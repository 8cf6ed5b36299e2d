"""Long tables as pieces and arrays, against polars' own joins and pivots."""

import io

import numpy as np
import polars as pl
import pytest

from cohort.stats import spool
from cohort.stats.spool import Spool, places_in
from cohort.tables import pieces

KEYS = ["recording", "stretch"]


def test_keys_are_found_as_a_join_finds_them():
    rng = np.random.default_rng(0)
    names = pl.Series([None, "", "a", "ab", "é", "a long name beyond twelve bytes", "z"])
    keys = pl.DataFrame(
        {"name": names[rng.integers(7, size=500)], "t_s": rng.integers(6, size=500) / 4}
    ).with_columns(is_end=rng.random(500) < 0.5)
    units = keys.filter(pl.col("name").ne_missing("z")).unique(maintain_order=True).head(40)
    joined = keys.join(
        units.with_row_index(), keys.columns, "left", nulls_equal=True, maintain_order="left"
    )
    assert places_in(keys, units).tolist() == joined["index"].cast(int).fill_null(-1).to_list()
    assert set(places_in(keys, units.clear())) == {-1}


@pytest.mark.parametrize("from_file", [True, False])
def test_rows_in_any_order_and_pieces_come_back_by_index_lead_and_unit(from_file, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 50)
    monkeypatch.setattr(spool, "MAX_HELD_BYTES", 100)
    rng, leads = np.random.default_rng(1), ["V1", None, "II"]
    values = rng.normal(size=(2, 3, 40)).astype(np.float32)
    index, lead, unit = rng.permutation(np.argwhere(rng.random(values.shape) < 0.8)).T
    units = pl.DataFrame({"recording": [f"r{k // 2}" for k in range(40)], "stretch": [0, 1] * 20})
    rows = units[unit].with_columns(
        index=pl.Series(["a", "b"])[index],
        lead=pl.Series(leads)[lead],
        level=values[index, lead, unit],
    )
    rows.write_parquet(file := io.BytesIO(), row_group_size=20)
    read = pieces.pieces_of_file if from_file else pieces.pieces_of_query
    found = Spool(read(file if from_file else rows.lazy(), rows.columns), KEYS, ["level"])
    found.number(units[5:].reverse())

    expected = np.full_like(values, np.nan)
    expected[index, lead, unit] = values[index, lead, unit]
    expected = expected[..., :4:-1]
    assert set(found.pairs()) == {(name, lead) for name in "ab" for lead in leads}
    np.testing.assert_array_equal(found.read("a", leads)[0], expected[0])
    np.testing.assert_array_equal(found.read("b", ["II"], slice(7, 19))[0], expected[1, 2:, 7:19])
    assert np.isnan(found.read("c", leads)).all()
