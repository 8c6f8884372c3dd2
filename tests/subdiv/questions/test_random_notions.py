"""The four readers of formulas against each other, on notions that nobody would write.

The built-in notions use only a few shapes of bundles, and each word with one sign.
"""

import random
from collections import Counter
from fractions import Fraction

import subdiv
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.notions.catalogue import Notion
from subdiv.questions.smt_solver import SmtSolver
from subdiv.shares import shares_of
from subdiv.solvers.budget import Budget
from tests.support.notion_oracle import whole_allocations

AGENTS, GOODS = 2, 3


def random_notion(seed):
    @subdiv.notion
    def odd(me, mine, theirs, other):
        rng = random.Random(seed)

        def word():
            reader, k = rng.choice([me, me, other]), rng.randint(1, 2)
            both = mine | theirs
            bundle = rng.choice([mine, theirs, ~mine, ~theirs, both, ~both, mine.among([0, 2])])
            ranked = [reader.best(bundle, k), reader.worst(bundle, k, zeros=rng.random() < 0.5)]
            counts = [reader.count(bundle), reader.wasted(bundle)]
            return rng.choice([reader.value(bundle), reader.mms, *ranked, *counts])

        enough = word() + Fraction(1, 2) * word() >= word()
        return rng.choice(
            [enough, ~enough, enough & (word() > word()), enough | me.can_divide(mine)]
        )

    return Notion.of(odd)


def random_instance(rng):
    values = [[rng.choice([0, 1, 2, Fraction(7, 2)]) for _ in range(GOODS)] for _ in range(AGENTS)]
    dividers = [rng.randrange(2 * AGENTS) for _ in range(GOODS)]
    return subdiv.Instance(
        values, [[each == agent for each in dividers] for agent in range(AGENTS)]
    )


def test_the_walk_and_z3_agree_with_the_verdicts_on_every_allocation():
    rng, seen = random.Random(0), Counter()
    for seed in range(40):
        notion, instance = random_notion(seed), random_instance(rng)
        problem = subdiv.exists(notion).problem(AGENTS, GOODS)
        every = whole_allocations(instance.values, 0, problem.hands_out_worthless)
        allocations = list(map(subdiv.Allocation, every))
        (batch,) = Batch.stack([instance] * len(allocations))
        fair = Study(batch, notions=[notion]).judge(allocations).columns["odd"].sum()
        assert subdiv.count(notion)(instance).value == fair, seed
        solution = SmtSolver(problem, shares_of(instance), 0, Budget(None)).solve()
        assert (solution is not None) == (fair > 0), seed
        seen[fair > 0] += 1
    assert min(seen[True], seen[False]) >= 8


def test_a_proven_claim_holds_on_random_instances():
    rng, seen = random.Random(1), Counter()
    for seed in range(16):
        question = subdiv.exists(random_notion(seed))
        proof = subdiv.prove(question, AGENTS, GOODS, divisible=0)
        if proof.status == "proven":
            instances = [subdiv.Instance(random_instance(rng).values) for _ in range(8)]
            assert {question(each).status for each in instances} == {"ok"}, seed
        else:
            assert question(proof.counterexample).status == "none_exists", seed
        seen[proof.status] += 1
    assert min(seen["proven"], seen["refuted"]) >= 3
