"""One check.py as it is being written: its notions, its own code and the steps of its main.

An argument adds *steps*, which are lines of Python, and `Program.text` lays the program out:

1. a docstring with the claim, and the imports
2. the definitions that the steps need, from parts/ and from the built-in notions
3. the user's own code
4. `main()`, which prints the claim, runs the steps and prints CONFIRMED

A step that finds something false exits with 1, so the last line is reached only if all hold.

A *demand* is a condition on an allocation, such as a notion or a bound on its welfare. In the
checker it is a function that yields a truth for each agent or pair (see parts/model.py). Here it is
the code of that function.

The user's code may use a name that ours uses too. It then goes into a namespace of its own, so that
neither can replace a function of the other.
"""

import ast
import inspect
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.notions import definitions
from subdiv.notions.catalogue import Notion
from subdiv.notions.formulas import EVERYTHING, MINE, THEIRS, BundleShape, Word
from subdiv.referee.claims import OwnSource
from subdiv.referee.excerpts import (
    NotPortable,
    bound_by,
    merged_imports,
    names_in,
    needed_parts,
    plain_function,
    statements_of,
)
from subdiv.referee.own_code import OwnCode, from_function, from_source, literal
from subdiv.referee.recorded import as_recorded

_WIDTH = 96
#: The files in parts/ that every checker draws on, in the order in which it shows them.
_PARTS = ("model", "numbers", "optima", "outputs", "enumeration", "smt")
#: A notion that speaks only of these needs no parts/bundles.py.
_PLAIN_BUNDLES = BundleShape(MINE), BundleShape(THEIRS), EVERYTHING
_USAGE = """\
Run it with Python 3.9 or later. It needs only the standard library, and main() at the end gives
the argument step by step. The exit code is 0 if the claim is confirmed, and 1 if the claim or a
step of the argument is false."""
_USAGE_WITH_SOLVER = " It is 2 if neither z3 nor cvc5 is on the PATH to finish the proof."
_MODEL = """\
The model: each agent has a value for each good, and values add up. A part of a good is worth that
part of its value to an agent who can divide the good, and nothing to one who cannot. All numbers
are exact fractions."""
_PAPER = """\
A numbered definition without an author is from Bei, Liu and Lu, "Fair Division with Subjective
Divisibility", arXiv 2310.00976."""


class _OwnSection(NamedTuple):
    """A piece of the user's code, with the comment that goes above it."""

    heading: str
    code: OwnCode


class _NotionCall(NamedTuple):
    """How a checker calls a notion."""

    #: The code of its function, and the names of that function's parameters.
    function: str
    takes: list[str]
    #: The code of the values of its own parameters.
    keywords: dict[str, str]


class Program:
    """A checker for `instance`, which it will read from the file `data`."""

    def __init__(self, instance: Instance, data: str) -> None:
        self.instance = instance
        self.data = data
        #: The sentence that follows "Claim: ".
        self.claim = ""
        #: What the last line adds to "CONFIRMED".
        self.caveats: list[str] = []
        self._steps: list[str] = []
        #: Each piece of the user's code, by the name that stands for its function in the steps.
        self._own: dict[str, _OwnSection] = {}
        self._comments: list[str] = []
        #: The further files in parts/, whose definitions take the place of the plain ones.
        self.variants: set[str] = set()
        #: Whether an own notion divides, so that whole numbers must give exact quotients.
        self._divides = False
        self._shows_shares = False

    def step(self, code: str) -> None:
        """Add code to the checker's `main()`."""
        self._steps.append(code)

    def say(self, sentences: str) -> None:
        """Add a step that prints these sentences."""
        self.step(f"print({text_literal(sentences)})")

    def show_shares(self) -> None:
        """Add a step that prints the maximin shares, unless there is one already."""
        if not self._shows_shares:
            self._shows_shares = True
            self.step("show_shares(agents)")

    def set_demands(self, variable: str, demands: Mapping[str, str]) -> None:
        """Add a step that sets a variable to a dict of demands, by their labels."""
        lines = []
        for label, demand in demands.items():
            line = f"    {label!r}: {demand},\n"
            if len(line) > _WIDTH:
                line = f"    {label!r}:\n        {demand},\n"
            lines.append(line)
        self.step(f"{variable} = {{\n{''.join(lines)}}}" if lines else f"{variable} = {{}}")

    def set_allocation(self, variable: str, allocation: Allocation) -> None:
        """Add a step that sets a variable to an allocation, with a line for each agent's parts."""
        lines = "".join(f'    "{" ".join(map(str, parts))}",\n' for parts in allocation.shares)
        self.step(f"{variable} = read_allocation([\n{lines}])")

    def words_of(self, notion: Notion) -> tuple[Word, ...]:
        """Return what a notion asks about bundles here, such as `value` or `maximin`."""
        return notion.conditions(len(self.instance.agents), len(self.instance.goods)).words

    def demands(self, notions: tuple[Notion, ...]) -> dict[str, str]:
        """Return each notion's demand by its label, or by its id where two have one label."""
        labels = [notion.label for notion in notions]
        demands = {}
        for notion in notions:
            key = notion.label if labels.count(notion.label) == 1 else notion.id
            demands[key] = self.demand(notion)
        return demands

    def demand(self, notion: Notion, alpha: str | None = None) -> str:
        """Return the demand that a notion holds for every agent or pair. `alpha` is code too."""
        words = self.words_of(notion)
        if any(word.name == "mms" for word in words):
            self.show_shares()
        if any(word.bundle not in _PLAIN_BUNDLES for word in words):
            self.variants.add("bundles")
        if notion.is_built_in:
            function, takes, keywords = _built_in_call(notion)
        else:
            function, takes, keywords = self._own_call(notion, unknown_alpha=alpha is not None)
        if alpha is not None:
            keywords["alpha"] = alpha

        of_pair: list[str] = [name for name in ("theirs", "other") if name in takes]
        if not notion.is_built_in:  # whose arguments may come in any order
            of_pair = [f"{name}={name}" for name in of_pair]
        settings = [f"{key}={code}" for key, code in keywords.items()]
        call = f"{function}({', '.join(['me', 'mine', *of_pair, *settings])})"
        if of_pair:
            return f"for_each_pair(lambda me, mine, theirs, other: {call})"
        return f"for_each_agent(lambda me, mine: {call})"

    def add_own(self, heading: str, code: OwnCode) -> str:
        """Add a piece of the user's code, and return a placeholder by which steps can call it.

        Only `text` knows whether the function can go by its own name.
        """
        placeholder = f"_own_function_{len(self._own)}_"
        self._own[placeholder] = _OwnSection(heading, code)
        return placeholder

    def add_comment(self, heading: str, text: str) -> None:
        """Add text for the reader, such as code that the checker cannot run."""
        lines = [*textwrap.wrap(heading, _WIDTH), "", *text.splitlines()]
        self._comments.append("\n".join(f"# {line}".rstrip() for line in lines))

    def _own_call(self, notion: Notion, *, unknown_alpha: bool) -> _NotionCall:
        """Add an own notion's source, or else its recorded formulas, and say how to call it."""
        try:
            code = _source_of(notion)
            heading = f"The notion {notion.id}, as its author wrote it."
            parameters = notion.parameters
        except NotPortable as reason:
            code = as_recorded(notion, self.instance, unknown_alpha)
            heading = (
                f"The notion {notion.id} stands here as the formula that subdiv recorded from its "
                f"function, and not as its source, as it {reason}."
            )
            parameters = {}  # the formula holds their values
            self.caveats.append(heading)
        known = [name for name, section in self._own.items() if section.code == code]
        function = known[0] if known else self.add_own(heading, code)

        # Its code may build a bundle that leaves no trace in its formulas.
        if any(sign in code.text for sign in ("|", "~", "among")):
            self.variants.add("bundles")
        takes = _arguments_of(code)
        if takes is None:
            function = f"ignoring_extras({function})"
            size = len(self.instance.agents), len(self.instance.goods)
            takes = ["theirs", "other"] if notion.conditions(*size).is_pairwise else []
        nodes = ast.walk(ast.parse(code.text))
        divides = any(isinstance(node, ast.Div | ast.Pow) for node in nodes)
        self._divides |= divides
        whole = "Whole({})" if divides else "{}"
        keywords = {key: literal(value, whole) for key, value in parameters.items()}
        return _NotionCall(function, takes, keywords)

    def text(self) -> str:
        """Return the whole program."""
        main = self._main()
        own_texts = "\n".join(section.code.text for section in self._own.values())
        files = [_part(name) for name in (*_PARTS, *sorted(self.variants))]
        files += [_built_in_notions(), "import warnings"]
        imports, parts = needed_parts(files, main, own_texts)

        ours = {name for text in (*imports, *parts, main) for name in names_in(text)}
        # The variables of main, and of its lambdas, would hide a function of the same name.
        ours |= {node.id for node in ast.walk(ast.parse(main)) if isinstance(node, ast.Name)}
        ours |= {"theirs", "other"}
        own_sections, main = self._place_own_code(main, ours, imports)

        usage = _USAGE
        if "require_unsatisfiable" in ours:
            usage += _USAGE_WITH_SOLVER
        claim = textwrap.fill(f"Claim: {self.claim}", _WIDTH)
        paragraphs = [_escaped(claim), textwrap.fill(usage, _WIDTH), _MODEL]
        if any("Definition " in part for part in parts):
            paragraphs.append(_PAPER)
        head = '"""' + "\n\n".join(paragraphs) + '\n"""'
        sections = [f"{head}\n\n{merged_imports(imports)}", *parts, *own_sections, *self._comments]
        return "\n\n\n".join([*sections, main, 'if __name__ == "__main__":\n    main()\n'])

    def _place_own_code(
        self, main: str, ours: set[str], imports: list[str]
    ) -> tuple[list[str], str]:
        """Return the sections of own code, and `main` with real names for the placeholders."""
        taken = set(ours)
        sections = []
        for number, (placeholder, (heading, code)) in enumerate(self._own.items(), 1):
            if _names_defined(code.text, imports) & taken:
                text = _kept_apart(code.text, f"OWN_{number}")
                function = f"OWN_{number}[{code.function!r}]"
            else:
                text = code.text
                function = code.function
                taken |= names_in(code.text)
            comment = "\n".join(f"# {line}" for line in textwrap.wrap(heading, _WIDTH))
            sections.append(f"{comment}\n{text}")
            main = main.replace(placeholder, function)
        return sections, main

    def _main(self) -> str:
        steps = [
            f"print({text_literal(f'Claim: {self.claim}', end=True)})",
            f"agents, goods = read_instance({self.data!r})",
        ]
        if self._divides:
            steps.append("make_quotients_exact(agents)")
        if any("~" in section.code.text for section in self._own.values()):
            steps.append('warnings.simplefilter("ignore", DeprecationWarning)  # of ~ on a truth')
        verdict = " ".join(["CONFIRMED.", *dict.fromkeys(self.caveats)])
        steps += [*self._steps, "print()", f"print({text_literal(verdict)})"]
        return "def main():\n" + textwrap.indent("\n".join(steps), "    ")


def text_literal(sentences: str, *, end: bool = False) -> str:
    """Write text as Python, in lines that fit a page both in the program and in its output.

    If `end`, the text ends with a newline. Text of several lines must go inside brackets.
    """
    lines = textwrap.wrap(sentences, _WIDTH - 10, break_on_hyphens=False)
    pieces = [f'"{_escaped(line)}\\n"' for line in lines]
    if not end:
        pieces[-1] = f'"{_escaped(lines[-1])}"'
    if len(pieces) == 1 and len(pieces[0]) < _WIDTH - 12:
        return pieces[0]
    return "\n" + "".join(f"    {piece}\n" for piece in pieces)


def _built_in_call(notion: Notion) -> _NotionCall:
    assert notion.function is not None
    takes = list(inspect.signature(notion.function).parameters)
    return _NotionCall(notion.name, takes, {key: literal(value) for key, value in notion.values})


def _source_of(notion: Notion) -> OwnCode:
    if notion.function is not None:
        return from_function(notion.function)
    if notion.source is not None:
        return from_source(OwnSource(*notion.source))
    raise NotPortable("has no source at hand")


def _escaped(text: str) -> str:
    """Make text safe between double quotes, so that no name or label can become code."""
    shown = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
    return shown.replace("\\", "\\\\").replace('"', '\\"')


def _arguments_of(code: OwnCode) -> list[str] | None:
    """Name the function's parameters, or return None if only running the code would tell."""
    binding = [node for node in ast.parse(code.text).body if code.function in bound_by(node)]
    if isinstance(binding[-1], ast.FunctionDef) and not binding[-1].decorator_list:
        return [each.arg for each in (*binding[-1].args.args, *binding[-1].args.kwonlyargs)]
    return None


def _names_defined(text: str, our_imports: list[str]) -> set[str]:
    """Return the names that own code defines, except by an import that we have too."""
    names = set(bound_by(ast.parse(text)))
    theirs = {line for line in text.split("\n") if line.startswith(("import ", "from "))}
    for line in theirs & set(merged_imports(our_imports).split("\n")):
        with suppress(SyntaxError):
            names -= set(bound_by(ast.parse(line)))
    return names


def _kept_apart(text: str, namespace: str) -> str:
    """Return code that runs `text` in a dict of its own, which is named `namespace`."""
    quoted = repr(text) if "'''" in text else f"r'''\n{text}\n'''"
    note = "# It has a namespace of its own, since this program uses some of its names too."
    return f"{note}\n{namespace} = {{}}\nexec({quoted}, {namespace})"


@cache
def _part(name: str) -> str:
    return (Path(__file__).parent / "parts" / f"{name}.py").read_text(encoding="utf-8")


@cache
def _built_in_notions() -> str:
    """Return the source of the built-in notions, without their decorators and annotations."""
    return "\n\n\n".join(
        plain_function(statement, statement.node.decorator_list)
        for statement in statements_of(inspect.getsource(definitions))
        if isinstance(statement.node, ast.FunctionDef) and statement.node.decorator_list
    )
