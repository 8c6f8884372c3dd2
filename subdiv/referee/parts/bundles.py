"""For notions that combine bundles. Its `bundle_of` takes the place of the plain one."""

# mypy: allow-untyped-defs


class CheckerBundle(tuple):
    """A bundle that knows whose pieces it is made of, so that a | b, ~a and a.among(goods) work.

    A piece is a pair of a holder and a good. One holder more than there are agents has what is
    left over.
    """

    def __new__(cls, allocation, pieces):
        parts = [0] * len(allocation[0])
        for holder, good in sorted(pieces):
            if holder < len(allocation):
                parts[good] += allocation[holder][good]
            else:
                parts[good] += 1 - sum(bundle[good] for bundle in allocation)
        bundle = super().__new__(cls, parts)
        bundle.allocation, bundle.pieces = allocation, pieces
        return bundle

    def __or__(self, other):
        return CheckerBundle(self.allocation, self.pieces | other.pieces)

    def __invert__(self):
        holders = range(len(self.allocation) + 1)
        everything = {(holder, good) for holder in holders for good in range(len(self))}
        return CheckerBundle(self.allocation, everything - self.pieces)

    def among(self, goods):
        goods = set(goods)
        return CheckerBundle(self.allocation, {piece for piece in self.pieces if piece[1] in goods})


def bundle_of(agent, allocation):
    return CheckerBundle(allocation, {(agent.index, good) for good in agent.goods})
