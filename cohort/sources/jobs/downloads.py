"""Lists a folder, with the patients and labels of the public collection that it may be."""

from cohort import urls
from cohort.settings import Settings
from cohort.sources.collections.declare import Collection, Download, all_collections
from cohort.sources.jobs.folders import is_utf8, no_recordings, read_folder
from cohort.sources.jobs.linking import link_patients, refuse_key
from cohort.sources.listing import Listing, Reason
from cohort.sources.problems import Problems


def read_download(
    root: str,
    indexed: tuple[Collection, str] | None,
    out: str | None,
    settings: Settings,
    problems: Problems,
) -> Listing:
    """``indexed`` is the collection whose index file was found, and that file."""
    found = read_folder(root, out, settings.files, problems, warn=not indexed)
    listing = found
    if indexed:
        collection, index = indexed
        listing = collection.read(Download(root, index, found), problems)
    else:
        for collection in all_collections():
            if any(map(collection.is_record, found.source_rows["url"])):
                listing = collection.read(Download(root, "", found), problems)
            if listing is not found:
                break
    if not listing.n_entries:
        raise no_recordings(root, listing)
    if listing is found:
        link_patients(listing, settings.patients, out, problems)
        return listing
    refuse_key(settings.patients, collection.name)
    listing.collection = collection.name
    unlisted = Reason(f"{collection.name} does not list it")
    used = listing.source_rows["url"]
    present = found.source_rows["url"]
    reasons = dict.fromkeys(present.filter(~present.is_in(used.implode())), unlisted)
    reasons |= {
        f"{root}/{path}": why for path, why in (found.not_taken | listing.not_taken).items()
    }
    taken = set(used.filter(used.is_in([url for url in reasons if is_utf8(url)])))
    index = indexed[1] if indexed else ""
    tables = {index, *(f"{urls.parent(index)}/{name}" for name in collection.tables)}
    listing.not_taken = {
        url.removeprefix(f"{root}/"): reason
        for url, reason in reasons.items()
        if url not in taken and url not in tables
    }
    return listing
