"""`subdiv search`: hunt for an algorithm's worst case, or for a counterexample."""

import argparse
from typing import TYPE_CHECKING

from pipeline.cli import sweep

if TYPE_CHECKING:
    from pipeline.config import Experiment
    from pipeline.driver.interrupts import Interrupts
    from pipeline.driver.sweep import SweepResult

_HELP = """\
goals:
  lowest_ratio    the lowest MMS ratio of an algorithm; of best_mms, for an impossibility
  violation       an instance on which an algorithm breaks its guarantee, or a given notion
  most_discards   the most goods that an algorithm discards, or that a question needs
  none_exists     an instance on which the answer to a question is no
  lowest, highest the extreme of a column: a question's value, a welfare, a metric of yours

examples:
  subdiv search lowest_ratio 'algorithms=[round_robin]' agents=3 goods=6 divisible=0
  subdiv search violation 'algorithms=[round_robin]' notion=ef1m
  subdiv search none_exists 'algorithms=["exists(ef1m,pareto_optimal)"]' agents=4 until_found=true
  subdiv search highest 'algorithms=[{price: utilitarian, of: [ef1]}]' agents=2 goods=3 divisible=0
  subdiv search most_discards 'algorithms=[exists_efm_charity]' agents=4 goods=6
  subdiv search lowest_ratio experiment=my_study.yaml start=outputs/my_study output=outputs/worst

It takes the keys of `subdiv sweep`. These say where it may look:
  agents, goods   the size (default: 3 and 6)
  divisible       0 for no divisible good, 1 for all, and anything between for any
  divisibility    independent, objective, by_type or conflicting
  distribution    identical, binary, bivalued or equal_valued (default: any values)
  zeros           0 keeps every value positive

and these how:
  instances       how many chains (default: 48)
  evaluations     how many instances each chain tries (default: a second or two's worth)
  notion          what a violation is to break, in place of the algorithm's guarantee
  measure         the column for lowest and highest (default for a question: value)
  until_found     true ends violation or none_exists at the first chain that finds one
  start           an instance file, or a run whose worst rows the chains start from

It writes the best so far into the run, as best.json, best.tex, best.txt and check.py. Ctrl-C keeps
them, and the same command resumes.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("goal", metavar="GOAL", help="what to look for")
    sweep.add_arguments(parser)
    parser.usage = "%(prog)s GOAL [--config-dir FOLDER] [KEY=VALUE ...]"
    parser.epilog = _HELP


def run(options: argparse.Namespace) -> int:
    return sweep.run_experiment(options, ["search", options.goal], _load, _search)


def _load(words: list[str], options: argparse.Namespace) -> "Experiment":
    from pipeline.search.configuration import search_from_words

    return search_from_words(options.goal, words, options.config_dir, options.config_name)


def _search(experiment: "Experiment", interrupts: "Interrupts") -> "SweepResult":
    from pipeline.search.running import search

    sweep_result, _ = search(experiment, interrupts)
    return sweep_result
