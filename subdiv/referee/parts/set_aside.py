"""For a count that leaves worthless goods out. This takes the place of the plain function."""

# mypy: allow-untyped-defs

from subdiv.referee.parts.model import is_valued


def possible_owners(agents, good):
    """A good that nobody values is set aside."""
    return agents if is_valued(agents, good) else []
