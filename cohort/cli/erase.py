"""Erase a patient from every version of a lake, for good.

Later runs on this lake leave the patient out. Source files, corrections files, reports and exports
are not touched.
"""

import argparse
import sys

from cohort.cli import EXIT_OK
from cohort.cli._options import add_lake_argument
from cohort.errors import JobError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_lake_argument(parser)
    parser.add_argument("--patient", metavar="ID", required=True, help="as typed in the manifest")
    parser.add_argument("--yes", action="store_true", help="do not ask first")


def main(arguments: argparse.Namespace) -> int:
    from cohort import urls
    from cohort.engine.erase import erase
    from cohort.viewer.edits import default_path

    question = f"Erase {arguments.patient} from every version? This cannot be undone. [y/N] "
    if not arguments.yes and not (sys.stdin.isatty() and input(question).strip().lower() == "y"):
        raise JobError("Nothing was erased. To erase without being asked, add --yes.")
    recordings = erase(arguments.lake, arguments.patient)
    print(f"Erased {arguments.patient}. Recordings: {', '.join(recordings) or 'none were left'}.")
    print("Write reports and exports again, and remove the source files yourself.")
    print("Remove the patient's rows from corrections files too, such as the viewer's.")
    if (edits := default_path(urls.absolute(arguments.lake))).exists():
        print(f"It keeps one at {edits}.")
    return EXIT_OK
