"""The utilities that an allocation reaches if its split goods are cut anew, as inequalities.

These utilities, with all that lie below them, fill a polyhedron. For any weights w >= 0 on the
agents, the most weighted welfare comes from giving each segment to the divider with the highest
w x value. By LP duality, some way to cut gives every agent a given utility just if those utilities
have no more weighted welfare than that, for all w. It is enough to try the w of each facet.

On a facet, the agents with a positive weight are linked by ties for the best claim to a segment.
If they fell into two groups with no tie between them, the weights of one group could be scaled a
little either way, and the inequality would follow from those two. So every facet is reached by
starting from one agent, and letting others join one by one, each with the weight at which she ties
for some segment. That also yields some redundant inequalities, which do no harm, as all are true.

For example, let two agents split one good that they value at 2 and 3. Then u1 <= 2, u2 <= 3, and
3 u1 + 2 u2 <= 6, since they tie at the weights 3 and 2:

>>> from subdiv import Instance
>>> from subdiv.model.batch import Batch
>>> instance = IntegerInstance(Batch.of(Instance([[2], [3]], divisible=True)), row=0)
>>> [tuple(face) for face in utility_faces(instance, {(0, 0, 0): 1}, Budget(9))]
[((1, 0), 2), ((0, 1), 3), ((3, 2), 6)]
"""

import math
from fractions import Fraction
from typing import NamedTuple

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, split_goods
from subdiv.solvers.tree_search.common import SPLIT

Weights = tuple[int, ...]
#: The value of one segment to each of its dividers.
_Segment = dict[int, int]


class Face(NamedTuple):
    """The sum of weight times utility is at most `most_welfare`."""

    weights: Weights
    most_welfare: int


def utility_faces(instance: IntegerInstance, parts: Parts, budget: Budget) -> list[Face]:
    """The faces of that polyhedron. A good that one of several dividers holds counts as split."""
    placement: Placement = {}
    for agent, good, _ in parts:
        is_split = instance.can_split(good) and instance.divisible[agent][good]
        placement[good] = SPLIT if is_split else agent
    segments = [
        {agent: instance.worth[agent, good, segment] for agent in instance.dividers[good]}
        for good in split_goods(placement)
        for segment in instance.segments[good]
    ]
    owned = instance.owned(placement)
    faces = []
    for weights in _face_weights(len(owned), segments, budget):
        from_split = sum(_best_claim(weights, segment) for segment in segments)
        from_owned = sum(weights[agent] * owned[agent] for agent in instance.agents)
        faces.append(Face(weights, from_split + from_owned))
    return faces


def _face_weights(agents: int, segments: list[_Segment], budget: Budget) -> list[Weights]:
    found = [tuple(int(other == agent) for other in range(agents)) for agent in range(agents)]
    known = set(found)
    for weights in found:  # which grows meanwhile
        budget.spend(len(segments) * agents)
        for segment in segments:
            claim = _best_claim(weights, segment)
            for agent, value in segment.items():
                if claim > 0 and weights[agent] == 0:
                    joined = _with_weight(weights, agent, Fraction(claim, value))
                    if joined not in known:
                        known.add(joined)
                        found.append(joined)
    return found


def _best_claim(weights: Weights, segment: _Segment) -> int:
    return max(weights[agent] * value for agent, value in segment.items())


def _with_weight(weights: Weights, agent: int, weight: Fraction) -> Weights:
    """Set one agent's weight, and scale all of them to integers in lowest terms."""
    scaled = [other * weight.denominator for other in weights]
    scaled[agent] = weight.numerator
    common = math.gcd(*scaled)
    return tuple(number // common for number in scaled)
