"""Computes a version's cohort tables again after an erasure, when they are first needed."""

import logging
from contextlib import suppress

from cohort.engine.cohort_tables import VersionBuilder
from cohort.errors import DamagedLakeError, LakeError
from cohort.lake.catalogue import MEMBER_COLUMNS, Catalogue, results_in
from cohort.lake.choice import Choice
from cohort.lake.delta_log import CommitConflict
from cohort.lake.files import LakeFiles
from cohort.lake.leases import adding_files
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import PENDING

log = logging.getLogger(__name__)


def complete_on_opening(url: str, version: int) -> None:
    log.info("Computing version %d's cohort tables again, after an erasure", version)
    files = LakeFiles(url)
    try:
        with adding_files(files):
            complete(Catalogue(files), version)
    except DamagedLakeError:
        raise
    except LakeError as error:
        raise LakeError(
            f"After an erasure, version {version} must be opened once by someone who may write "
            f"to the lake, which computes its cohort tables again. {error}"
        ) from error


def complete(catalogue: Catalogue, version: int) -> None:
    while (provenance := catalogue.runs().get(version, {})).pop(PENDING, False):
        members = catalogue.members(version)
        if not catalogue.runs()[version].get(PENDING):  # another reader has just done it
            return
        chosen = results_in(members, catalogue.results())
        members = members.select(MEMBER_COLUMNS)
        index, digests = ResultIndex(catalogue), Choice.of(chosen).digests()
        builder = VersionBuilder(catalogue, index, provenance, digests, members)
        builder.add_statistics()
        with suppress(CommitConflict):
            catalogue.rewrite_version(version, builder.members, provenance, builder.written)
