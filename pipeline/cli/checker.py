"""`subdiv checker`: write a program with which a referee can recompute a claim without subdiv."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.instance_options import add_file_arguments, open_instance
from pipeline.cli.main import DONE
from pipeline.cli.notion_options import NamedNotions, add_notion_argument, open_notions
from subdiv.errors import InputError
from subdiv.text.phrases import unknown
from subdiv.text.terminal import say

if TYPE_CHECKING:
    from subdiv.model.instance import Instance
    from subdiv.referee import Claim, Output

_HELP = """\
examples:
  subdiv checker my.csv none_exists 'exists(ef1m,pareto_optimal)' --output proof
  subdiv checker my.csv none_exists 'exists(mine)' --notions notions.py:mine --output proof
  subdiv checker my.csv value best_mms --output proof
  subdiv checker my.csv violation algorithms.py:greedy --notions ef1 --output proof

claims:
  none_exists   no allocation meets the question
  value         the question has the value that subdiv finds: its fewest discards,
                optimum, price or count
  violation     the algorithm's allocation breaks one of --notions, or else its guarantee
  mms_ratio, discarded_goods, utilitarian, nash, egalitarian
                the algorithm's allocation has the figure that subdiv finds

This command only writes the checker. Run that to learn whether the claim is true.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = _HELP
    add_file_arguments(parser)
    parser.add_argument("claim", metavar="CLAIM", help="see below")
    parser.add_argument(
        "subject",
        metavar="SUBJECT",
        help="a question, an id from `subdiv algorithms`, or your algorithm as FILE.py:FUNCTION",
    )
    parser.add_argument(
        "--output", metavar="DIR", required=True, help="the folder for best.json and check.py"
    )
    add_notion_argument(parser)


def run(options: argparse.Namespace) -> int:
    from subdiv.referee import write_checker
    from subdiv.referee.algorithms import COLUMNS

    claims = ("none_exists", "value", "violation", *COLUMNS)
    if options.claim not in claims:
        raise unknown("claim", options.claim, claims)
    named = open_notions(options.notions)
    loaded, _ = open_instance(options)
    instance = loaded.instance
    _refuse_to_overwrite(Path(options.output), instance)
    if options.claim in ("none_exists", "value"):
        claim = _about_question(options.claim, options.subject, instance, named)
    else:
        claim = _about_algorithm(options.claim, options.subject, instance, named)
    path = write_checker(options.output, instance, claim)
    say(f"Wrote {path.with_name('best.json')} and {path}. To check the claim: python {path}")
    return DONE


def _about_question(claim: str, subject: str, instance: "Instance", named: NamedNotions) -> "Claim":
    from subdiv.engine.registry import find_algorithm
    from subdiv.referee import NoneExists, Value

    agents = len(instance.agents)
    question = None
    if ".py:" not in subject:
        question = find_algorithm(subject, agents, named.own).as_question(agents)
    if question is None:
        raise InputError(f"{claim} needs a question, such as 'exists(efx)', and {subject} is none")
    asked = {notion.name for notion in question.all_notions}
    for notion in named.listed:
        if notion.name not in asked:
            raise InputError(f"--notions has {notion.id}, which {subject} does not name")
    question.problem(agents, len(instance.goods))  # which refuses a mistake in a notion
    return NoneExists(question) if claim == "none_exists" else Value(question)


def _about_algorithm(
    claim: str, subject: str, instance: "Instance", named: NamedNotions
) -> "Claim":
    from subdiv.checks.guarantees import Guarantee
    from subdiv.engine.registry import find_algorithm
    from subdiv.referee import BrokenGuarantee, Column

    output = _allocate(subject, instance, named)
    if claim != "violation":
        return Column(output, claim)
    is_own = bool(output.source)
    if named.listed or is_own:
        return BrokenGuarantee(output, Guarantee(notions=named.listed, max_discarded=None))
    return BrokenGuarantee(output, find_algorithm(subject).guarantee)


def _allocate(subject: str, instance: "Instance", named: NamedNotions) -> "Output":
    """Run a built-in or the user's function once, and keep its allocation for the checker."""
    import numpy as np

    from pipeline.plugins import Plugins, load_plugins
    from pipeline.plugins.plugin import CallLimits
    from pipeline.search.checkers import output_of
    from subdiv.engine.registry import find_algorithm
    from subdiv.engine.study import Study
    from subdiv.model.answers import STATUSES
    from subdiv.own.calls import Seeds

    study = Study(instance)
    plugins = Plugins()
    if ".py:" in subject:
        name = subject.rpartition(":")[2]
        plugins = load_plugins({"algorithms": {name: subject}}, Path.cwd())
        seeds = Seeds(("checker",), np.zeros(1, np.int64))
        outcome, _ = plugins.algorithms[name].allocate({}, study.shares, seeds, CallLimits())
    else:
        entry = find_algorithm(subject, notions=named.own)
        entry.check_size(len(instance.agents), len(instance.goods))
        name = entry.id
        outcome = study.allocate(entry)
    status = STATUSES[outcome.status[0]]
    if status not in ("ok", "infeasible"):
        raise InputError(f"{name} gave no allocation ({status}): {outcome.messages.get(0, '')}")
    return output_of(name, outcome.allocation(0), plugins)


def _refuse_to_overwrite(folder: Path, instance: "Instance") -> None:
    """Only an earlier checker may be replaced, and never the instance that was in the folder."""
    from subdiv.formats import read_instance

    data = folder / "best.json"
    program = folder / "check.py"
    if program.is_file() and not program.read_bytes().startswith(b'"""Claim: '):
        raise InputError(f"{program} exists, and is no checker of subdiv's. Give another --output")
    if data.exists():
        with suppress(InputError):
            if read_instance(data) == instance:
                return
        raise InputError(f"{data} holds another instance. Give another --output, or delete it")
