"""One check.py as it is being written: its notions, its own code and the steps of its main."""

import ast
import inspect
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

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
_PARTS = ("model", "numbers", "optima", "outputs", "enumeration", "smt")
_PLAIN_BUNDLES = BundleShape(MINE), BundleShape(THEIRS), EVERYTHING
_USAGE = """\
Run it with Python 3.9 or later. It needs only the standard library, and main() at the end gives
the argument step by step. The exit code is 0 if the claim is confirmed, and 1 if the claim or a
step of the argument is false."""
_USAGE_WITH_SOLVER = " It is 2 if neither z3 nor cvc5 is on the PATH to finish the proof."


class Program:
    def __init__(self, instance: Instance, data: str) -> None:
        self.instance, self.data = instance, data
        self.claim = ""
        #: What the last line adds to "CONFIRMED".
        self.caveats: list[str] = []
        self._steps: list[str] = []
        #: Each piece of the user's code, by the name that stands for its function in the steps.
        self._own: dict[str, tuple[str, OwnCode]] = {}
        self._comments: list[str] = []
        #: The further files in parts/, whose definitions take the place of the plain ones.
        self.variants: set[str] = set()
        self._divides = self._shows_shares = False

    def step(self, code: str) -> None:
        self._steps.append(code)

    def say(self, sentences: str) -> None:
        self.step(f"print({text_literal(sentences)})")

    def show_shares(self) -> None:
        if not self._shows_shares:
            self._shows_shares = True
            self.step("show_shares(agents)")

    def set_demands(self, variable: str, demands: Mapping[str, str]) -> None:
        lines = [f"    {label!r}: {demand},\n" for label, demand in demands.items()]
        self.step(f"{variable} = {{\n{''.join(lines)}}}" if lines else f"{variable} = {{}}")

    def set_allocation(self, variable: str, shares: tuple[tuple[object, ...], ...]) -> None:
        rows = "".join(f'    "{" ".join(map(str, row))}",\n' for row in shares)
        self.step(f"{variable} = read_allocation([\n{rows}])")

    def words_of(self, notion: Notion) -> tuple[Word, ...]:
        return notion.conditions(len(self.instance.agents), len(self.instance.goods)).words

    def demands(self, notions: tuple[Notion, ...]) -> dict[str, str]:
        """The code of each notion's demand, by a label of its own."""
        labels = [notion.label for notion in notions]
        return {
            notion.label if labels.count(notion.label) == 1 else notion.id: self.demand(notion)
            for notion in notions
        }

    def demand(self, notion: Notion, alpha: str | None = None) -> str:
        """The code that calls a notion for every agent or pair. `alpha` is code too."""
        words = self.words_of(notion)
        if any(word.name == "mms" for word in words):
            self.show_shares()
        if any(word.bundle not in _PLAIN_BUNDLES for word in words):
            self.variants.add("bundles")
        if notion.is_built_in:
            assert notion.function is not None
            function, values = notion.name, dict(notion.values)
            takes = list(inspect.signature(notion.function).parameters)
            keywords = {key: literal(value) for key, value in values.items()}
        else:
            function, takes, keywords = self._own_notion(notion, alpha is not None)
        if alpha is not None:
            keywords["alpha"] = alpha
        arguments: list[str] = [name for name in ("me", "mine", "theirs", "other") if name in takes]
        if not notion.is_built_in:  # whose arguments may come in any order
            arguments[2:] = [f"{name}={name}" for name in arguments[2:]]
        is_pairwise = len(arguments) > 2
        call = ", ".join([*arguments, *(f"{key}={code}" for key, code in keywords.items())])
        if is_pairwise:
            return f"for_each_pair(lambda me, mine, theirs, other: {function}({call}))"
        return f"for_each_agent(lambda me, mine: {function}({call}))"

    def add_own(self, heading: str, code: OwnCode) -> str:
        """Returns what stands for the function in the steps."""
        placeholder = f"_own_function_{len(self._own)}_"
        self._own[placeholder] = heading, code
        return placeholder

    def add_comment(self, heading: str, text: str) -> None:
        lines = [*textwrap.wrap(heading, _WIDTH), "", *text.splitlines()]
        self._comments.append("\n".join(f"# {line}".rstrip() for line in lines))

    def _own_notion(self, notion: Notion, raises_alpha: bool) -> tuple[str, list[str], dict]:
        """Its function, the arguments that it takes, and the code of its parameters."""
        heading = f"The notion {notion.id}, as its author wrote it."
        try:
            if notion.function is not None:
                code = from_function(notion.function)
            elif notion.source is not None:
                code = from_source(OwnSource(*notion.source))
            else:
                raise NotPortable("has no source at hand")
            parameters = notion.parameters
        except NotPortable as reason:
            caveat = (
                f"The notion {notion.id} stands here as the formula that subdiv recorded from its "
                f"function, and not as its source, as it {reason}."
            )
            heading, parameters = caveat, {}
            self.caveats.append(caveat)
            code = as_recorded(notion, self.instance, raises_alpha)
        known = [name for name, (_, each) in self._own.items() if each == code]
        function = known[0] if known else self.add_own(heading, code)
        if any(sign in code.text for sign in ("|", "~", "among")):
            self.variants.add("bundles")
        takes = _arguments_of(code)
        if takes is None:
            size = len(self.instance.agents), len(self.instance.goods)
            function, takes = f"ignoring_extras({function})", ["me", "mine"]
            if notion.conditions(*size).is_pairwise:
                takes += ["theirs", "other"]
        divides = any(
            isinstance(node, ast.Div | ast.Pow) for node in ast.walk(ast.parse(code.text))
        )
        self._divides |= divides
        whole = "Whole({})" if divides else "{}"
        return function, takes, {key: literal(value, whole) for key, value in parameters.items()}

    def text(self) -> str:
        main = self._main()
        own_texts = "\n".join(code.text for _, code in self._own.values())
        files = {name: _part(name) for name in (*_PARTS, *sorted(self.variants))}
        files["definitions"] = _built_in_notions()
        imports, parts = needed_parts(files | {"warnings": "import warnings"}, main, own_texts)

        ours = "\n".join([*imports, *parts, main])
        taken, own_sections = names_in(ours), []
        # The variables of main, and of its lambdas, would hide a function of the same name.
        taken |= {node.id for node in ast.walk(ast.parse(main)) if isinstance(node, ast.Name)}
        taken |= {"theirs", "other"}
        for number, (placeholder, (heading, code)) in enumerate(self._own.items(), 1):
            names = _names_defined(code.text, imports)
            section, function = code.text, code.function
            if names & taken:
                section = _kept_apart(code.text, f"OWN_{number}")
                function = f"OWN_{number}[{function!r}]"
            else:
                taken |= names_in(code.text)
            comment = "\n".join(f"# {line}" for line in textwrap.wrap(heading, _WIDTH))
            own_sections.append(f"{comment}\n{section}")
            main = main.replace(placeholder, function)

        usage = _USAGE + (_USAGE_WITH_SOLVER if "require_unsatisfiable" in taken else "")
        claim = textwrap.fill(f"Claim: {self.claim}", _WIDTH)
        head = f'"""{_escaped(claim)}\n\n{textwrap.fill(usage, _WIDTH)}\n"""'
        sections = [f"{head}\n\n{merged_imports(imports)}", *parts, *own_sections, *self._comments]
        return "\n\n\n".join([*sections, main, 'if __name__ == "__main__":\n    main()\n'])

    def _main(self) -> str:
        steps = [
            f"print({text_literal(f'Claim: {self.claim}', end=True)})",
            f"agents, goods = read_instance({self.data!r})",
        ]
        if self._divides:
            steps.append("make_quotients_exact(agents)")
        if any("~" in code.text for _, code in self._own.values()):
            steps.append('warnings.simplefilter("ignore", DeprecationWarning)  # of ~ on a truth')
        verdict = " ".join(["CONFIRMED.", *dict.fromkeys(self.caveats)])
        steps += [*self._steps, "print()", f"print({text_literal(verdict)})"]
        return "def main():\n" + textwrap.indent("\n".join(steps), "    ")


def text_literal(sentences: str, *, end: bool = False) -> str:
    """Python for this text, in lines that fit a page both in the program and in its output."""
    lines = textwrap.wrap(sentences, _WIDTH - 10, break_on_hyphens=False)
    pieces = [f'"{_escaped(line)}\\n"' for line in lines]
    if not end:
        pieces[-1] = f'"{_escaped(lines[-1])}"'
    if len(pieces) == 1 and len(pieces[0]) < _WIDTH - 12:
        return pieces[0]
    return "\n" + "".join(f"    {piece}\n" for piece in pieces)


def _escaped(text: str) -> str:
    shown = (c if c.isprintable() or c == "\n" else "?" for c in text)
    return "".join(shown).replace("\\", "\\\\").replace('"', '\\"')


def _arguments_of(code: OwnCode) -> list[str] | None:
    """None if only running the code would tell, as for a closure."""
    binding = [node for node in ast.parse(code.text).body if code.function in bound_by(node)]
    if isinstance(binding[-1], ast.FunctionDef) and not binding[-1].decorator_list:
        return [each.arg for each in (*binding[-1].args.args, *binding[-1].args.kwonlyargs)]
    return None


def _names_defined(text: str, our_imports: list[str]) -> set[str]:
    """An import that we have too is no clash."""
    names = set(bound_by(ast.parse(text)))
    theirs = {line for line in text.split("\n") if line.startswith(("import ", "from "))}
    for line in theirs & set(merged_imports(our_imports).split("\n")):
        with suppress(SyntaxError):
            names -= set(bound_by(ast.parse(line)))
    return names


def _kept_apart(text: str, namespace: str) -> str:
    quoted = repr(text) if "'''" in text else f"r'''\n{text}\n'''"
    note = "# It has a namespace of its own, since this program uses some of its names too."
    return f"{note}\n{namespace} = {{}}\nexec({quoted}, {namespace})"


@cache
def _part(name: str) -> str:
    return (Path(__file__).parent / "parts" / f"{name}.py").read_text(encoding="utf-8")


@cache
def _built_in_notions() -> str:
    """Their own source, without what only subdiv can read: the decorator and the annotations."""
    return "\n\n\n".join(
        plain_function(statement, statement.node.decorator_list)
        for statement in statements_of(inspect.getsource(definitions))
        if isinstance(statement.node, ast.FunctionDef) and statement.node.decorator_list
    )
