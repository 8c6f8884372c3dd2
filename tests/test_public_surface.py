"""What programs may rely on. A line of public_surface.txt, once released, must never go."""

import argparse
import importlib
import inspect
from pathlib import Path

import yaml

from pipeline.cli.main import COMMANDS
from pipeline.generate import DIVISIBILITY_MODELS
from pipeline.plugins.writer import import_path
from pipeline.store import schema
from subdiv.engine.registry import ALGORITHMS
from subdiv.notions.catalogue import NOTIONS

ROOT = Path(__file__).parents[1]
PUBLIC_PACKAGES = ("subdiv", "subdiv.formats", "subdiv.paper", "pipeline", "pipeline.report")
BUILT_BY_USERS = ("subdiv.Allocation", "subdiv.Density", "subdiv.Instance", "subdiv.NoAllocation")


def python_names():
    for package in PUBLIC_PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            yield from with_parameters(f"{package}.{name}", getattr(module, name))
            if inspect.isclass(getattr(module, name)):
                yield from members(f"{package}.{name}", getattr(module, name))


def with_parameters(name, thing):
    yield name
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        parameters = inspect.signature(thing).parameters
        yield from (f"{name}({parameter})" for parameter in parameters if parameter != "self")


def members(name, kind):
    """A class's methods, properties and fields, and the parameters of a constructor of its own."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("subdiv", "pipeline"))]
    for base in ours:
        for member in {*vars(base), *inspect.get_annotations(base)}:
            if not member.startswith("_"):
                yield from with_parameters(f"{name}.{member}", getattr(kind, member, None))
    if name in BUILT_BY_USERS:
        yield from with_parameters(name, kind.__init__)


def stored_imports():
    """Where a stored copy of a user's function imports each public name from."""
    for package in PUBLIC_PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            if path := import_path(getattr(module, name), excluded=()):
                assert getattr(importlib.import_module(path.module), name) is getattr(module, name)
                yield f"stored import {path.module}.{path.name}"


def flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"pipeline.cli.{command}").add_arguments(parser)
        yield f"subdiv {command}"
        yield from (f"subdiv {command} {flag}" for flag in parser._option_string_actions)


def config_keys():
    yield from (f"key {key}" for key in yaml.safe_load((ROOT / "conf/config.yaml").read_text()))
    for group in ("distribution", "cluster"):
        for file in (ROOT / "conf" / group).glob("*.yaml"):
            yield from (f"{group} {file.stem}.{key}" for key in yaml.safe_load(file.read_text()))
    yield from (f"divisibility {name}" for name in DIVISIBILITY_MODELS)
    yield from (f"algorithm {name}" for name in ALGORITHMS)
    for name, notion in NOTIONS.items():
        yield f"notion {name}"
        yield from (f"notion {name}.{key}" for key in notion.parameters)


def columns():
    for table in ("RESULTS", "INSTANCES", "ALLOCATIONS"):
        yield from (f"column {table.lower()}.{name}" for name in getattr(schema, table).names)
    yield from (f"column results.{name}" for name in schema.LATER_RESULTS.names)


def surface():
    return {*python_names(), *stored_imports(), *flags(), *config_keys(), *columns()}


def test_the_public_surface_is_the_recorded_one():
    recorded = set((ROOT / "tests/public_surface.txt").read_text().splitlines())
    assert sorted(recorded - surface()) == [], "users rely on these"
    assert sorted(surface() - recorded) == [], "record these, if they are meant to be public"
