"""`subdiv status`: the progress and failures of a run, finished or not."""

import argparse

from pipeline.cli.main import DONE, FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="the output folder or URI of a sweep")
    parser.add_argument("--cells", action="store_true", help="list every cell with its progress")
    parser.add_argument(
        "--verify",
        action="store_true",
        help="read every page against its checksum; the next sweep redoes the rows of a bad file",
    )
    parser.epilog = "Exits with 1 if the run holds a violation, a failed row or a damaged file."


def run(options: argparse.Namespace) -> int:
    from pipeline.driver.status import describe_status, has_trouble
    from pipeline.store import StorageError, open_run
    from pipeline.store.inventory import record_verification, take_inventory
    from subdiv.text.phrases import counted
    from subdiv.text.terminal import say, tell

    stored = open_run(options.folder)
    if options.verify:
        found = take_inventory(stored.location, stored.cells, verify=True)
        stored.inventory = found
        files = counted(len(found.sound) + len(found.damaged), "file")
        say(f"Verified {files}: {len(found.damaged):,} damaged.")
        try:
            record_verification(stored.location, found)
        except StorageError as error:
            tell("warning", f"a sweep will not know what was found: {error}")
    for line in describe_status(stored, options.cells):
        say(line)
    return FAILED if has_trouble(stored) else DONE
