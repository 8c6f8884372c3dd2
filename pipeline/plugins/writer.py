"""Write a function that is in memory as a Python file, with all that it uses as it is now.

The file then serves as any other of the user's: it is hashed, sent to workers and stored. The
user's functions and classes are copied as source, data is written as expressions, and whatever a
library holds is imported. For example, from a notebook in which ``LIMIT = Fraction(1, 3)`` and
``def mine(instance): return LIMIT``, the statements are::

    def mine(instance): return LIMIT
    import fractions as _fractions
    object_copy_2 = _fractions.Fraction(*(1, 3, ))
    LIMIT = object_copy_2

A function is written first and its global variables later, so functions may call each other. Only a
function whose source Python no longer has is stored as bytecode.

**The text must not change.** It depends only on the function's code and on the values that it
reads, so rerunning a cell gives the same digest. Stored runs hold that digest, and it covers the
order of the statements and the names of the variables. Variables are numbered, and modules
imported, as they are first needed. So even reordering two calls of `expression_for` can keep a
stored run from resuming.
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
from typing import Any, NamedTuple

from pipeline.plugins.comparison import Mismatch, Place
from pipeline.plugins.definitions import Definition, find_class, find_function
from pipeline.plugins.outline import Undefined, fixed_signatures, is_jitted, recipe_of
from subdiv.errors import InputError
from subdiv.notions.tracing import is_notion, label_of
from subdiv.own.functions import is_compiled
from subdiv.own.references import code_objects, global_names, names_in

#: Characters. The file goes to a worker with every task, and into the manifest.
_LONGEST_TEXT = 4_000_000
#: Annotations that tell a dataclass what its fields are, with the lines that import them.
_FIELD_MARKS = {
    typing.ClassVar: "from typing import ClassVar",
    dataclasses.InitVar: "from dataclasses import InitVar",
    dataclasses.KW_ONLY: "from dataclasses import KW_ONLY",
}


class ImportPath(NamedTuple):
    """Where an object can be imported from."""

    module: str
    #: Its dotted name within the module.
    name: str


class NameClashError(InputError):
    """Two things that the file would define have one name."""


class Writer:
    """Collects the statements of the file.

    `expression_for` returns an expression for any object, after adding the statements that this
    expression needs. The other methods call it for an object's parts.

    A function is written twice. The first writer gives the draft (see capture.py), and learns which
    lists, dicts and sets are held in several places. The second is given the first. It puts those
    into variables, and adds some other details that a draft lacks. Stored runs hold texts of both.
    """

    def __init__(self, home: str, keeps_name: Any, draft: "Writer | None" = None) -> None:
        """`home` is the function's module. The function `keeps_name` is not renamed."""
        self._home = home
        self._keeps_name = keeps_name
        #: Modules whose definitions are copied. Those of any other are imported.
        self._copied_modules = {"__main__", home}
        #: None while this writer makes the draft itself.
        self._draft = draft

        self.statements: list[str] = []
        #: Statements that go last, since they need every global variable to have its value.
        self._last: list[str] = []
        self._variable_count = 0
        #: The global variables that are written, with their values in memory.
        self._globals: dict[str, Any] = {}
        #: Code whose global variables are yet to be written, with the dict that holds them.
        self._pending: deque[tuple[CodeType, dict[str, Any]]] = deque()
        #: The dicts from which global variables were written.
        self._namespaces: list[dict[str, Any]] = []
        #: The variable being written, for messages.
        self._path = "the function"

        # The next two are by id. They hold the objects too, as the id of a freed object can recur.
        #: The expression for each object that is written only once.
        self._objects: dict[int, tuple[str, Any]] = {}
        #: Each list, dict and set that was met. `_shared` has the ids of those that were met again.
        self._containers: dict[int, Any] = {}
        self._shared: set[int] = set()

    def text(self, heading: str) -> str:
        header = f"{heading}\nfrom __future__ import annotations"
        return "\n\n".join([header, *self.statements, *self._last]) + "\n"

    @property
    def variables(self) -> dict[int, str]:
        """The expression for each object that was written, by its id."""
        return {key: name for key, (name, _) in self._objects.items()}

    def has_copied_from(self, namespace: dict[str, Any]) -> bool:
        """Whether this is the dict of global variables of some function that was copied."""
        return any(each is namespace for each in self._namespaces)

    def write(self, function: Any) -> str:
        """Add the function and all that it uses. Returns its name in the file."""
        with self._completing():
            name = self.expression_for(function)
            return name if name.isidentifier() else self._assign("function", name)

    def assign(self, mismatch: Mismatch, value: Any) -> None:
        """Add the statement that puts `value`, which the original holds, in its place."""
        self._path = str(mismatch.place)
        target = self._reach(mismatch.place)
        if mismatch.node is None or value is Undefined:
            self.statements.append(f"del {target}")
            return
        with self._completing():
            if mismatch.same_as:
                expression = self._reach(mismatch.same_as)
            else:
                expression = self._expression_within_limit(value)
        if mismatch.step.kind == "field":  # of an instance that may be frozen
            owner = self._reach(mismatch.owner)
            setter = f"{self.expression_for(object)}.__setattr__"
            self.statements.append(f"{setter}({owner}, {mismatch.step.key!r}, {expression})")
        else:
            self.statements.append(f"{target} = {expression}")

    def expression_for(self, value: Any) -> str:
        """Return an expression that gives a copy of `value`, and add the statements it needs.

        Plain data is written out wherever it occurs. Any other object is written once, so the copy
        shares it as the original does.
        """
        kind = type(value)
        if kind is int and value.bit_length() > 14_000:  # Python refuses 4,300 decimal digits
            return f"{self.expression_for(int)}('{value:x}', 16)"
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
            needs_variable = self._draft and id(value) in self._draft._shared
            if not needs_variable:
                return self._container(value)
        if id(value) not in self._objects:
            self._objects[id(value)] = self._object(value), value
        expression, _ = self._objects[id(value)]
        return expression

    def _container(self, value: Any) -> str:
        write = self.expression_for
        if type(value) is dict:
            pairs = [f"{write(key)}: {write(item)}" for key, item in value.items()]
            return "{" + ", ".join(pairs) + "}"
        if type(value) in (set, frozenset):
            kind = write(type(value))
            members = list(value)
            if self._draft:  # their variables are numbered, and a set's order varies by process
                members.sort(key=self._sorting_text)
            return f"{kind}([{', '.join(sorted(map(write, members)))}])"
        items = "".join(f"{write(item)}, " for item in value)
        return f"[{items}]" if type(value) is list else f"({items})"

    def _sorting_text(self, value: Any) -> list[str]:
        """Return a key for sorting that is the same in every process: the value, written alone."""
        alone = Writer(self._home, None)
        return [alone.expression_for(value), *alone.statements]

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

    def _reach(self, place: Place) -> str:
        """Return an expression for a place in the copy, and import its module if need be."""
        module = self._module(place.module) if place.module else ""
        return str(Place(module, place.expression))

    def _expression_within_limit(self, value: Any) -> str:
        expression = self.expression_for(value)
        if len(expression) + sum(map(len, self.statements)) > _LONGEST_TEXT:
            raise InputError(
                f"{self._path} is too large to copy: load or compute it in a function under "
                "functools.cache"
            )
        return expression

    def _object(self, value: Any) -> str:
        """Write an object that is not plain data, and return the expression for it."""
        write = self.expression_for
        if type(value) in (list, dict, set):
            return self._assign("shared", self._container(value))
        if isinstance(value, ModuleType):
            return self._module(value.__name__)
        path = import_path(value, self._copied_modules)
        if not path and self._draft:
            path = singleton_path(value)
        if path:
            return f"{self._module(path.module)}.{path.name}"
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if hasattr(value, "cache_parameters"):  # `functools.cache`, which travels empty
            wrap = f"{self._module('functools')}.lru_cache(**{value.cache_parameters()})"
            return self._assign(value.__name__, f"{wrap}({write(value.__wrapped__)})")
        if is_jitted(value):
            return self._jitted(value)
        if isinstance(value, staticmethod | classmethod):
            return f"{write(type(value))}({write(value.__func__)})"
        if isinstance(value, property):
            return f"{write(property)}{write((value.fget, value.fset, value.fdel))}"
        return self._instance(value)

    def _jitted(self, jitted: Any) -> str:
        wrap = f"{self._module('numba')}.jit(**{self.expression_for(dict(jitted.targetoptions))})"
        name = self._assign(jitted.__name__, f"{wrap}({self.expression_for(jitted.py_func)})")
        signatures = fixed_signatures(jitted) if self._draft else []
        if signatures:
            self._last += [f"{name}.compile({signature!r})" for signature in signatures]
            self._last.append(f"{name}.disable_compile()")
        return name

    def _bind(self, name: str, namespace: dict[str, Any], code: CodeType) -> None:
        """Make the global variable `name`, which `code` reads, what it is in `namespace`."""
        if name not in namespace or name == "__name__":
            return
        self._path = name
        value = namespace[name]
        if isinstance(value, ModuleType):
            self._import_submodules(value, names_in(code))
        if name in self._globals:
            if self._globals[name] is not value:
                raise NameClashError(f"it uses two different variables named {name}: rename one")
            return
        self._globals[name] = value
        expression = self._expression_within_limit(value)
        if expression != name:
            target = name if name.isidentifier() else f"globals()[{name!r}]"
            self.statements.append(f"{target} = {expression}")

    def _function(self, function: FunctionType) -> str:
        """Write a function of the user's, queue its global variables, and return its name."""
        enclosed = _enclosed_values(function)
        name = self._name_for(function)
        definition = find_function(function)
        if definition is None:
            self.statements.append(f"{name} = {self._bytecode(function, enclosed)}")
        elif definition.needs_scope:
            self.statements.append(f"{name} = {self._closure(definition, enclosed)}")
        else:
            self.statements.append(definition.written(name, self.expression_for))

        # Decorators were left out. Do again what they have done to the function itself.
        if wrapped := vars(function).get("__wrapped__"):  # whose signature it shows
            self.statements.append(f"{name}.__wrapped__ = {self.expression_for(wrapped)}")
        if is_compiled(function):
            self.statements.append(f"{self._module('subdiv')}.compiled({name})")
        if is_notion(function):
            mark = f"{self._module('subdiv')}.notion(label={label_of(function)!r})({name})"
            self.statements += [mark, f"{name}.__name__ = {function.__name__!r}"]
        self._pending.append((function.__code__, function.__globals__))
        return name

    def _name_for(self, function: FunctionType) -> str:
        """Choose a function's variable: its own name where that is free, or else a numbered one."""
        own_name = function.__code__.co_name
        numbered = self._new_variable(own_name)  # taken either way, as later numbers depend on it
        has_its_name = function.__globals__.get(own_name) is function
        may_take_it = own_name != "<lambda>" and own_name not in vars(builtins)
        wants_its_name = has_its_name or (function is self._keeps_name and may_take_it)
        if not wants_its_name or own_name in self._globals:
            return numbered
        self._globals[own_name] = function
        return own_name

    def _closure(self, definition: Definition, enclosed: dict[str, Any]) -> str:
        """Write an inner function within one that takes its variables. Return a call of that."""
        own_name = definition.function.__code__.co_name
        calls_itself = enclosed.get(own_name) is definition.function
        inner = own_name if calls_itself else self._new_variable(own_name)
        given = {name: value for name, value in enclosed.items() if name != inner}
        arguments = ", ".join(map(self.expression_for, given.values()))
        scope = self._new_variable("scope")
        body = definition.written(inner, self.expression_for)
        self.statements.append(f"def {scope}({', '.join(given)}):\n{body}")
        return f"{scope}({arguments})"

    def _bytecode(self, function: FunctionType, enclosed: dict[str, Any]) -> str:
        """Write a function that has no source, as at Python's prompt. Only this Python loads it."""
        version = sys.version_info[:2]
        types = self._module("types")
        refusal = f"RuntimeError('this function was stored as bytecode of Python {version}')"
        self.statements.append(
            f"if {self._module('sys')}.version_info[:2] != {version}:\n    raise {refusal}"
        )
        with contextlib.suppress(OSError, SyntaxError, tokenize.TokenError):
            lines, _ = inspect.getsourcelines(function.__code__)
            self.statements.append(
                "# ".join(["# For reading only: the lines at which it was defined.\n", *lines])
            )
        code = self._code(_without_place(function.__code__))
        cells = "".join(
            f"{types}.CellType({self.expression_for(item)}), " for item in enclosed.values()
        )
        defaults = self.expression_for(function.__defaults__)
        name = self._assign(
            "code", f"{types}.FunctionType({code}, globals(), None, {defaults}, ({cells}))"
        )
        self.statements.append(
            f"{name}.__kwdefaults__ = {self.expression_for(function.__kwdefaults__)}"
        )
        return name

    def _code(self, code: CodeType) -> str:
        """Return an expression for a code object."""
        loads = f"{self._module('marshal')}.loads"
        with contextlib.suppress(ValueError):
            return f"{loads}({marshal.dumps(code, 2)!r})"  # later formats vary by run
        # That format lacks some constants, such as the slices of Python 3.14.
        constants = ""
        for constant in code.co_consts:
            write = self._code if isinstance(constant, CodeType) else self.expression_for
            constants += f"{write(constant)}, "
        return f"{self._code(code.replace(co_consts=()))}.replace(co_consts=({constants}))"

    def _class(self, kind: type) -> str:
        """Write a class of the user's, after the variables that its definition reads."""
        text = find_class(kind)
        if text is None and kind.__bases__ == (tuple,) and "_fields" in vars(kind):
            return self._named_tuple(kind)
        if text is None:
            raise InputError(
                f"cannot find the source of the class {kind.__name__}: define it with `class` at "
                "the top level of a cell or a file"
            )
        code = compile(text, "", "exec", __future__.annotations.compiler_flag)
        namespace = vars(sys.modules[kind.__module__])
        # The statement and the class's body run at once. Methods, which are optimized, run later.
        # A body with annotations reads `__annotations__`, so the module's own are written too.
        # That is needless, but stored digests cover it.
        bodies = [each for each in code_objects(code) if not each.co_flags & inspect.CO_OPTIMIZED]
        for name in global_names(code):
            if name != kind.__name__ and any(name in body.co_names for body in bodies):
                self._bind(name, namespace, code)
        if self._draft:
            self._define_annotations(kind, text, namespace)
        self.statements.append(text)
        self._pending.append((code, namespace))
        return kind.__name__

    def _named_tuple(self, kind: Any) -> str:
        """Write a class that `collections.namedtuple` has made, and that so has no source."""
        defaults = self.expression_for(tuple(kind._field_defaults.values()))
        arguments = f"{kind.__name__!r}, {kind._fields}, defaults={defaults}"
        return self._assign(kind.__name__, f"{self.expression_for(namedtuple)}({arguments})")

    def _define_annotations(self, kind: type, text: str, namespace: dict[str, Any]) -> None:
        """Define the names in a class's annotations that will be looked up as the class is built.

        In the file annotations are text, so no bytecode reads these names. But `dataclass` looks
        for `_FIELD_MARKS`, and a library's metaclass, such as pydantic's, may look up every name.
        """
        reads_all = type(kind).__module__.partition(".")[0] not in sys.stdlib_module_names
        imports = []
        for node in _nodes_in_annotations(text):
            line = _import_of_field_mark(ast.unparse(node), namespace)
            if line and line not in imports:
                imports.append(line)
            if not line and reads_all and isinstance(node, ast.Name) and node.id != kind.__name__:
                self._bind(node.id, namespace, compile(node.id, "", "eval"))
        self.statements += imports

    def _instance(self, value: Any) -> str:
        """Rebuild an object the way that pickle would, but with our copies of its classes."""
        recipe = recipe_of(value)
        if recipe is None:
            raise InputError(
                f"{self._path} holds a {type(value).__name__}, which cannot be copied to another "
                "process: create it inside the function"
            )
        write = self.expression_for
        name = self._assign("object", f"{write(recipe.build)}(*{write(recipe.arguments)})")
        self._objects[id(value)] = name, value  # its parts may refer back to it
        if recipe.state is not None and hasattr(value, "__setstate__"):
            self.statements.append(f"{name}.__setstate__({write(recipe.state)})")
        elif recipe.state is not None:
            # The state is a dict of attributes, or a pair of those in `__dict__` and in slots.
            dicts = recipe.state if isinstance(recipe.state, tuple) else (recipe.state,)
            for attributes in dicts:
                for key, item in (attributes or {}).items():
                    self.statements.append(self._setting(value, key, item))
        if recipe.items is not None:
            self.statements.append(f"{name}.extend({write(recipe.items)})")
        if recipe.pairs is not None:
            self.statements.append(f"{name}.update({write(recipe.pairs)})")
        return name

    def _setting(self, instance: Any, key: str, item: Any) -> str:
        """Return a statement that sets an attribute without running any of the user's code."""
        write = self.expression_for
        name = write(instance)
        if self._draft and isinstance(getattr(type(instance), key, None), property):
            return f"{name}.__dict__[{key!r}] = {write(item)}"
        return f"{write(object)}.__setattr__({name}, {key!r}, {write(item)})"

    def _import_submodules(self, package: ModuleType, names: set[str]) -> None:
        """Import the submodules that code with these names may reach, as after `import a.b`."""
        if "__getattr__" in vars(package):  # a lazy package imports them by itself
            return
        for name in sorted(names):
            if submodule := sys.modules.get(f"{package.__name__}.{name}"):
                self._module(submodule.__name__)
                self._import_submodules(submodule, names - {name})

    def _module(self, module: str) -> str:
        """Import a module, unless the file has it already, and return its variable."""
        name = "_" + module.replace(".", "__")
        statement = f"import {module} as {name}"
        if statement not in self.statements:
            self.statements.append(statement)
        return name

    def _assign(self, hint: str, expression: str) -> str:
        """Put an expression into a new variable, and return that."""
        name = self._new_variable(hint)
        self.statements.append(f"{name} = {expression}")
        return name

    def _new_variable(self, hint: str) -> str:
        self._variable_count += 1
        return f"{hint.strip('<>')}_copy_{self._variable_count}"


#: A stored function's text has the module of each name that it imports, and its digest covers that.
#: So a public name that moves is still written with the module that it had, which must export it.
_STORED_MODULES = {
    ("pipeline.api.reading", "SweepRun"): "pipeline.api",
    ("pipeline.api.reading", "open_run"): "pipeline.api",
    ("pipeline.api.starting", "SweepError"): "pipeline.api",
    ("pipeline.api.starting", "run_search"): "pipeline.api",
    ("pipeline.api.starting", "run_sweep"): "pipeline.api",
    ("pipeline.report.statistics.frames", "Statistics"): "pipeline.report.statistics",
    ("pipeline.report.statistics.aggregated_run", "read_statistics"): "pipeline.report.statistics",
}


def import_path(value: Any, excluded: Collection[str]) -> ImportPath | None:
    """Find a module that is not `excluded`, and holds this function or class under its name."""
    if not callable(value):
        return None
    owner = type(getattr(value, "__self__", value))  # `random.random` is a hidden object's
    for module in getattr(value, "__module__", None), owner.__module__:
        for name in getattr(value, "__qualname__", ""), getattr(value, "__name__", ""):
            found = sys.modules.get(module or "")
            for part in name.split("."):
                found = getattr(found, part, None)
            if found is value and module and module not in excluded:
                outer_name, _, _ = name.partition(".")
                return ImportPath(_STORED_MODULES.get((module, outer_name), module), name)
    return None


def singleton_path(value: Any) -> ImportPath | None:
    """Find where a library keeps an object for which no copy could stand in.

    That is a sentinel such as `dataclasses.MISSING`, or one of the two global random generators,
    which are seeded for each call. SciPy's distributions hold NumPy's.
    """
    for path in ImportPath("random", "_inst"), ImportPath("numpy.random.mtrand", "_rand"):
        if path.module in sys.modules and getattr(sys.modules[path.module], path.name) is value:
            return path
    module = type(value).__module__
    if module not in sys.stdlib_module_names or module not in sys.modules:
        return None
    if type(value).__hash__ is not object.__hash__ or getattr(value, "__dict__", None):
        return None  # a sentinel has nothing but its identity
    for name, item in vars(sys.modules[module]).items():
        if item is value and name != "_":  # which is a prompt's last result
            return ImportPath(module, name)
    return None


def _enclosed_values(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from the functions around it."""
    code = function.__code__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    try:
        return {name: cell.cell_contents for name, cell in cells}
    except ValueError:
        raise InputError(f"{code.co_name} uses a variable that has no value yet") from None


def _nodes_in_annotations(text: str) -> Iterator[ast.AST]:
    for statement in ast.walk(ast.parse(text)):
        if isinstance(statement, ast.AnnAssign):
            yield from ast.walk(statement.annotation)


def _import_of_field_mark(spelling: str, namespace: dict[str, Any]) -> str | None:
    """Return the import for a spelling such as "dc.KW_ONLY", if it is one of `_FIELD_MARKS`."""
    module, _, name = spelling.rpartition(".")
    holder = getattr(namespace.get(module), "__dict__", {}) if module else namespace
    for mark, line in _FIELD_MARKS.items():
        if mark is holder.get(name):
            return f"import {holder['__name__']} as {module}" if module else f"{line} as {name}"
    return None


def _without_place(code: CodeType) -> CodeType:
    """Drop the file and the first line from code, as they differ each time that a cell is run."""
    constants = tuple(
        _without_place(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
    )
    return code.replace(co_filename="<no source>", co_firstlineno=1, co_consts=constants)
