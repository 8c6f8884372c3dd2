"""Turn a sweep's keys into a search: one block of chains for each algorithm."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from pipeline.cell import Cell
from pipeline.config import Experiment, experiment_from_keys, load_experiment
from pipeline.config.blocks import read_single
from pipeline.config.loading import resolved_anew
from pipeline.config.overrides import is_for_hydra, require_keys
from pipeline.config.schema import KEYS, Block, SweptDistribution, combinations
from pipeline.driver.plan import make_plan
from pipeline.generate import generate, instance_limit, prepare
from pipeline.generate.parameters import read_parameters
from pipeline.generate.search import SearchParameters, read_starts, write_starts
from pipeline.plugins import Plugins
from pipeline.search.rows import STARTS, read_starts_from
from subdiv.engine.registry import DEFAULT_ALGORITHMS
from subdiv.errors import InputError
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
_KINDS_OF_VALUES: dict[str, dict[str, Any]] = {
    "uniform": {},
    "identical": {"identical": True},
    "binary": {"levels": [0, 1]},
    "equal_valued": {"levels": [1, 1]},
}
_USUAL_TARGETS = {LOWEST_RATIO: "best_mms", MOST_DISCARDS: "exists_efm_charity"}


@dataclass(frozen=True)
class Search(Experiment):
    """A sweep whose instances are the results of chains."""

    #: Whether it ends at the first chain that finds something. No row depends on this.
    until_found: bool = False


def search_from_words(
    goal: str, words: Sequence[str], config_dir: str | None = None, config_name: str | None = None
) -> Search:
    """The search that a command line asks for."""
    texts = {word.partition("=")[0].strip().lstrip("+"): word.partition("=")[2] for word in words}
    named = (key for key, text in texts.items() if text and not is_for_hydra(key))
    require_keys(named, (*KEYS, *OWN_KEYS), "key")
    own: dict[str, Any] = {key: texts.pop(key) for key in OWN_KEYS if key in texts}
    for key, kind in ("evaluations", int | None), ("until_found", bool):
        if key in own:
            own[key] = read_single(key, own[key], kind)
    words = [word for word in words if word.partition("=")[0].strip().lstrip("+") not in own]
    defaults = {} if config_name or "experiment" in texts else DEFAULTS
    words = [*(f"{key}={value}" for key, value in defaults.items()), *words]
    return _aim(load_experiment(words, config_dir, config_name), goal, own, texts)


def search_from_keys(goal: str, keys: Mapping[str, Any]) -> Search:
    """The search that Python values ask for. Own functions must have their names already."""
    require_keys(keys.keys() - {"config_dir"}, (*KEYS, *OWN_KEYS), "key")
    own = {key: keys[key] for key in OWN_KEYS if keys.get(key) is not None}
    keys = {key: value for key, value in keys.items() if key not in OWN_KEYS}
    defaults = {} if "experiment" in keys else DEFAULTS
    return _aim(experiment_from_keys(defaults | keys), goal, own, keys)


def with_functions_listed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A function under `notion` or `measure` moves to where a sweep takes it, and leaves its id."""
    keys, notion, measure = dict(keys), keys.get("notion"), keys.get("measure")
    if _holds_function(notion):
        keys |= {
            "notion": find_notion(notion).id,
            "notions": [*as_list(keys.get("notions")), notion],
        }
    if _holds_function(measure):
        name = read_entry("metrics", measure).name
        keys |= {"measure": name, "metrics": [*as_list(keys.get("metrics")), measure]}
    return keys


def _holds_function(item: object) -> bool:
    return callable(item) or (isinstance(item, Mapping) and callable(item.get("function")))


def _aim(sweep: Experiment, goal: str, own: dict[str, Any], given: Collection[str]) -> Search:
    """`own` holds any of `OWN_KEYS`, and `given` names the other keys that the user set."""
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
    notes = list(sweep.notes)
    blocks = [
        _block(block, algorithm, parameters | {"goal": goal, **own}, given, sweep.plugins)
        for block in sweep.blocks
        for distribution in block.distributions
        for swept in combinations(distribution.parameters)
        for parameters in _parameters(block, distribution.name, swept, notes)
        for algorithm in _targets(sweep, block, parameters | {"goal": goal}, given)
    ]
    options = replace(sweep.options, save_instances=True)
    search = replace(sweep, blocks=tuple(blocks), options=options, notes=[*dict.fromkeys(notes)])
    search = _with_columns(search)
    if "output" not in given and options.output == f"outputs/{sweep.name}":
        search = replace(search, options=replace(options, output=_default_output(search, goal)))
    search = resolved_anew(replace(search, name=goal) if search.name == "default" else search)
    return Search(**vars(search), until_found=until_found)


def _with_columns(search: Experiment) -> Experiment:
    """The rows must hold the notions that are to be broken, and the own metrics that steer."""
    notions, metrics, plugins = list(search.notions), list(search.metrics), search.plugins
    for block in search.blocks:
        parameters = block.distributions[0].parameters
        notions += [n for n in parameters["notion"] if n and not plugins.notion(n).is_standard]
        metrics += [name for name in parameters["measure"] if name in plugins.metrics]
    return replace(search, notions=(*dict.fromkeys(notions),), metrics=(*dict.fromkeys(metrics),))


def _parameters(
    block: Block, distribution: str, parameters: dict[str, Any], notes: list[str]
) -> Iterator[dict[str, Any]]:
    """What a sweep's distribution means for a search. `tables` is the parameter `start`."""
    if distribution == "search":
        yield {"tables" if name == "start" else name: value for name, value in parameters.items()}
    elif distribution == "files":
        for cell in prepare(Cell("files", *block.sizes[0], parameters)):
            batches = generate(cell, 0, min(instance_limit(cell) or STARTS, STARTS))
            starts = [batch.instance(row) for batch in batches for row in range(len(batch))]
            yield {"tables": write_starts(starts)}
    elif distribution == "bivalued":
        yield {"levels": [parameters["low"], parameters["high"]]}
    else:
        if distribution not in _KINDS_OF_VALUES:
            notes.append(
                f"A search cannot keep to distribution={distribution}: any values may occur."
            )
        yield _KINDS_OF_VALUES.get(distribution, {})


def _targets(
    sweep: Experiment, block: Block, parameters: dict[str, Any], given: Collection[str]
) -> Iterator[str]:
    goal, own = parameters["goal"], tuple(sweep.plugins.algorithms)
    if "distribution.algorithm" in given:
        yield parameters["algorithm"]
    elif "algorithms" in given or block.algorithms[: len(DEFAULT_ALGORITHMS)] != DEFAULT_ALGORITHMS:
        yield from block.algorithms
    elif own:
        yield from block.algorithms[len(DEFAULT_ALGORITHMS) :]
    elif goal in _USUAL_TARGETS:
        yield _USUAL_TARGETS[goal]
    else:
        raise InputError(
            "name what to search against, as in 'algorithms=[exists(efx)]'. "
            "`subdiv algorithms` lists the ids"
        )


def _block(
    block: Block, algorithm: str, asked: dict[str, Any], given: Collection[str], plugins: Plugins
) -> Block:
    settings = asked | {"algorithm": algorithm}
    if settings.get("notion") is not None:
        settings["notion"] = find_notion(settings["notion"], plugins.own_notions).id
    if settings["goal"] in (LOWEST, HIGHEST):
        settings["measure"] = _measure(settings.get("measure"), algorithm, plugins)
    tables, path = settings.pop("tables", None), settings.pop("start", None)
    if path is not None:
        sizes = {key: block.axes[key] for key in ("agents", "goods") if key in given}
        starts = read_starts_from(path, settings, sizes)
        tables = write_starts(starts)
    if starts := read_starts(tables):
        size = len(starts[0].agents), len(starts[0].goods)
        axes = block.axes | {"agents": [size[0]], "goods": [size[1]]}
        block = replace(block, axes=axes, sizes=(size,))
    if "zeros" in given and block.axes["zeros"] == [0]:
        settings["positive"] = True
    if "instances" not in given and block.instances == _SWEEP_INSTANCES:
        block = replace(block, instances=CHAINS)
    parameters = asdict(read_parameters(SearchParameters, settings | {"start": tables}, "search"))
    search = SweptDistribution("search", {name: [value] for name, value in parameters.items()})
    return replace(block, distributions=(search,), algorithms=(algorithm,))


def _measure(named: Any, algorithm: str, plugins: Plugins) -> str:
    """A question has its `value` by default."""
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
    """The same search resumes. Any other, or one after an edit, has a folder of its own."""
    plan = make_plan(search)
    digest = hashlib.sha256(" ".join(sorted(plan.cells)).encode()).hexdigest()[:8]
    return f"outputs/{goal}-{file_name_of(plan.algorithms[0].partition('(')[0])}-{digest}"
