"""The utilities that an allocation reaches if its shared goods are cut anew, as inequalities."""

import math
from fractions import Fraction

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance, Parts, split_goods
from subdiv.solvers.searches.common import SPLIT

Weights = tuple[int, ...]


def utility_faces(
    instance: IntegerInstance, parts: Parts, budget: Budget
) -> list[tuple[Weights, int]]:
    """Each face of that polyhedron: weights for the agents, and the most weighted welfare.

    Some way to cut gives every agent a given utility just if those utilities exceed no face.
    """
    placement = {
        good: SPLIT if instance.can_split(good) and instance.divisible[agent][good] else agent
        for agent, good, _ in parts
    }
    segments = [
        {agent: instance.worth[agent, good, segment] for agent in instance.dividers[good]}
        for good in split_goods(placement)
        for segment in instance.segments[good]
    ]
    owned, faces = instance.owned(placement), []
    for weights in _face_weights(len(owned), segments, budget):
        most = sum(max(weights[agent] * value for agent, value in one.items()) for one in segments)
        most += sum(weight * own for weight, own in zip(weights, owned, strict=True))
        faces.append((weights, most))
    return faces


def _face_weights(agents: int, segments: list[dict[int, int]], budget: Budget) -> list[Weights]:
    """On a face, the agents with a weight are linked by ties for the best claim to a segment.

    So every face is reached by letting agents join one by one, each tying for some segment.
    """
    faces = [tuple(int(other == agent) for other in range(agents)) for agent in range(agents)]
    known = set(faces)
    for weights in faces:
        budget.spend(len(segments) * agents)
        for values in segments:
            top = max(weights[agent] * value for agent, value in values.items())
            for joiner in (agent for agent in values if top and not weights[agent]):
                tie = Fraction(top, values[joiner])
                grown = [weight * tie.denominator for weight in weights]
                grown[joiner] = tie.numerator
                if (face := tuple(w // math.gcd(*grown) for w in grown)) not in known:
                    known.add(face)
                    faces.append(face)
    return faces
