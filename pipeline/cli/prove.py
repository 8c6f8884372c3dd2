"""`subdiv prove`: settle an existence question for all real values at one size."""

import argparse
import json
import sys
import time

from pipeline.cli.arguments import read_remainder
from pipeline.cli.main import DONE, FAILED
from pipeline.cli.notion_options import add_notion_argument, open_notions
from subdiv.errors import InputError
from subdiv.text.phrases import unknown

_KEYS = ("agents", "goods", "discards", "divisible", "budget")
#: A proof that takes longer reports its progress.
_QUIET_SECONDS = 5.0

_HELP = """\
examples:
  subdiv prove exists_ef1m_pareto agents=2 goods=4
  subdiv prove 'exists(efx)' agents=3 goods=5 divisible=0 --export proof --check
  subdiv prove 'exists(my_efm,non_wasteful)' agents=2 goods=3 --notions mine.py:my_efm
  subdiv prove exists_efm_charity agents=3 goods=4 discards=1 --json

keys:
  agents     exactly this many
  goods      at most this many
  discards   how many goods may go, in place of what the question allows
  divisible  0 for the classic setting, in which nothing is divisible
  budget     z3's resource units, which count steps and not seconds

A proof covers all non-negative real values, with at most one divider for each good.
The answer is proven, refuted or undecided, and the exit code is 0 for all three.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = _HELP
    parser.add_argument(
        "question", metavar="QUESTION", help="exists(...), or a solver's exists_ id"
    )
    parser.add_argument("keys", nargs=argparse.REMAINDER, metavar="KEY=VALUE")
    _add_flags(parser)


def _add_flags(parser: argparse.ArgumentParser) -> None:
    add_notion_argument(parser)
    parser.add_argument(
        "--export",
        metavar="DIR",
        help="write the proof there as SMT-LIB, or a counterexample with its checker",
    )
    parser.add_argument("--check", action="store_true", help="have cvc5 repeat the proof")
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")


def run(options: argparse.Namespace) -> int:
    from subdiv.formats.writing import instance_to_json
    from subdiv.questions.question import names_questions, read_questions
    from subdiv.search.proof_files import NotConfirmed
    from subdiv.search.proofs import prove
    from subdiv.text.terminal import say

    words = read_remainder(options, options.keys, _add_flags)
    if words is None:
        return DONE
    keys = dict(map(_read_key, words))
    if not {"agents", "goods"} <= keys.keys():
        raise InputError("give the size, as in agents=2 goods=4")
    own = open_notions(options.notions).own
    question = options.question
    if names_questions(question):
        question, *others = read_questions(question, own)
        if others:
            raise InputError("give each parameter one value, and prove one question at a time")
    began = time.monotonic()

    def progress(proven: int, patterns: int) -> None:
        if time.monotonic() - began > _QUIET_SECONDS:
            print(
                f"{proven} of {patterns} patterns of dividers proven", file=sys.stderr, flush=True
            )

    try:
        proof = prove(
            question, **keys, export=options.export, check=options.check, progress=progress
        )
    except NotConfirmed as error:
        print(f"subdiv: {error}", file=sys.stderr)
        return FAILED
    if options.json:
        document = dict(vars(proof))
        if proof.counterexample is not None:
            document["counterexample"] = json.loads(instance_to_json(proof.counterexample))
        print(json.dumps(document, indent=2))
    else:
        say(str(proof))
    return DONE


def _read_key(word: str) -> tuple[str, int]:
    key, equals, text = word.partition("=")
    if not equals:
        raise InputError(f"cannot read {word!r}: write key=value, such as agents=2")
    if key not in _KEYS:
        raise unknown("key", key, _KEYS)
    try:
        number = float(text)  # which may be written as 1e6
        if number.is_integer():
            return key, int(number)
    except ValueError:
        pass
    raise InputError(f"{key} must be one whole number, not {text!r}")
