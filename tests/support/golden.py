"""Add or renew the golden fingerprints in tests/golden, which tie each version to its behaviour.

A new algorithm, notion or distribution gets its entry. A changed one is renewed only if its
version, or that of a part which it rests on, has been raised.
"""

import argparse
import hashlib
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from pipeline.cell import Cell, CellRange
from pipeline.generate import DISTRIBUTIONS, DIVISIBILITY_MODELS, generate, instance_limit, prepare
from pipeline.worker import Job, compute
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.engine.registry import ALGORITHMS, QUESTIONS_VERSION
from subdiv.engine.versions import CHECKS, PARETO, PART_VERSIONS, SHARES
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.versions import NOTION_VERSIONS

FOLDER = Path(__file__).parents[1] / "golden"
COMMAND = "python -m tests.support.golden"

_SHARED = {"shares": SHARES, "checks": CHECKS, "pareto": PARETO}
_PLAIN = ("round_robin", "equal_split", "max_welfare")
_VERDICTS = (*NOTION_NAMES, "discarded_goods", "utilitarian", "nash", "egalitarian")
#: Values to try beside a notion's defaults, for each of these parameters that it has.
_OTHER_VALUES = {"alpha": "3/4", "k": 3, "most": 2, "goods": (0, 2), "weights": (1, 2)}
_QUESTIONS = (
    "exists(efx,pareto_optimal)",
    "exists(ef,non_wasteful,discards=1)",
    "highest(proportional)",
    "highest(egalitarian,subject_to=[ef1])",
    "price(utilitarian,of=[ef1m])",
    "count(efx)",
)
_ESTATE = {"values": [[3, 0, "1/2", 7], [1, 4, 4, 2], [2, 2, 5, 1]]}


def versions():
    """The declared version of each part, by the name of its entry."""
    return (
        {name: PART_VERSIONS[part] for name, part in _SHARED.items()}
        | {f"algorithm-{name}": entry.version for name, entry in ALGORITHMS.items()}
        | {"questions": QUESTIONS_VERSION}
        | {f"notion-{name}": version for name, version in NOTION_VERSIONS.items()}
        | {f"distribution-{name}": entry.version for name, entry in DISTRIBUTIONS.items()}
    )


def measure(name):
    """A part's fingerprint today, with the versions of all that went into it, its own first."""
    kind, _, which = name.partition("-")
    rests_on = ["distribution-uniform", "algorithm-round_robin"]
    if kind == "distribution":
        seen, rests_on = _instances(which), []
    elif kind == "algorithm":
        entry = ALGORITHMS[which]
        cells = [cell for cell in _cells() if entry.supports(cell.agents)]
        columns = ("status", "branch", "fingerprint", "guarantee_met")
        seen = _rows(cells, [which], columns, 60 if entry.kind == "kernel" else 6)
        seen.append([str(entry.guarantee), entry.guarantee.max_discarded])
        if entry.weights is not None:
            pairs = [cell for cell in cells if cell.agents == 2]
            seen += _rows(pairs, [f"{which}(weights=[1,3])"], columns, 60)
        rests_on = ["distribution-uniform", "shares"]
    elif kind == "notion":
        seen = _verdicts(NOTIONS[which])
        rests_on += ["shares", *(f"algorithm-{algorithm}" for algorithm in _PLAIN[1:])]
    elif kind == "questions":
        seen = _rows(_cells(), _QUESTIONS, ("status", "branch", "fingerprint", "value"), 2)
        asked = ("ef", "ef1", "ef1m", "efx", "non_wasteful", "proportional")
        rests_on = ["distribution-uniform", *(f"notion-{notion}" for notion in asked)]
    elif kind == "shares":
        loose = [
            Cell("uniform", 4, 11, divisible=0.2, **how)
            for how in ({"epsilon": 0.1}, {"node_budget": 0})
        ]
        columns = ("mms_ratio", "mms_ratio_upper", "mms_exact")
        seen = _rows([*_cells(), *loose], ["round_robin"], columns, 60)
    elif kind == "checks":
        seen = _rows(_cells(), _PLAIN, _VERDICTS, 60)
        rests_on += [f"algorithm-{algorithm}" for algorithm in _PLAIN[1:]]
    else:
        cells = [*_cells(pareto="check"), *_cells(pareto="improve")]
        seen = _rows(cells, ["round_robin"], ("pareto_optimal", "fingerprint"), 4)
    declared = versions()
    return {
        "versions": {part: declared[part] for part in (name, *rests_on)},
        "fingerprint": hashlib.sha256(json.dumps(seen).encode()).hexdigest()[:16],
    }


def stored(name, folder=FOLDER):
    file = folder / f"{name}.json"
    return json.loads(file.read_text()) if file.exists() else None


def renew(name, folder=FOLDER):
    """Bring one entry up to date. Gives what was done: kept, added, renewed or refused."""
    before, now = stored(name, folder), measure(name)
    if before == now:
        return "kept"
    if before:
        steps = [now["versions"].get(part, old) - old for part, old in before["versions"].items()]
        if min(steps) < 0 or (before["fingerprint"] != now["fingerprint"] and max(steps) == 0):
            return "refused"
    (folder / f"{name}.json").write_text(json.dumps(now) + "\n")
    return "renewed" if before else "added"


def _cells(**settings):
    """Small values bring ties, which is where two correct programs differ."""
    ties = {"low": 0, "high": 3}
    return [
        Cell("uniform", 2, 5, ties, divisible=0.4, **settings),
        Cell("uniform", 2, 3, {"low": 90, "high": 100}, divisible=0.4, **settings),
        Cell("uniform", 2, 4, divisible=0.5, segments=2, **settings),
        Cell("uniform", 3, 5, {"low": 90, "high": 100}, divisible=0.3, **settings),
        Cell("uniform", 3, 6, ties, **settings),
        Cell("uniform", 4, 5, divisible=0.3, **settings),
    ]


def _verdicts(notion):
    """At its defaults on all cells, and with each other value on the cells of two agents."""
    further = [] if notion.is_standard else [notion.id]
    cells = [*_cells(), Cell("uniform", 3, 9, divisible=0.1)]  # enough goods to remove two
    seen = _rows(cells, _PLAIN, [notion.id], 12, further)
    others = _OTHER_VALUES.items()
    variants = [notion.with_values({k: v}).id for k, v in others if k in notion.parameters]
    pairs = [cell for cell in _cells() if cell.agents == 2]
    return seen + (_rows(pairs, _PLAIN, variants, 12, variants) if variants else [])


def _rows(cells, algorithms, columns, count, notions=()):
    seen = []
    for cell in (prepared for asked in cells for prepared in prepare(asked)):
        # With an estimate of its time, a job does not begin with chunks of a few instances.
        job = Job(
            CellRange(cell, 0, count), tuple(algorithms), seconds_each=1e-3, notions=tuple(notions)
        )
        for chunk in compute(job):
            for row in chunk.results.select(columns).to_pylist():
                # The last bits of a float may depend on the processor.
                seen.append([f"{v:.7g}" if isinstance(v, float) else v for v in row.values()])
    return seen


def _instances(distribution):
    with TemporaryDirectory() as folder:
        parameters = {}
        if distribution == "files":
            Path(folder, "estate.json").write_text(json.dumps(_ESTATE))
            parameters = {"path": folder, "sample": True}
        if distribution == "search":
            parameters = {"algorithm": "round_robin", "evaluations": 256}
        asked = [
            Cell(distribution, 2, 3, parameters, 0.4, model, zeros=0.2, segments=segments, seed=1)
            for segments, model in [
                (1 if distribution == "search" else 3, "independent"),
                *((1, m) for m in sorted(DIVISIBILITY_MODELS)),
            ]
        ]
        if distribution == "search":
            question = {"goal": "none_exists", "algorithm": "exists_ef", "evaluations": 64}
            asked.append(Cell(distribution, 2, 3, question, 0.4))
        seen = []
        for cell in dict.fromkeys(prepared for each in asked for prepared in prepare(each)):
            for batch in generate(cell, 0, min(instance_limit(cell) or 12, 12)):
                for instance in map(batch.instance, range(len(batch))):
                    cakes = [d and d.heights for row in instance.densities for d in row]
                    seen.append(repr([instance.values, instance.divisible, cakes]))
        return seen


def main(arguments=None):
    parser = argparse.ArgumentParser(prog=COMMAND, description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="an id, shares, checks, pareto or questions (default: all)",
    )
    wanted = set(parser.parse_args(arguments).names)
    known = {name: {name, name.partition("-")[2]} for name in versions()}
    if strangers := wanted.difference(*known.values()):
        parser.error(f"no such part: {', '.join(sorted(strangers))}")
    done = {name: renew(name) for name in known if not wanted or wanted & known[name]}
    for name, verb in done.items():
        print(
            f"{name}: {verb}"
            + ": it behaves differently, so raise its version" * (verb == "refused")
        )
    return int("refused" in done.values())


if __name__ == "__main__":
    sys.exit(main())
