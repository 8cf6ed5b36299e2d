"""Gives the recordings that a folder holds the patients, groups and covariates of a collection."""

import gzip
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from cohort import urls
from cohort.errors import JobError
from cohort.sources import access, limits
from cohort.sources.collections.declare import Download
from cohort.sources.listing import Listing, Reason
from cohort.sources.problems import Problems
from cohort.sources.sheets import dialect
from cohort.sources.signals.formats.wfdb.header import Header, read_header
from cohort.sources.signals.formats.wfdb.record import stated_in
from cohort.sources.signals.headers import sex_of, whole_years

GZIP_WBITS = 31
SNIFFED_CHARACTERS = 65_536


def read_index(url: str, needed: Sequence[str], optional: Sequence[str] = ()) -> pl.DataFrame:
    """Return columns of a collection's table as text, under their keys. Absent ones are null.

    These tables have up to a million rows, which ``read_sheet`` would take half a minute for.
    """
    with access.file_errors(url, JobError):
        content = access.read_whole(url, limits.MAX_SHEET_BYTES)
        if url.endswith(".gz"):
            limits.check_inflated(content, GZIP_WBITS)
            content = gzip.decompress(content)
        text = access.decode(content).replace("\r\n", "\n").replace("\r", "\n")
        lines = io.StringIO(text[:SNIFFED_CHARACTERS], newline=None).readlines()
        delimiter = dialect.find_delimiter(lines, needed)
        _, n_above = dialect.find_header((dialect.split_line(x, delimiter) for x in lines), needed)
        table = pl.scan_csv(
            text.encode(), separator=delimiter, skip_lines=n_above, infer_schema=False
        )
        headings = {dialect.column_key(name): name for name in table.collect_schema()}
        columns = [
            (pl.col(headings[key]) if key in headings else pl.lit(None, pl.String))
            .str.strip_chars()
            .replace("", None)
            .alias(key)
            for key in (*needed, *optional)
        ]
        found = table.select(columns).collect()
    if missing := [key for key in needed if key not in headings]:
        raise JobError(f"{url} has no column {', '.join(missing)}. Download it again.")
    return found.filter(pl.any_horizontal(pl.col(needed).is_not_null()))


def beside(download: Download, names: Iterable[str]) -> str | None:
    """Return the first of these files that lies beside the index."""
    locations = [f"{urls.parent(download.index)}/{name}" for name in names]
    present = urls.stamps(locations)
    return next((url for url in locations if url in present), None)


def number(name: str) -> pl.Expr:
    return pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)


def whole_id(name: str) -> pl.Expr:
    """pandas writes the id 15709 as 15709.0."""
    return pl.col(name).str.replace(r"[.,]0$", "")


def header_url(download: Download, path: pl.Expr) -> pl.Expr:
    return (f"{urls.parent(download.index)}/" + path.str.strip_suffix(".hea") + ".hea").alias("url")


def from_headers(
    download: Download,
    is_record: Callable[[str], bool],
    label: Callable[[str, Header], Mapping[str, Any] | None],
    problems: Problems,
) -> Listing:
    """List a collection whose WFDB headers hold its labels. ``label`` gives None for another's."""

    def row(url: str) -> dict[str, Any] | None:
        header = read_header(url)
        if (own := label(url, header)) is None:
            return None
        stated = stated_in(header)
        return {"url": url, "age": whole_years(stated.age), "sex": sex_of(stated.sex), **own}

    locations = list(filter(is_record, download.found.source_rows["url"]))
    # One look spares a folder of other records the reading of all their headers.
    if not any(access.unless_faulty(row, locations[:3])):
        return download.found
    rows = [each for each in access.unless_faulty(row, locations) if each]
    schema = dict.fromkeys(rows[0], pl.String) | {"age": pl.Int64}
    return labelled(download, pl.DataFrame(rows, schema), problems)


def labelled(
    download: Download,
    labels: pl.DataFrame,
    problems: Problems,
    left_out: Mapping[str, Reason] | None = None,
) -> Listing:
    """Label what was found, which keeps its ids, but for the locations that are ``left_out``.

    ``labels`` has the columns ``url``, ``patient`` and ``group``, and then the covariates.
    """
    found, left_out = download.found, left_out or {}
    sources = found.source_rows.filter(~pl.col("url").is_in(list(left_out)))
    entries = found.entry_rows.join(sources["recording", "url"], "recording", maintain_order="left")
    known = labels.unique("url", keep="first").with_columns(is_known=True)
    rows = entries.select("url").join(known, on="url", how="left", maintain_order="left")
    if n_unknown := rows["is_known"].null_count():
        problems.warnings.append(
            f"{n_unknown:,} of the folder's {len(entries):,} recordings have no labels in the "
            "collection, so each is its own patient, without a group."
        )
    patients = rows["patient"].cast(pl.String).replace("", None).fill_null(entries["patient"])
    return Listing(
        sources,
        entries.with_columns(patient=patients, group=rows["group"]),
        rows.drop("url", "patient", "group", "is_known"),
        not_taken={url.removeprefix(f"{download.root}/"): why for url, why in left_out.items()},
    )


def warn_of_part(name: str, n_found: int, n_listed: int, problems: Problems) -> None:
    if 0 < n_found < n_listed:
        problems.warnings.append(
            f"The folder holds {n_found:,} of the {n_listed:,} recordings that {name} lists."
        )
