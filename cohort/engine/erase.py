"""Erases a patient from every version: the one case in which stored files are rewritten."""

import logging
import os

from cohort.engine.erasure.edits import Edits
from cohort.engine.erasure.erased_keys import is_erased
from cohort.engine.erasure.ownership import ErasurePlan, plan_erasure
from cohort.engine.erasure.results import rewrite_results
from cohort.engine.erasure.versions import rewrite_versions
from cohort.engine.pending import complete
from cohort.errors import JobError, some_of
from cohort.lake.catalogue import Catalogue, erased_rows
from cohort.lake.compaction import compact
from cohort.lake.files import LakeFiles
from cohort.lake.gc import dead_catalogue_files, unlisted_files
from cohort.lake.history import History
from cohort.lake.leases import removing_files

#: The newest versions get their cohort tables during the erasure, and older ones when opened.
N_VERSIONS_COMPLETED_AT_ONCE = 7

log = logging.getLogger(__name__)


def erase(url: str | os.PathLike[str], patient: str) -> list[str]:
    """Remove a patient's signals and rows from every version, and return their recordings.

    The newest version that holds a recording decides whose it is. Cohort tables are computed again
    without them, and later runs leave them out. Sources, corrections files, reports and exports are
    not touched. If it is interrupted, call it again.

    Parameters
    ----------
    url
        The lake's folder or ``s3://`` URL.
    patient
        The id, as the manifest has it.

    Returns
    -------
    list of str
        The ids of the recordings that were erased.

    Examples
    --------
    >>> lake = cohort.ingest("demo/manifest.csv", "shared")
    >>> cohort.erase("shared", "sim002")
    ['records/sim002_control', 'records/sim002_occlusion']
    """
    files = LakeFiles(url)
    files.check_format()
    with removing_files(files):
        catalogue = Catalogue(files)
        compact(catalogue.log)
        history = History(catalogue)
        plan = plan_erasure(catalogue, history, patient)
        if plan.related:
            _rewrite(catalogue, history, plan)
        elif not is_erased(patient, catalogue.erased_keys()):
            raise JobError(f"No version of the lake at {files.url} holds a patient {patient!r}.")
        garbage = unlisted_files(files, set(catalogue.stored_files()["path"]))
        files.remove([*garbage, *dead_catalogue_files(catalogue)])
        for version in reversed(list(catalogue.runs())[-N_VERSIONS_COMPLETED_AT_ONCE:]):
            complete(catalogue, version)
    if plan.others:
        log.warning(
            "Recordings that once stood under this id were kept, because a later version gives "
            "them to: %s",
            some_of(sorted(plan.others)),
        )
    return sorted(plan.erased)


def _rewrite(catalogue: Catalogue, history: History, plan: ErasurePlan) -> None:
    edits = Edits(plan, history)
    rows = rewrite_versions(catalogue, edits, *rewrite_results(catalogue, plan, edits))
    remembered = erased_rows(plan.keys - catalogue.erased_keys())
    replaced = set(catalogue.log.paths()) - set(catalogue.log.paths("erased"))
    catalogue.log.commit(rows | remembered, replaced)
