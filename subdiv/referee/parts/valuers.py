"""For Pareto optimality in a large instance. This takes the place of the plain function."""

# mypy: allow-untyped-defs


def possible_owners(agents, good):
    """Those who value it, if any do. Were it anyone else's, one of them could gain at no cost."""
    return [me for me in agents if me.values[good] > 0] or agents
