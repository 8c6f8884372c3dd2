"""Every built-in notion, with its source. They are written just as a user writes one.

Where nothing is divisible, each is the notion of its source. Elsewhere only whole goods that an
agent cannot divide are ever removed or added, as `best` and `worst` see no others.
"""

from collections.abc import Sequence
from fractions import Fraction

from subdiv.errors import InputError
from subdiv.notions.tracing import notion
from subdiv.notions.vocabulary import Agent, Bundle, Truth

Factor = Fraction | int
Weights = Sequence[Factor]


# The notions of Bei, Liu and Lu. Every allocation is checked against these six.


@notion(label="EF")
def ef(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """Envy-freeness. Foley (1967)."""
    return me.value(mine) >= alpha * me.value(theirs)


@notion(label="EFXM")
def efxm(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """EFX towards a bundle in which she can divide nothing, and otherwise EF. Definition 4.1."""
    up_to_any_good = ~me.can_divide(theirs) & efx(me, mine, theirs, alpha)
    return ef(me, mine, theirs, alpha) | up_to_any_good


@notion(label="EFM")
def efm(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """EF1 towards a bundle in which she can divide nothing, and otherwise EF. Definition 4.1."""
    up_to_one_good = ~me.can_divide(theirs) & ef1(me, mine, theirs, alpha)
    return ef(me, mine, theirs, alpha) | up_to_one_good


@notion(label="EF1M")
def ef1m(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """No envy without the best good that she cannot divide. Definition 4.2."""
    return ef1(me, mine, theirs, alpha)


@notion(label="non-wasteful")
def non_wasteful(me: Agent, mine: Bundle) -> Truth:
    """She holds no piece that is worth nothing to her. Definition 4.3."""
    return me.wasted(mine) <= 0


@notion(label="proportional")
def proportional(me: Agent, mine: Bundle, alpha: Factor = 1) -> Truth:
    """She has 1/n of her value for everything. Steinhaus (1948)."""
    return me.value(mine) >= alpha * me.total / me.agents


# Envy-freeness up to some goods.


@notion(label="EF1")
def ef1(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """No envy once some good is removed. Lipton et al. (2004); Budish (2011)."""
    return me.value(mine) >= alpha * (me.value(theirs) - me.best(theirs))


@notion(label="EFX")
def efx(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """No envy once any good that she values is removed. Caragiannis et al. (2019)."""
    return me.value(mine) >= alpha * (me.value(theirs) - me.worst(theirs))


@notion(label="EFX0")
def efx0(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """No envy once any good is removed, even a worthless one. Plaut and Roughgarden (2020)."""
    return me.value(mine) >= alpha * (me.value(theirs) - me.worst(theirs, zeros=True))


@notion(label="EFk")
def efk(me: Agent, mine: Bundle, theirs: Bundle, k: int = 2, alpha: Factor = 1) -> Truth:
    """No envy once some k goods are removed. Bilò et al. (2022), for k = 2."""
    return me.value(mine) >= alpha * (me.value(theirs) - me.best(theirs, k))


@notion(label="EFkX")
def efkx(me: Agent, mine: Bundle, theirs: Bundle, k: int = 2, alpha: Factor = 1) -> Truth:
    """No envy once any k goods that she values are removed. Akrami et al. (2022), for k = 2."""
    return me.value(mine) >= alpha * (me.value(theirs) - me.worst(theirs, k))


# Shares.


@notion(label="PROP1")
def prop1(me: Agent, mine: Bundle, alpha: Factor = 1) -> Truth:
    """Proportional once some good is added. Conitzer, Freeman and Shah (2017)."""
    return me.value(mine) + me.best(~mine) >= alpha * me.total / me.agents


@notion(label="PROPX")
def propx(me: Agent, mine: Bundle, alpha: Factor = 1) -> Truth:
    """Proportional once any good that she values is added. Aziz, Moulin and Sandomirskiy (2020)."""
    return me.value(mine) + me.worst(~mine) >= alpha * me.total / me.agents


@notion(label="MMS")
def mms(me: Agent, mine: Bundle, alpha: Factor = 1) -> Truth:
    """She has her maximin share. Budish (2011)."""
    return me.value(mine) >= alpha * me.mms


@notion(label="PMMS")
def pmms(me: Agent, mine: Bundle, theirs: Bundle, alpha: Factor = 1) -> Truth:
    """She has her maximin share of the two bundles together. Caragiannis et al. (2019)."""
    return me.value(mine) >= alpha * me.maximin(mine | theirs, 2)


# Equitability, which compares the utilities of different agents.


@notion(label="EQ1")
def eq1(me: Agent, mine: Bundle, theirs: Bundle, other: Agent, alpha: Factor = 1) -> Truth:
    """She is as well off as the other, once he loses some good. Freeman et al. (2019)."""
    return me.value(mine) >= alpha * (other.value(theirs) - other.best(theirs))


@notion(label="EQX")
def eqx(me: Agent, mine: Bundle, theirs: Bundle, other: Agent, alpha: Factor = 1) -> Truth:
    """The same once he loses any good that he values. Gourvès, Monnot and Tlilane (2014)."""
    return me.value(mine) >= alpha * (other.value(theirs) - other.worst(theirs))


# Unequal entitlements. Without weights, all agents have the same.


@notion(label="WEF")
def weighted_ef(
    me: Agent, mine: Bundle, theirs: Bundle, other: Agent, weights: Weights = (), alpha: Factor = 1
) -> Truth:
    """No envy, with each bundle divided by its holder's weight. Chakraborty et al. (2021)."""
    weight = weights_for(me.agents, weights)
    return me.value(mine) >= alpha * me.value(theirs) * weight[me.index] / weight[other.index]


@notion(label="WEF1")
def weighted_ef1(
    me: Agent, mine: Bundle, theirs: Bundle, other: Agent, weights: Weights = (), alpha: Factor = 1
) -> Truth:
    """The same once some good is removed. Chakraborty et al. (2021)."""
    weight, left = weights_for(me.agents, weights), me.value(theirs) - me.best(theirs)
    return me.value(mine) >= alpha * left * weight[me.index] / weight[other.index]


@notion(label="WPROP")
def weighted_proportional(
    me: Agent, mine: Bundle, weights: Weights = (), alpha: Factor = 1
) -> Truth:
    """She has her weight's part of her value for everything. Chakraborty et al. (2021)."""
    weight = weights_for(me.agents, weights)
    return me.value(mine) >= alpha * me.total * weight[me.index] / sum(weight)


# Constraints. Any part of a good counts as one good.


@notion(label="balanced")
def balanced(me: Agent, mine: Bundle, theirs: Bundle) -> Truth:
    """The bundles' numbers of goods differ by at most 1. Kyropoulou et al. (2020)."""
    return me.count(mine) >= me.count(theirs) - 1


@notion(label="cap")
def cap(me: Agent, mine: Bundle, most: int = 1, goods: Sequence[int] | None = None) -> Truth:
    """She holds at most so many goods: in all, or of those listed. Biswas and Barman (2018)."""
    return me.count(mine if goods is None else mine.among(goods)) <= most


def weights_for(agents: int, weights: Weights) -> Weights:
    """One positive weight for each agent."""
    if not isinstance(weights, Sequence) or isinstance(weights, str):
        raise InputError(f"weights must be a list with a number for each agent, not {weights}")
    if not weights:
        return [1] * agents
    if len(weights) != agents:
        raise InputError(f"there are {len(weights)} weights for {agents} agents")
    if not all(isinstance(weight, Factor) and weight > 0 for weight in weights):
        raise InputError(f"weights must be positive numbers, not {', '.join(map(str, weights))}")
    return weights
