"""For Pareto optimality in a large instance. This takes the place of the plain function."""

# mypy: allow-untyped-defs


def possible_owners(agents, good):
    """A good that goes to anyone else could make one of these better off, at no cost."""
    return [me for me in agents if me.values[good] > 0]
