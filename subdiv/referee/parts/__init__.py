"""The code from which each check.py is put together. subdiv copies it, and never calls it.

    model.py        the instance, what an agent can say of a bundle, and demands
    numbers.py      exact quotients of whole numbers, and "just above" a number
    optima.py       the figures of welfare, and the test of a witness
    outputs.py      rerun an algorithm, and judge its allocation
    enumeration.py  try every allocation of whole goods
    smt.py          write the same definitions out for a solver

bundles.py, valuers.py and set_aside.py are *variants*: where a claim needs one, its functions take
the place of those with the same names.

Rules for these files:

- They import only the standard library and each other, so that a checker shares no logic with the
  solvers. `CheckerAgent` means what `subdiv.notions.vocabulary.Agent` does, and is written apart
  from it on purpose.
- They run on Python 3.9, and have no type annotations, as they are written for a referee to read.
- Only imports, functions and classes are copied, so there are no constants.
- What a notion can call must also run on the unknowns of smt.py, which cannot decide an `if`. That
  is why it multiplies by a comparison, and joins truths with `&` and `|`. Only `maximin` is exempt.
"""
