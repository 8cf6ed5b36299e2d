"""One way to reach a local path or an ``s3://`` URL."""

import logging
import os
import posixpath
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from cohort.errors import JobError
from cohort.outages import is_outage

T = TypeVar("T")

#: How long an object store may be away before a run gives up.
MAX_OUTAGE_S = 60.0
#: Above this many objects, one listing is cheaper than a request for each.
_MAX_SINGLE_REQUESTS = 64


def is_remote(url: str) -> bool:
    return url.startswith("s3://")


def absolute(location: str | os.PathLike[str]) -> str:
    """Return an absolute local path, or an ``s3://`` URL without a trailing slash."""
    text = os.fspath(location).removeprefix("file://")
    if is_remote(text):
        if "@" in text.split("/")[2]:
            raise JobError(
                "An s3:// URL must not hold credentials. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        return "s3://" + posixpath.normpath(text.removeprefix("s3://"))
    if "://" in text:
        scheme = text.partition("://")[0]
        raise JobError(f"{scheme}:// is not supported. Use a local path or an s3:// URL.")
    path = os.path.expanduser(text)
    return _without_parents(path if os.path.isabs(path) else os.path.join(os.getcwd(), path))


def _without_parents(path: str) -> str:
    """Resolve each ``..`` as the system does: behind a link, it leaves the link's target."""
    before, found, after = f"{path}/".partition("/../")
    if not found:
        return os.path.normpath(path)
    folder = os.path.normpath(before or "/")
    folder = os.path.realpath(folder) if os.path.islink(folder) else folder
    return _without_parents(os.path.join(os.path.dirname(folder), after.lstrip("/")))


def join(folder: str, path: str) -> str:
    """Resolve ``path`` against a folder. An absolute path or a URL stands for itself."""
    if "://" in path or os.path.isabs(path):
        return absolute(path)
    return absolute(f"{folder}/{path}")


def parent(url: str) -> str:
    return posixpath.dirname(url) if is_remote(url) else os.path.dirname(url)


def filesystem(url: str) -> Any:
    """Return the fsspec file system for an absolute location. Its methods take that location."""
    if is_remote(url):
        logging.getLogger("asyncio").addFilter(_is_news)  # adding it again changes nothing
        return fsspec.filesystem("s3", **s3_options())
    return fsspec.filesystem("file")


def s3_region() -> str | None:
    """botocore alone among AWS's libraries does not read AWS_REGION."""
    return os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")


def s3_options() -> dict[str, Any]:
    # Other writers share the bucket, so a remembered listing would be wrong.
    return {"use_listings_cache": False, "client_kwargs": {"region_name": s3_region()}}


def _is_news(record: logging.LogRecord) -> bool:
    """Drop the traceback that aiohttp's sending task leaves behind when its connection is lost.

    The request itself fails too, and that failure is retried or reported.
    """
    error = record.exc_info[1] if record.exc_info else None
    return not (
        error is not None
        and "exception was never retrieved" in record.getMessage()
        and type(error).__module__.startswith("aiohttp.")
        and is_outage(error)
    )


def retrying_outages(url: str, action: Callable[[], T]) -> T:
    """Do something at a location, and try again while its store is away, as in a restart."""
    deadline_s = time.monotonic() + (MAX_OUTAGE_S if is_remote(url) else 0.0)
    while True:
        try:
            return action()
        except Exception as error:
            if time.monotonic() >= deadline_s or not is_outage(error):
                raise
        time.sleep(1.0)


def is_gone(path: str) -> bool:
    """Whether a local file does not exist. One that is merely out of reach is not gone."""
    try:
        os.stat(path)
    except (OSError, ValueError) as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def write_whole(path: Path, content: bytes | Callable[[Path], object]) -> Path:
    """Write a local file so that a reader, or a crash, finds the old one or all of the new.

    ``content`` is its bytes, or a function that writes them to a given path.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        content(unfinished) if callable(content) else unfinished.write_bytes(content)
        os.replace(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def stamps(locations: Collection[str], *, with_inode: bool = True) -> dict[str, str]:
    """Return a text for each file that exists, which changes whenever the file does.

    The inode tells apart two files of equal size and times, whose folders were swapped.
    """
    remote = {url for url in locations if is_remote(url)}
    found = retrying_outages("s3://", lambda: _object_stamps(remote)) if remote else {}
    for path in locations:
        if path not in remote:
            try:
                status = os.stat(path)
            except (OSError, ValueError):
                continue
            # The change time catches an edit that put the modification time back.
            stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
            found[path] = f"{stamp}:{status.st_ino}" if with_inode else stamp
    return found


def size_and_age(stamp: str) -> list[str]:
    """Return the part of a stamp that outlasts a move or a change of permissions."""
    return stamp.split(":")[:2]


def _listed_between(s3: Any, first: str, last: str) -> dict[str, Any]:
    """List a range of one bucket, so that a slice of a cohort does not list all of it."""
    (bucket, _, first), last = first.partition("/"), last.partition("/")[2]
    request = {"Bucket": bucket, "Prefix": first[: len(os.path.commonpath([first, last]))]}
    start = {"StartAfter": first[:-1]} if first[:-1] > request["Prefix"] else {}
    infos: dict[str, Any] = {}
    while True:
        page = s3.call_s3("list_objects_v2", **request, **start)
        listed = page.get("Contents", [])
        infos |= {f"{bucket}/{o['Key']}": {"size": o["Size"], "ETag": o["ETag"]} for o in listed}
        if not page.get("IsTruncated") or (listed and listed[-1]["Key"] >= last):
            return infos
        start = {"ContinuationToken": page["NextContinuationToken"]}


def _object_stamps(urls: set[str]) -> dict[str, str]:
    by_bucket: dict[str, list[str]] = {}
    for url in urls:
        by_bucket.setdefault(url.split("/")[2], []).append(url.removeprefix("s3://"))
    s3 = filesystem("s3://")
    infos: dict[str, Any] = {}
    for paths in by_bucket.values():
        if len(paths) > _MAX_SINGLE_REQUESTS:
            infos |= _listed_between(s3, min(paths), max(paths))
        else:
            for path in paths:
                with suppress(FileNotFoundError):
                    infos[path] = s3.info(path)
    return {
        url: f"{info['size']}:{info.get('ETag')}"
        for path, info in infos.items()
        if (url := f"s3://{path}") in urls
    }
