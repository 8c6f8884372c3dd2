"""Write a function that is in memory as a Python file, with all that it uses as it is now.

The file then serves as any other of the user's: it is hashed, shipped and stored. Its text depends
only on the function's code and on the values that it reads, so rerunning a cell changes nothing.
"""

import __future__

import ast
import builtins
import contextlib
import dataclasses
import inspect
import marshal
import math
import sys
import tokenize
import typing
from collections import deque, namedtuple
from collections.abc import Collection, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from pipeline.plugins.comparison import Mismatch, Place
from pipeline.plugins.definitions import find_class, find_function
from pipeline.plugins.outline import Undefined, fixed_signatures, is_jitted, reduced
from subdiv.errors import InputError
from subdiv.notions.tracing import is_notion, label_of
from subdiv.own.functions import is_compiled
from subdiv.own.references import code_objects, global_names

_LONGEST_TEXT = 4_000_000
#: Annotations that tell a dataclass what its fields are, with the lines that import them.
_MARKS = {
    typing.ClassVar: "from typing import ClassVar",
    dataclasses.InitVar: "from dataclasses import InitVar",
    dataclasses.KW_ONLY: "from dataclasses import KW_ONLY",
}


class NameClashError(InputError):
    """Two things that the file would define have one name."""


class Writer:
    """`spell` gives an expression for an object, after adding the statements that it needs.

    A first pass writes a draft, and learns which lists, dicts and sets are held in several places.
    Runs of an earlier release store that draft and are compared with it, so it must not change.
    """

    def __init__(self, home: str, named: Any, draft: "Writer | None" = None) -> None:
        self._draft = draft
        #: Each list, dict and set that was spelled, by its id, and the ids of those met again.
        self._containers: dict[int, Any] = {}
        self._shared: set[int] = set()
        self._home, self._named = home, named
        self.statements: list[str] = []
        #: The variable being written, for messages.
        self._path = "the function"
        #: Modules whose definitions are copied. Those of any other are imported.
        self._copied = {"__main__", home}
        #: The expression for each object by its id, with the object, which keeps the id in use.
        self._spelled: dict[int, tuple[str, Any]] = {}
        self._globals: dict[str, Any] = {}
        #: Code whose global variables are yet to be written, with the dict that holds them.
        self._pending: deque[tuple[CodeType, dict[str, Any]]] = deque()
        self._variables = 0
        self._namespaces: list[dict[str, Any]] = []
        #: Statements that need every global variable to have its value.
        self._last: list[str] = []

    def text(self, heading: str) -> str:
        header = f"{heading}\nfrom __future__ import annotations"
        return "\n\n".join([header, *self.statements, *self._last]) + "\n"

    @property
    def variables(self) -> dict[int, str]:
        """The expression for each object that was written, by its id."""
        return {key: name for key, (name, _) in self._spelled.items()}

    def has_copied_from(self, namespace: dict[str, Any]) -> bool:
        return any(each is namespace for each in self._namespaces)

    def write(self, function: Any) -> str:
        """Add the function and all that it uses. Returns its name in the file."""
        with self._completing():
            name = self.spell(function)
            return name if name.isidentifier() else self._assign("function", name)

    def assign(self, difference: Mismatch, value: Any) -> None:
        """Add the statement that puts `value`, which the original holds, in its place."""
        self._path, target = str(difference.place), self._expression(difference.place)
        if difference.node is None or value is Undefined:
            statement = f"del {target}"
        else:
            with self._completing():
                if difference.same_as:
                    spelled = self._expression(difference.same_as)
                else:
                    spelled = self._spell_within_limit(value)
            statement = f"{target} = {spelled}"
            if difference.step.kind == "field":  # of an instance that may be frozen
                owner, key = self._expression(difference.owner), difference.step.key
                statement = f"{self.spell(object)}.__setattr__({owner}, {key!r}, {spelled})"
        self.statements.append(statement)

    def spell(self, value: Any) -> str:
        kind = type(value)
        if kind is int and value.bit_length() > 14_000:  # Python refuses 4,300 decimal digits
            return f"{self.spell(int)}('{value:x}', 16)"
        if kind in (bool, int, str, bytes, type(None)) or (kind is float and math.isfinite(value)):
            return repr(value)
        if value is Ellipsis:
            return "..."
        if kind is float:
            return f"{self._module('builtins')}.float('{value}')"
        if kind in (tuple, frozenset):
            return self._container(value)
        if kind in (list, dict, set):
            if id(value) in self._containers:
                self._shared.add(id(value))
            self._containers[id(value)] = value
            if not self._draft or id(value) not in self._draft._shared:
                return self._container(value)
        if id(value) not in self._spelled:
            self._spelled[id(value)] = self._spell_object(value), value
        return self._spelled[id(value)][0]

    def _container(self, value: Any) -> str:
        if type(value) is dict:
            pairs = (f"{self.spell(key)}: {self.spell(item)}" for key, item in value.items())
            return "{" + ", ".join(pairs) + "}"
        if type(value) in (set, frozenset):
            kind, members = self.spell(type(value)), list(value)
            if self._draft:  # their variables are numbered, and a set's order varies by process
                members.sort(key=self._sorting_text)
            return f"{kind}([{', '.join(sorted(map(self.spell, members)))}])"
        items = "".join(f"{self.spell(item)}, " for item in value)
        return f"[{items}]" if type(value) is list else f"({items})"

    def _sorting_text(self, value: Any) -> list[str]:
        alone = Writer(self._home, None)
        return [alone.spell(value), *alone.statements]

    @contextlib.contextmanager
    def _completing(self) -> Iterator[None]:
        """At the end, write the global variables of all code that was written inside."""
        try:
            yield
            while self._pending:
                code, namespace = self._pending.popleft()
                self._namespaces.append(namespace)
                for variable in global_names(code):
                    self._bind(variable, namespace, code)
        except RecursionError:
            raise InputError(f"{self._path} contains itself, so it cannot be copied") from None

    def _expression(self, place: Place) -> str:
        return str(place._replace(module=place.module and self._module(place.module)))

    def _spell_within_limit(self, value: Any) -> str:
        spelled = self.spell(value)
        if len(spelled) + sum(map(len, self.statements)) > _LONGEST_TEXT:
            raise InputError(
                f"{self._path} is too large to copy: load or compute it in a function under "
                "functools.cache"
            )
        return spelled

    def _spell_object(self, value: Any) -> str:
        if type(value) in (list, dict, set):
            return self._assign("shared", self._container(value))
        if isinstance(value, ModuleType):
            return self._module(value.__name__)
        if place := import_path(value, self._copied) or (self._draft and singleton_path(value)):
            return f"{self._module(place[0])}.{place[1]}"
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if hasattr(value, "cache_parameters"):
            wrap = f"{self._module('functools')}.lru_cache(**{value.cache_parameters()})"
            return self._assign(value.__name__, f"{wrap}({self.spell(value.__wrapped__)})")
        if is_jitted(value):
            return self._jitted(value)
        if isinstance(value, staticmethod | classmethod):
            return f"{self.spell(type(value))}({self.spell(value.__func__)})"
        if isinstance(value, property):
            return f"{self.spell(property)}{self.spell((value.fget, value.fset, value.fdel))}"
        return self._instance(value)

    def _jitted(self, jitted: Any) -> str:
        wrap = f"{self._module('numba')}.jit(**{self.spell(dict(jitted.targetoptions))})"
        name = self._assign(jitted.__name__, f"{wrap}({self.spell(jitted.py_func)})")
        if self._draft and (signatures := fixed_signatures(jitted)):
            self._last += [f"{name}.compile({signature!r})" for signature in signatures]
            self._last.append(f"{name}.disable_compile()")
        return name

    def _bind(self, name: str, namespace: dict[str, Any], code: CodeType) -> None:
        """Make the global variable `name`, which `code` reads, what it is in `namespace`."""
        if name not in namespace or name == "__name__":
            return
        value, self._path = namespace[name], name
        if isinstance(value, ModuleType):
            self._import_parts(value, {n for each in code_objects(code) for n in each.co_names})
        if name in self._globals:
            if self._globals[name] is not value:
                raise NameClashError(f"it uses two different variables named {name}: rename one")
            return
        self._globals[name] = value
        spelled = self._spell_within_limit(value)
        if spelled != name:
            target = name if name.isidentifier() else f"globals()[{name!r}]"
            self.statements.append(f"{target} = {spelled}")

    def _function(self, function: FunctionType) -> str:
        code, own_name = function.__code__, function.__code__.co_name
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        try:
            enclosed = {name: cell.cell_contents for name, cell in cells}
        except ValueError:
            raise InputError(f"{own_name} uses a variable that has no value yet") from None
        name = self._new_variable(own_name)
        keeps_name = function is self._named and own_name not in ("<lambda>", *vars(builtins))
        keeps_name = keeps_name or function.__globals__.get(own_name) is function
        if keeps_name and own_name not in self._globals:
            name, self._globals[own_name] = own_name, function
        if (definition := find_function(function)) is None:
            self.statements.append(f"{name} = {self._bytecode(function, enclosed)}")
        elif definition.needs_scope:
            calls_itself = enclosed.get(own_name) is function
            inner = own_name if calls_itself else self._new_variable(own_name)
            given = {key: item for key, item in enclosed.items() if key != inner}
            arguments = ", ".join(map(self.spell, given.values()))
            scope, body = self._new_variable("scope"), definition.written(inner, self.spell)
            self.statements.append(f"def {scope}({', '.join(given)}):\n{body}")
            self.statements.append(f"{name} = {scope}({arguments})")
        else:
            self.statements.append(definition.written(name, self.spell))
        if wrapped := vars(function).get("__wrapped__"):  # whose signature it shows
            self.statements.append(f"{name}.__wrapped__ = {self.spell(wrapped)}")
        if is_compiled(function):
            self.statements.append(f"{self._module('subdiv')}.compiled({name})")
        if is_notion(function):
            mark = f"{self._module('subdiv')}.notion(label={label_of(function)!r})({name})"
            self.statements += [mark, f"{name}.__name__ = {function.__name__!r}"]
        self._pending.append((code, function.__globals__))
        return name

    def _bytecode(self, function: FunctionType, enclosed: dict[str, Any]) -> str:
        """For a function without source, as at Python's prompt. Only this Python can load it."""
        version, types = sys.version_info[:2], self._module("types")
        refusal = f"RuntimeError('this function was stored as bytecode of Python {version}')"
        self.statements.append(
            f"if {self._module('sys')}.version_info[:2] != {version}:\n    raise {refusal}"
        )
        with contextlib.suppress(OSError, SyntaxError, tokenize.TokenError):
            lines = inspect.getsourcelines(function.__code__)[0]
            self.statements.append(
                "# ".join(["# For reading only: the lines at which it was defined.\n", *lines])
            )
        code = self._code(_without_place(function.__code__))
        cells = "".join(f"{types}.CellType({self.spell(item)}), " for item in enclosed.values())
        defaults = self.spell(function.__defaults__)
        name = self._assign(
            "code", f"{types}.FunctionType({code}, globals(), None, {defaults}, ({cells}))"
        )
        self.statements.append(f"{name}.__kwdefaults__ = {self.spell(function.__kwdefaults__)}")
        return name

    def _code(self, code: CodeType) -> str:
        loads = f"{self._module('marshal')}.loads"
        with contextlib.suppress(ValueError):
            return f"{loads}({marshal.dumps(code, 2)!r})"  # later formats vary by run
        # That format lacks some constants, such as the slices of Python 3.14.
        constants = "".join(
            f"{self._code(each) if isinstance(each, CodeType) else self.spell(each)}, "
            for each in code.co_consts
        )
        return f"{self._code(code.replace(co_consts=()))}.replace(co_consts=({constants}))"

    def _class(self, kind: type) -> str:
        text = find_class(kind)
        if text is None and kind.__bases__ == (tuple,) and "_fields" in vars(kind):
            fields, defaults = vars(kind)["_fields"], vars(kind)["_field_defaults"]
            arguments = f"{kind.__name__!r}, {fields}, defaults={self.spell((*defaults.values(),))}"
            return self._assign(kind.__name__, f"{self.spell(namedtuple)}({arguments})")
        if text is None:
            raise InputError(
                f"cannot find the source of the class {kind.__name__}: define it with `class` at "
                "the top level of a cell or a file"
            )
        code = compile(text, "", "exec", __future__.annotations.compiler_flag)
        namespace = vars(sys.modules[kind.__module__])
        bodies = [each for each in code_objects(code) if not each.co_flags & inspect.CO_OPTIMIZED]
        for name in global_names(code):
            if name != kind.__name__ and any(name in body.co_names for body in bodies):
                self._bind(name, namespace, code)  # the definition itself needs it
        if self._draft:
            self.statements += self._annotation_imports(kind, text, namespace)
        self.statements.append(text)
        self._pending.append((code, namespace))
        return kind.__name__

    def _annotation_imports(self, kind: type, text: str, namespace: dict[str, Any]) -> list[str]:
        """Annotations are text in the file. Whatever builds the class looks their names up."""
        lines = []
        # A metaclass, such as pydantic's, may look at every one.
        reads_all = type(kind).__module__.partition(".")[0] not in sys.stdlib_module_names
        for statement in ast.walk(ast.parse(text)):
            for node in ast.walk(statement.annotation) if type(statement) is ast.AnnAssign else ():
                module, _, name = ast.unparse(node).rpartition(".")
                holder = getattr(namespace.get(module), "__dict__", {}) if module else namespace
                mark = next((line for m, line in _MARKS.items() if m is holder.get(name)), None)
                if mark and module:
                    lines.append(f"import {holder['__name__']} as {module}")
                elif mark:
                    lines.append(f"{mark} as {name}")
                elif reads_all and isinstance(node, ast.Name) and name != kind.__name__:
                    self._bind(name, namespace, compile(name, "", "eval"))
        return list(dict.fromkeys(lines))

    def _instance(self, value: Any) -> str:
        """Rebuild an object the way that pickle would, but with our copies of its classes."""
        if (recipe := reduced(value)) is None:
            raise InputError(
                f"{self._path} holds a {type(value).__name__}, which cannot be copied to another "
                "process: create it inside the function"
            )
        build, arguments, state, items, pairs = recipe
        name = self._assign("object", f"{self.spell(build)}(*{self.spell(arguments)})")
        self._spelled[id(value)] = name, value  # its parts may refer back to it
        if state is not None and hasattr(value, "__setstate__"):
            self.statements.append(f"{name}.__setstate__({self.spell(state)})")
        elif state is not None:
            for attributes in state if isinstance(state, tuple) else (state,):
                for key, item in (attributes or {}).items():
                    self.statements.append(self._setting(value, key, item))
        if items is not None:
            self.statements.append(f"{name}.extend({self.spell(items)})")
        if pairs is not None:
            self.statements.append(f"{name}.update({self.spell(pairs)})")
        return name

    def _setting(self, instance: Any, key: str, item: Any) -> str:
        name = self.spell(instance)
        if self._draft and isinstance(getattr(type(instance), key, None), property):
            return f"{name}.__dict__[{key!r}] = {self.spell(item)}"  # past the property
        return f"{self.spell(object)}.__setattr__({name}, {key!r}, {self.spell(item)})"

    def _import_parts(self, package: ModuleType, names: set[str]) -> None:
        """After `import a.b`, code reaches b through a. A lazy package imports b by itself."""
        for name in sorted(names) if "__getattr__" not in vars(package) else ():
            if part := sys.modules.get(f"{package.__name__}.{name}"):
                self._module(part.__name__)
                self._import_parts(part, names - {name})

    def _module(self, module: str) -> str:
        name = "_" + module.replace(".", "__")
        if (statement := f"import {module} as {name}") not in self.statements:
            self.statements.append(statement)
        return name

    def _assign(self, hint: str, expression: str) -> str:
        self.statements.append(f"{(name := self._new_variable(hint))} = {expression}")
        return name

    def _new_variable(self, hint: str) -> str:
        self._variables += 1
        return f"{hint.strip('<>')}_copy_{self._variables}"


def import_path(value: Any, excluded: Collection[str]) -> tuple[str, str] | None:
    """A module that is not `excluded`, and the dotted name by which it holds `value`."""
    if not callable(value):
        return None
    owner = type(getattr(value, "__self__", value))  # `random.random` is a hidden object's
    for module in getattr(value, "__module__", None), owner.__module__:
        for name in getattr(value, "__qualname__", ""), getattr(value, "__name__", ""):
            found = sys.modules.get(module or "")
            for part in name.split("."):
                found = getattr(found, part, None)
            if found is value and module and module not in excluded:
                return module, name
    return None


def singleton_path(value: Any) -> tuple[str, str] | None:
    """Where a library keeps an object that a copy could not stand in for.

    That is a mark such as `dataclasses.MISSING`, or the generator that is seeded for each call.
    SciPy's distributions hold NumPy's.
    """
    for place in ("random", "_inst"), ("numpy.random.mtrand", "_rand"):
        if place[0] in sys.modules and getattr(sys.modules[place[0]], place[1]) is value:
            return place
    module = type(value).__module__
    if module not in sys.stdlib_module_names or module not in sys.modules:
        return None
    if type(value).__hash__ is not object.__hash__ or getattr(value, "__dict__", None):
        return None
    for name, item in vars(sys.modules[module]).items():
        if item is value and name != "_":  # which is a prompt's last result
            return module, name
    return None


def _without_place(code: CodeType) -> CodeType:
    constants = (_without_place(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename="<no source>", co_firstlineno=1, co_consts=tuple(constants))
