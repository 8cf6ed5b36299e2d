"""Finds the recordings in a folder. Each is its own patient."""

import os
import re
from collections import deque
from collections.abc import Collection, Iterator
from functools import partial

import polars as pl

from cohort import urls
from cohort.errors import JobError, RecordingError, some_of
from cohort.outages import is_outage
from cohort.settings.files import FileSettings
from cohort.sources.access import list_folder, listing_error
from cohort.sources.jobs import not_taken
from cohort.sources.jobs.locating import Locator, ending_in
from cohort.sources.jobs.stacks import Stacks
from cohort.sources.listing import Listing, Reason
from cohort.sources.problems import Problems
from cohort.sources.signals.declare import LAST_RANK
from cohort.sources.signals.extensions import format_of, formats_by_extension, split_extension
from cohort.sources.signals.formats.wfdb.header import read_header
from cohort.sources.signals.formats.wfdb.reader import DATA_EXTENSIONS
from cohort.sources.signals.series import SERIES_EXTENSIONS, holds_series
from cohort.study import Source

LAKE_MARKER = "cohort-lake.json"
#: Where in the output folder a job's simulated cohort is written.
SIMULATED_FOLDER = "simulated"
_REPORT = re.compile(r"report(-\w+)?\.html")
#: The usual names of WFDB's signal files. PTB has its Frank leads in `.xyz`.
_SIGNAL_FILE = re.compile(r"\.(dat|mat|xyz|d\d+)")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_folder(
    root: str, out: str | None, settings: FileSettings, problems: Problems, *, warn: bool = True
) -> Listing:
    """List a folder's recordings, if it has any, and say why each other file is none.

    Without ``warn``, its tables are taken to be a collection's own.
    """
    reasons: dict[str, Reason] = {}
    candidates, broken_links = _candidates(root, out, reasons, problems)
    found = pl.Series(candidates, dtype=pl.String)
    are_tables = found.str.contains(table_pattern())
    tables, signals = found.filter(are_tables).to_list(), found.filter(~are_tables)
    # Beside WFDB or EDF, a table of beats is an export or a by-product rather than a recording.
    has_records = signals.str.contains(ending_in((".hea", ".edf", ".bdf"))).any()
    series = set() if has_records else {path for path in tables if _is_series(f"{root}/{path}")}
    stacks = Stacks(settings, problems)
    others = [path for path in tables if path not in series]
    skipped = _tables_left(root, others, signals, stacks, problems) if others else {}
    beside = {url.removeprefix(f"{root}/") for url in stacks.tables}
    paths = [path for path in (*candidates, *broken_links) if path not in skipped]
    skipped = {path: reason for path, reason in skipped.items() if path not in beside}
    if skipped and warn:
        problems.warnings.append(
            f"These tables and arrays were not taken as recordings: {some_of(sorted(skipped))}. "
            "If one is a manifest, run that; if they are signals, list them in one, with fs_hz and "
            "unit."
        )
    listing = listing_of(root, paths, problems, series)
    listing.not_taken = {p: reason for p, reason in (reasons | skipped).items() if p not in beside}
    stacks.expand(listing)
    return listing


def _candidates(
    root: str, out: str | None, reasons: dict[str, Reason], problems: Problems
) -> tuple[list[str], list[str]]:
    """Return the files in a known format, and the broken links. The others go to ``reasons``."""
    paths: list[str] = []
    broken_links: list[str] = []
    for prefix, names in _walk(root, out, reasons):
        broken = _broken_links(f"{root}/{prefix}", names)
        broken_links += [prefix + name for name in broken]
        parts = {*_parts_of_records(f"{root}/{prefix}", names), *broken}
        for name, reason in not_taken.by_name(names).items():
            if name not in parts and reason:
                reasons[prefix + name] = reason
            elif name not in parts:
                paths.append(prefix + name)
    paths = _with_utf8_names(paths, reasons, problems)
    reasons |= not_taken.by_content(root, paths)
    known = [path for path in paths if path not in reasons]
    return known, _with_utf8_names(broken_links, reasons, problems)


def _tables_left(
    root: str, tables: list[str], signals: pl.Series, stacks: Stacks, problems: Problems
) -> dict[str, Reason]:
    """Say why each table or array is no recording, unless it states its rate and unit."""
    stems = {split_extension(path)[0] for path in signals}
    left = {path: not_taken.COPY for path in tables if split_extension(path)[0] in stems}
    stacks.survey([f"{root}/{path}" for path in tables if path not in left])
    for path in (path for path in tables if path not in left):
        try:
            lacking = stacks.lacking(Source("", f"{root}/{path}"))
        except JobError as error:  # the table beside an array, which may be no ECG at all
            problems.warnings.append(str(error))
            lacking = None
        if lacking != []:
            left[path] = not_taken.NO_SCALE if lacking else not_taken.NO_SIGNAL
    return left


def no_recordings(root: str, listing: Listing) -> JobError:
    endings = ", ".join(e for e, found in formats_by_extension().items() if found.self_describing)
    lines = not_taken.described(not_taken.counted(listing.not_taken), with_examples=True)
    return JobError(" ".join([f"{root} holds no recordings ({endings}).", *lines]))


def is_table(path: str) -> bool:
    """Tell whether a file is a table or an array, which may lack its rate and unit."""
    file_format = format_of(path)
    return file_format is not None and not file_format.self_describing


def table_pattern() -> str:
    """Return the pattern of the paths that ``is_table`` accepts."""
    return ending_in(filter(is_table, formats_by_extension()))


def listing_of(
    root: str, paths: Collection[str], problems: Problems, series: Collection[str] = ()
) -> Listing:
    """List files below a folder, each as its own patient."""
    locator, path = Locator(root), pl.col("path")
    ranks = {ending: each.rank for ending, each in formats_by_extension().items()}
    extension = r"\.[^./]*$"
    rank = (
        path.str.extract(extension, 0).str.to_lowercase().replace_strict(ranks, default=LAST_RANK)
    )
    files = pl.DataFrame({"path": list(paths)}, {"path": pl.String})
    files = files.sort(path.str.replace(extension, ""), rank, path).with_columns(
        url=f"{root}/" + path,
        kind=pl.when(path.is_in(list(series))).then(pl.lit("series")).otherwise(pl.lit("signal")),
    )
    sources = files.with_columns(recording=locator.identify(files)).drop("path")
    locator.report(problems)
    return Listing(sources, sources.select("recording", patient="recording"))


def is_utf8(path: str) -> bool:
    return path.isascii() or not _UNDECODED.search(path)


def _with_utf8_names(paths: list[str], reasons: dict[str, Reason], problems: Problems) -> list[str]:
    """An id must be text, and an archive from another system can leave names that are not."""
    broken = {path for path in paths if not is_utf8(path)}
    reasons |= dict.fromkeys(broken, not_taken.NOT_UTF8)
    if broken:
        problems.warnings.append(
            "These names are not UTF-8, so their files were left out: "
            f"{some_of(map(ascii, sorted(broken)))}. Rename them."
        )
    return [path for path in paths if path not in broken]


def _broken_links(folder: str, names: list[str]) -> list[str]:
    """Return the links that lead nowhere. Each may have been a recording, or a folder of them."""
    if urls.is_remote(folder):
        return []
    formats = formats_by_extension()
    records = {stem for stem, ending in map(split_extension, names) if ending in formats}
    others = (name for name in names if split_extension(name)[0] not in records)
    return [name for name in others if not os.path.exists(folder + name)]


def _is_series(url: str) -> bool:
    return split_extension(url)[1] in SERIES_EXTENSIONS and holds_series(url)


def _walk(
    root: str, out: str | None, reasons: dict[str, Reason]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each folder's path from the root, and its files. What a run wrote is passed over."""
    pending, visited = deque([""]), set()
    while pending:
        prefix = pending.popleft()
        folder = f"{root}/{prefix}".removesuffix("/")
        hidden: list[str] = []
        files, folders = list_folder(folder, hidden)
        identity = folder if urls.is_remote(folder) else os.stat(folder)[1:3]
        if identity in visited or (LAKE_MARKER in files and prefix):
            continue
        visited.add(identity)
        if LAKE_MARKER in files and folder != out:
            raise JobError(f"{root} holds results, not recordings. Give the recordings' folder.")
        if folder == out or _holds_lake(folder, folders):
            folders = [name for name in folders if name != SIMULATED_FOLDER]
            files = [name for name in files if not _REPORT.fullmatch(name)]
        reasons |= {prefix + name: not_taken.HIDDEN for name in hidden}
        pending += [f"{prefix}{name}/" for name in folders]
        yield prefix, files


def _holds_lake(folder: str, folders: list[str]) -> bool:
    return "lake" in folders and LAKE_MARKER in list_folder(f"{folder}/lake")[0]


def _parts_of_records(folder: str, names: list[str]) -> set[str]:
    """Return WFDB's signal files, and the headers that are segments of another record.

    Few headers are read: a record in segments has no signal file of its own name, or else its
    segments use that file and have none of theirs.
    """
    present = set(names)
    pending = [
        name
        for name in names
        if name.endswith(".hea")
        and not any(name[:-4] + ending in present for ending in DATA_EXTENSIONS)
    ]
    stems = {stem for stem, ending in map(split_extension, names) if ending == ".hea"}
    seen, parts = set(pending), set[str]()
    for name in names if stems else ():
        stem, ending = split_extension(name)
        if stem in stems and _SIGNAL_FILE.fullmatch(ending):
            parts.add(name)
    while pending:
        name = pending.pop()
        try:
            header = urls.retrying_outages(folder, partial(read_header, folder + name))
        except Exception as error:
            if is_outage(error):  # its segments would pass for recordings
                raise listing_error(folder, error) from error
            if isinstance(error, OSError | RecordingError):
                continue
            raise
        parts |= {f"{segment}.hea" for segment, _ in header.segments} - {name}
        parts |= {line.file for line in header.signals} - {name}
        owners = {f"{split_extension(line.file)[0]}.hea" for line in header.signals}
        pending += owners & present - seen
        seen |= owners
    return parts
