"""`subdiv verify`: recompute the paper's examples and impossibilities, and other known ones."""

import argparse
import dataclasses
import json
import textwrap
from typing import TYPE_CHECKING

from pipeline.cli.main import DONE, FAILED
from subdiv.text.terminal import show, table

if TYPE_CHECKING:
    from subdiv.paper.claims import Claim


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the claims as a JSON list")


def run(options: argparse.Namespace) -> int:
    from subdiv.paper.claims import verify

    claims = list(verify())
    if options.json:
        rows = [dataclasses.asdict(claim) | {"holds": claim.holds} for claim in claims]
        print(json.dumps(rows, indent=2))
    else:
        _print_table(claims)
        _print_notes(claims)
    return DONE if all(claim.holds for claim in claims) else FAILED


def _print_table(claims: list["Claim"]) -> None:
    rows = [("source", "claim", "claimed", "computed", "")]
    for claim in claims:
        result = "pass" if claim.holds else "FAIL"
        if claim.caveat:
            result += " *"
        rows.append((claim.source, claim.statement, claim.claimed, claim.computed, result))
    show(table(rows))


def _print_notes(claims: list["Claim"]) -> None:
    from subdiv.paper.claims import EPSILONS

    caveats = [f"* {claim.source}: {claim.caveat}" for claim in claims if claim.caveat]
    credits = [f"{claim.source}: {claim.credit}" for claim in claims if claim.credit]
    print()
    for note in dict.fromkeys(caveats + credits):
        show(textwrap.fill(note, 100, subsequent_indent="  "))
    print(f"Theorem 4.4 and Example 4.11 are computed at epsilon {', '.join(map(str, EPSILONS))}.")
    print(f"{sum(claim.holds for claim in claims)} of {len(claims)} claims pass.")
