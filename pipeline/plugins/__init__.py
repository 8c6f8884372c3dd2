"""A user's own functions, run where they cannot harm a sweep."""

from pipeline.plugins.loading import (
    load_notion,
    load_plugins,
    name_functions,
    with_stored_functions,
)
from pipeline.plugins.plugin import Plugin, Plugins
from subdiv.own.entries import BUILT_IN_METRICS

__all__ = [
    "BUILT_IN_METRICS",
    "Plugin",
    "Plugins",
    "load_notion",
    "load_plugins",
    "name_functions",
    "with_stored_functions",
]
