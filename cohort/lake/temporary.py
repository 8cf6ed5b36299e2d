"""Temporary files, and what to say when their folder is full or gone."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from polars.exceptions import ComputeError

from cohort.errors import CohortError
from cohort.outages import causes

_FULL = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def temporary_path(name: str) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="cohort-") as folder:
            yield Path(folder, name)
    except (OSError, ComputeError) as error:
        if fault := temporary_fault(error):
            raise CohortError(fault) from error
        raise


def temporary_fault(error: BaseException) -> str | None:
    """Blame the temporary folder, if it is full or gone. Give no error of the lake's own files."""
    if (folder := tempfile.tempdir) is None:  # it was never used
        return None
    for cause in causes(error):
        is_gone = isinstance(cause, FileNotFoundError) and not os.path.isdir(folder)
        if is_gone or _is_full(cause):
            return (
                f"The temporary folder {folder} is {'gone' if is_gone else 'full'}. "
                "Set TMPDIR to a folder with room, and run the job again."
            )
    return None


def _is_full(error: BaseException) -> bool:
    if isinstance(error, ComputeError):  # polars keeps only the text
        return any(f"(os error {number})" in str(error) for number in _FULL)
    return isinstance(error, OSError) and error.errno in _FULL
