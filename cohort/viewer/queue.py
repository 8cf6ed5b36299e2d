"""Pages of the queue of recordings."""

from collections.abc import Collection

import polars as pl

from cohort.report.attention import reasons
from cohort.viewer.beat_tables import Json

PAGE_ROWS = 50


def queue_page(
    ranked: pl.DataFrame,
    reviewed: Collection[str],
    *,
    search: str = "",
    show: str = "all",
    offset: int = 0,
) -> Json:
    """Return rows whose patient or recording holds every word. ``show``: all, open or done."""
    is_reviewed = pl.col("recording").is_in(list(reviewed))
    wanted = [
        pl.any_horizontal(
            pl.col("recording", "patient").str.contains(f"(?i){pl.escape_regex(word)}")
        )
        for word in search.split()
    ]
    wanted += {"open": [~is_reviewed], "done": [is_reviewed]}.get(show, [])
    found = ranked.filter(wanted) if wanted else ranked
    page = found.slice(offset, PAGE_ROWS)
    rows = [
        {"recording": name, "patient": patient, "why": why, "is_reviewed": name in reviewed}
        for (name, patient, *_), why in zip(page.iter_rows(), reasons(page), strict=True)
    ]
    return {
        "rows": rows,
        "offset": offset,
        "page_rows": PAGE_ROWS,
        "n_found": found.height,
        "n_recordings": ranked.height,
        "n_reviewed": len(reviewed),
    }
