"""Turn the keys of `subdiv search` or `run_search` into the sweep that runs its chains.

The keys are first read as those of an ordinary sweep. Each of its distributions and algorithms then
becomes a block of its own, with the distribution `search`. What the user's distribution said of the
values, such as `binary`, becomes a restriction on the instances that the chains may visit.
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from pipeline.cell import Cell
from pipeline.config import Experiment, experiment_from_keys, load_experiment
from pipeline.config.loading import resolved_anew
from pipeline.config.overrides import is_for_hydra, require_keys
from pipeline.config.schema import KEYS, Block, SweptDistribution, combinations
from pipeline.config.values import read_single
from pipeline.driver.plan import make_plan
from pipeline.generate import generate, instance_limit, prepare
from pipeline.generate.parameters import read_parameters
from pipeline.generate.search import SearchParameters, read_starts, write_starts
from pipeline.plugins import Plugins
from pipeline.search.rows import STARTS, read_starts_from
from subdiv.engine.registry import DEFAULT_ALGORITHMS
from subdiv.errors import InputError
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import as_list, find_notion
from subdiv.own.entries import SECONDS, read_entry
from subdiv.own.ids import file_name_of
from subdiv.search.objectives import (
    GOALS,
    HIGHEST,
    LOWEST,
    LOWEST_RATIO,
    MEASURES,
    MOST_DISCARDS,
    YES_OR_NO_GOALS,
)
from subdiv.text.phrases import unknown

#: The keys that a search has beside a sweep's.
OWN_KEYS = ("evaluations", "measure", "notion", "start", "until_found")
CHAINS = 48
#: In place of the default experiment.
DEFAULTS = {
    "distribution": "search",
    "agents": 3,
    "goods": 6,
    "divisible": 0.3,
    "instances": CHAINS,
}

#: A sweep's default, which a search replaces by `CHAINS`.
_SWEEP_INSTANCES = 1000
#: The distributions whose values a search can keep to, with the parameters that say so.
_KINDS_OF_VALUES: dict[str, dict[str, Any]] = {
    "uniform": {},
    "identical": {"identical": True},
    "binary": {"levels": [0, 1]},
    "equal_valued": {"levels": [1, 1]},
}
#: What these goals search against if no algorithm is named.
_USUAL_ALGORITHMS = {LOWEST_RATIO: "best_mms", MOST_DISCARDS: "exists_efm_charity"}


@dataclass(frozen=True)
class Search(Experiment):
    """A sweep whose instances are the results of chains."""

    #: Whether it ends at the first chain that finds something. No row depends on this.
    until_found: bool = False


def search_from_words(
    goal: str, words: Sequence[str], config_dir: str | None = None, config_name: str | None = None
) -> Search:
    """The search that a command line asks for."""
    texts = {_key_of(word): word.partition("=")[2] for word in words}
    named = (key for key, text in texts.items() if text and not is_for_hydra(key))
    require_keys(named, (*KEYS, *OWN_KEYS), "key")
    own: dict[str, Any] = {key: text for key, text in texts.items() if key in OWN_KEYS}
    if "evaluations" in own:
        own["evaluations"] = read_single("evaluations", own["evaluations"], int | None)
    if "until_found" in own:
        own["until_found"] = read_single("until_found", own["until_found"], bool)
    given = texts.keys() - own.keys()
    defaults = {} if config_name or "experiment" in given else DEFAULTS
    sweep_words = [f"{key}={value}" for key, value in defaults.items()]
    sweep_words += [word for word in words if _key_of(word) in given]
    return _as_search(load_experiment(sweep_words, config_dir, config_name), goal, own, given)


def _key_of(word: str) -> str:
    """The key of a word such as `+agents=3`."""
    return word.partition("=")[0].strip().lstrip("+")


def search_from_keys(goal: str, keys: Mapping[str, Any]) -> Search:
    """The search that Python values ask for. Own functions must have their names already."""
    require_keys(keys.keys() - {"config_dir"}, (*KEYS, *OWN_KEYS), "key")
    own = {key: keys[key] for key in OWN_KEYS if keys.get(key) is not None}
    keys = {key: value for key, value in keys.items() if key not in OWN_KEYS}
    defaults = {} if "experiment" in keys else DEFAULTS
    return _as_search(experiment_from_keys(defaults | keys), goal, own, keys)


def with_functions_listed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A function under `notion` or `measure` moves to where a sweep takes it, and leaves its id."""
    keys = dict(keys)
    notion, measure = keys.get("notion"), keys.get("measure")
    if _holds_function(notion):
        keys["notion"] = find_notion(notion).id
        keys["notions"] = [*as_list(keys.get("notions")), notion]
    if _holds_function(measure):
        keys["measure"] = read_entry("metrics", measure).name
        keys["metrics"] = [*as_list(keys.get("metrics")), measure]
    return keys


def _holds_function(item: object) -> bool:
    return callable(item) or (isinstance(item, Mapping) and callable(item.get("function")))


def _as_search(sweep: Experiment, goal: str, own: dict[str, Any], given: Collection[str]) -> Search:
    """Turn the sweep that the keys describe into a search.

    `own` holds any of `OWN_KEYS`, and `given` names the other keys that the user set.
    """
    if goal not in GOALS:
        raise unknown("goal", goal, GOALS)
    if sweep.options.replace:
        raise InputError(
            "a search's instances depend on the algorithm, so its rows cannot be replaced. "
            "You can: give another output, or none, which picks a new folder after each edit"
        )
    until_found = read_single("until_found", own.pop("until_found", False), bool)
    if until_found and goal not in YES_OR_NO_GOALS:
        raise InputError(
            f"until_found is for {' and '.join(YES_OR_NO_GOALS)}. Under {goal} any chain may beat "
            "the ones before it: set instances, or stop with Ctrl-C, which keeps the best so far"
        )
    blocks = []
    notes = list(sweep.notes)
    for block in sweep.blocks:
        for parameters in _search_parameters(block):
            for algorithm in _algorithms(sweep, block, goal, parameters, given):
                settings = parameters | own | {"goal": goal, "algorithm": algorithm}
                blocks.append(_block(block, settings, given, sweep.plugins))
        for distribution in block.distributions:
            if distribution.name not in ("search", "files", "bivalued", *_KINDS_OF_VALUES):
                name = distribution.name
                notes.append(f"A search cannot keep to distribution={name}: any values may occur.")
    options = replace(sweep.options, save_instances=True)
    search = replace(sweep, blocks=tuple(blocks), options=options, notes=list(dict.fromkeys(notes)))
    search = _with_columns(search)
    if "output" not in given and options.output == f"outputs/{sweep.name}":
        search = replace(search, options=replace(options, output=_default_output(search, goal)))
    if search.name == "default":
        search = replace(search, name=goal)
    return Search(**vars(resolved_anew(search)), until_found=until_found)


def _with_columns(search: Experiment) -> Experiment:
    """Add the columns that the goal reads: the notion to break, or the own metric that steers."""
    plugins = search.plugins
    notions, metrics = list(search.notions), list(search.metrics)
    for block in search.blocks:
        (distribution,) = block.distributions
        (notion,) = distribution.parameters["notion"]
        (measure,) = distribution.parameters["measure"]
        if notion and not plugins.notion(notion).is_standard:
            notions.append(notion)
        if measure in plugins.metrics:
            metrics.append(measure)
    notions, metrics = list(dict.fromkeys(notions)), list(dict.fromkeys(metrics))
    return replace(search, notions=tuple(notions), metrics=tuple(metrics))


def _search_parameters(block: Block) -> Iterator[dict[str, Any]]:
    """What each distribution of the block means for a search, as parameters of `search`.

    The parameter `start` is called `tables` here, as the user's key `start` names a file or a run.
    """
    for distribution in block.distributions:
        for parameters in combinations(distribution.parameters):
            if distribution.name == "search":
                yield {
                    "tables" if key == "start" else key: each for key, each in parameters.items()
                }
            elif distribution.name == "files":
                agents, goods = block.sizes[0]
                for cell in prepare(Cell("files", agents, goods, parameters)):
                    yield {"tables": write_starts(_first_instances(cell))}
            elif distribution.name == "bivalued":
                yield {"levels": [parameters["low"], parameters["high"]]}
            else:
                yield _KINDS_OF_VALUES.get(distribution.name, {})


def _first_instances(cell: Cell) -> list[Instance]:
    batches = generate(cell, 0, min(instance_limit(cell) or STARTS, STARTS))
    return [batch.instance(row) for batch in batches for row in range(len(batch))]


def _algorithms(
    sweep: Experiment, block: Block, goal: str, parameters: dict[str, Any], given: Collection[str]
) -> Sequence[str]:
    """What to search against: the algorithms that the user named, and never a sweep's defaults."""
    if "distribution.algorithm" in given:
        return [parameters["algorithm"]]
    defaults = len(DEFAULT_ALGORITHMS)
    if "algorithms" in given or block.algorithms[:defaults] != DEFAULT_ALGORITHMS:
        return block.algorithms
    if sweep.plugins.algorithms:  # which a sweep adds after its defaults
        return block.algorithms[defaults:]
    if goal in _USUAL_ALGORITHMS:
        return [_USUAL_ALGORITHMS[goal]]
    raise InputError(
        "name what to search against, as in 'algorithms=[exists(efx)]'. "
        "`subdiv algorithms` lists the ids"
    )


def _block(
    block: Block, settings: dict[str, Any], given: Collection[str], plugins: Plugins
) -> Block:
    """The block of one search. `settings` are its parameters as asked for, and are used up."""
    algorithm = settings["algorithm"]
    if settings.get("notion") is not None:
        settings["notion"] = find_notion(settings["notion"], plugins.own_notions).id
    if settings["goal"] in (LOWEST, HIGHEST):
        settings["measure"] = _measure(settings.get("measure"), algorithm, plugins)
    tables = settings.pop("tables", None)
    source = settings.pop("start", None)
    if source is not None:
        sizes = {key: block.axes[key] for key in ("agents", "goods") if key in given}
        tables = write_starts(read_starts_from(source, settings, sizes))
    starts = read_starts(tables)
    if starts:  # which set the size
        agents, goods = len(starts[0].agents), len(starts[0].goods)
        axes = block.axes | {"agents": [agents], "goods": [goods]}
        block = replace(block, axes=axes, sizes=((agents, goods),))
    if "zeros" in given and block.axes["zeros"] == [0]:
        settings["positive"] = True
    if "instances" not in given and block.instances == _SWEEP_INSTANCES:
        block = replace(block, instances=CHAINS)
    parameters = asdict(read_parameters(SearchParameters, settings | {"start": tables}, "search"))
    search = SweptDistribution("search", {name: [value] for name, value in parameters.items()})
    return replace(block, distributions=(search,), algorithms=(algorithm,))


def _measure(named: Any, algorithm: str, plugins: Plugins) -> str:
    """The column of `lowest` or `highest`. For a question it is `value` by default."""
    choices = [*MEASURES, *plugins.metrics]
    if named is None and plugins.question(algorithm):
        return "value"
    if named is None:
        raise InputError(f"name a column with measure=, one of: {', '.join(choices)}")
    if named == SECONDS and named not in choices:
        raise InputError("seconds differ from run to run, so a search for them could not resume")
    if named not in choices:
        raise unknown("measure", named, choices)
    return str(named)


def _default_output(search: Experiment, goal: str) -> str:
    """A folder named after the cells, so that the same search resumes and any other does not."""
    plan = make_plan(search)
    digest = hashlib.sha256(" ".join(sorted(plan.cells)).encode()).hexdigest()[:8]
    name, _, _ = plan.algorithms[0].partition("(")
    return f"outputs/{goal}-{file_name_of(name)}-{digest}"
