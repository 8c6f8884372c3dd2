"""The manual's examples run, its numbers are right, and what it points at exists."""

import dataclasses
import doctest
import importlib
import inspect
import re
from fractions import Fraction
from pathlib import Path

import nbformat
import pytest
import yaml

import subdiv
from docs.tools import draw_estate, run_tutorial
from docs.tools.file_names import Repository
from subdiv.engine.registry import ALGORITHMS
from subdiv.notions.catalogue import NOTIONS
from tests.test_public_surface import PUBLIC_PACKAGES

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [ROOT / "CONTRIBUTING.md", run_tutorial.NOTEBOOK, *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [page for page in (README, *PAGES) if "\n>>> " in page.read_text()]
CONCEPTS = (ROOT / "docs/concepts.md").read_text()
ESTATE = subdiv.read_instance(ROOT / "examples/estate.csv")
#: They take an internal type, so mkdocs.yml leaves them out of the API reference.
INTERNAL_METHODS = ("Report.meets", "Report.shortfalls")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testfile(str(page), module_relative=False, optionflags=flags)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    manual = README.read_text().partition("\n## Manual\n")[2]
    assert [page.name for page in PAGES if f"({page.relative_to(ROOT)})" not in manual] == []


def test_the_site_has_a_reference_page_for_each_public_package():
    pages = re.findall(r"api/([\w.]+)\.md", (ROOT / "mkdocs.yml").read_text())
    assert tuple(pages) == PUBLIC_PACKAGES


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == subdiv.__version__


def test_every_algorithm_and_branch_is_documented():
    pages = (ROOT / "docs/algorithms.md").read_text() + (ROOT / "docs/solvers.md").read_text()
    branching = [
        entry for entry in ALGORITHMS.values() if entry.kind == "kernel" and len(entry.branches) > 1
    ]
    assert len(branching) >= 10
    names = [*ALGORITHMS, *(branch for entry in branching for branch in entry.branches)]
    assert [name for name in names if f"`{name}`" not in pages] == []


def test_every_notion_is_documented():
    table = (ROOT / "docs/notions.md").read_text().partition("## Built-in notions")[2]
    assert [name for name in NOTIONS if f"`{name}`" not in table] == []


def test_the_paper_map_names_real_functions_and_tests():
    page = (ROOT / "docs/paper-map.md").read_text()
    repository = Repository(ROOT)
    assert len(repository.names_in(page)) > 40
    assert repository.faults_of(page) == []


@pytest.fixture
def small_repository(tmp_path):
    files = ["shares/bounds.py", "cli/search.py", "polish/search.py", "gone/__pycache__/old.pyc"]
    for name in [*files, "a.json", "a.yaml"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("LIMIT = 1\ndef lower(): return upper()")
    return Repository(tmp_path)


@pytest.mark.parametrize(
    ("page", "fault"),
    [
        ("**Probes** (`bounds.py`, `probe.py`)", "`probe.py` does not exist"),
        ("`cli/bounds.py`", "`cli/bounds.py` does not exist"),
        ("`gone/`", "`gone/` does not exist"),
        ("`shares/gone`", "`shares/gone` does not exist"),
        ("`settings.yaml`", "`settings.yaml` does not exist"),
        ("```\ncode\n```\nand `mystery.py`", "`mystery.py` does not exist"),
        (
            "`shares/` has `search.py`",
            "`search.py` could be any of cli/search.py, polish/search.py",
        ),
        ("`bounds.py::upper`", "`bounds.py::upper` is not defined in shares/bounds.py"),
    ],
)
def test_a_name_that_leads_nowhere_is_found(small_repository, page, fault):
    assert small_repository.faults_of(page) == [fault]


@pytest.mark.parametrize(
    "page",
    [
        "`shares/bounds.py::lower`, `bounds.py::LIMIT`, and `search.py` in `cli/`",
        "`mine.py`, `my_conf/experiment/` and `shares/ID.py` are a user's",
        "`results/`, `manifest.json`, `best.json` and `outputs/demo` are a run's",
        "`2/3`, `held / ticks`, `s3://bucket/paper` and `subdiv.check` are no paths",
        "```\npython `probe.py`\n```",
    ],
)
def test_other_names_pass(small_repository, page):
    assert small_repository.faults_of(page) == []


def public_callables():
    found = {}
    for module in map(importlib.import_module, PUBLIC_PACKAGES):
        for thing in filter(callable, (getattr(module, name) for name in module.__all__)):
            members = [getattr(thing, name, None) for name in vars(thing) if name[0] != "_"]
            methods = [m for m in members if inspect.isfunction(m) or inspect.ismethod(m)]
            found |= {each.__qualname__: each for each in (thing, *methods)}
    return {name: thing for name, thing in found.items() if name not in INTERNAL_METHODS}


def arguments_of(thing):
    """What a caller passes, or for a result, the fields that she reads."""
    function = vars(thing).get("__init__") if inspect.isclass(thing) else thing
    if function is None or thing.__name__ == "SweepRun":  # users open a run, and never build one
        return set()
    return {name for name in inspect.signature(function).parameters if name[0] != "_"} - {"self"}


@pytest.mark.parametrize("thing", public_callables().values(), ids=list(public_callables()))
def test_a_public_docstring_has_parameters_returns_and_an_example(thing):
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.M)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    assert summary.strip()

    is_result = dataclasses.is_dataclass(thing) and "Parameters" not in sections
    entries = sections.get("Attributes" if is_result else "Parameters", "")
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^[\w*][^:\n]*", entries, re.M))))
    assert arguments_of(thing) <= described
    assert is_result or described <= arguments_of(thing)

    if not inspect.isclass(thing) and inspect.signature(thing).return_annotation is not None:
        assert sections.get("Returns", "").strip()

    # pytest runs the examples, as pyproject.toml has it collect both packages.
    examples = doctest.DocTestParser().get_examples(sections.get("Examples", ""))
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)


def table_rows(heading):
    section = CONCEPTS.partition(heading)[2].partition("\n#")[0]
    lines = [line for line in section.splitlines() if line.startswith("| ")][1:]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_the_concepts_page_shows_the_estate_and_its_shares():
    def describe(value, can_divide):
        return f"{value}, divisible" if can_divide else str(value)

    assert [row[1:] for row in table_rows("# Concepts")] == [
        [describe(value, can_divide) for value, can_divide in zip(values, flags, strict=True)]
        for values, flags in zip(ESTATE.values, ESTATE.divisible, strict=True)
    ]
    assert [axes.get_title("left") for axes in draw_estate.draw(ESTATE).axes] == [
        "Ada can divide the land: the maximin share is 50",
        "Ben can divide nothing: the maximin share is 40",
    ]
    with pytest.raises(subdiv.NoAllocation) as answer:
        subdiv.allocate(ESTATE, "exists_proportional")
    assert answer.value.status == "none_exists"

    tight = subdiv.Instance([[2, 2, 2]] * 2, [[1, 0, 0], [0, 1, 0]])
    assert [subdiv.maximin_share(tight, agent).lower for agent in (0, 1)] == [3, 3]
    assert subdiv.best_mms(tight).value == Fraction(2, 3)


def test_the_concepts_page_judges_each_allocation_rightly():
    rows = table_rows("## Six ways")
    assert len(rows) == 6
    for _, *bundles, utilities, ratio, strongest, non_wasteful, complete, optimal in rows:
        shares = {
            agent: {good: part or 1 for part, good in re.findall(r"(?:(\S+) of )?([a-z]+)", bundle)}
            for agent, bundle in zip(ESTATE.agents, bundles, strict=True)
        }
        report = subdiv.check(ESTATE, shares)
        met = (name for name in ("EF", "EFXM", "EFM", "EF1M") if getattr(report, name.lower()))
        assert (utilities, ratio) == (", ".join(map(str, report.utilities)), str(report.mms_ratio))
        assert strongest == next(met, "none")
        assert [word == "yes" for word in (non_wasteful, complete, optimal)] == [
            report.non_wasteful,
            report.discarded_goods == 0,
            subdiv.is_pareto_optimal(ESTATE, shares).optimal,
        ]


def shown_by(cell):
    """Each output as text. A picture counts only as such, since its bytes depend on the fonts."""
    kinds = (
        output.get("data") or {"text/plain": output.text} for output in cell.get("outputs", [])
    )
    return ["image/png" in data or data.get("text/html") or data["text/plain"] for data in kinds]


def test_the_tutorial_runs_in_jupyter_and_gives_what_it_shows():
    stored = nbformat.read(run_tutorial.NOTEBOOK, as_version=4)
    fresh = run_tutorial.executed()
    ratios = []
    for old, new in zip(stored.cells, fresh.cells, strict=True):
        if "run_search(" in new.source:  # floats steer a search, so its instance may differ
            ratios.append([re.search(r"ratio of (\S+)", shown_by(c)[0])[1] for c in (old, new)])
        elif "worst.instance" in new.source:
            assert Fraction(*map(int, re.findall(r"\d+", shown_by(new)[0]))) >= Fraction(2, 3)
        else:
            assert shown_by(new) == shown_by(old), "run python -m docs.tools.run_tutorial"
    with_zeros, without = ([Fraction(ratio) for ratio in pair] for pair in ratios)
    assert with_zeros == [0, 0]
    assert all(0 < ratio < Fraction(3, 4) for ratio in without)
    assert not re.search(r'[\s"\'(](/[\w.-]+){2}', nbformat.writes(stored)), "an absolute path"
