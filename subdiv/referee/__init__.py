"""Write check.py: a program on the standard library alone that recomputes one claim.

A counterexample goes into a paper, and its referee should not have to trust subdiv. So a *checker*
proves the claim again by plain methods: it tries every allocation in exact fractions, or hands the
definitions to an SMT solver. subdiv's own answer goes in only as something to verify, such as a
witness. A checker must never print CONFIRMED for a false claim, even if subdiv is wrong or the
instance file has been edited.

    claims.py      the four kinds of claim
    writing.py     the entry points, which choose the argument for a claim
    answers.py     the argument for the answer to a question
    algorithms.py  the argument for a claim about an algorithm's allocation
    program.py     collect the steps of an argument, and put the program's text together
    excerpts.py    copy from Python files just the definitions that some code needs
    own_code.py    copy a user's function with its helpers, if it can stand alone
    recorded.py    write a notion's formulas as a function, if its source cannot
    parts/         the code that is copied into checkers

For ``write_checker(folder, instance, NoneExists(question))``, `answers.argue_none_exists` adds
lines of Python to a `Program`, such as ``found = passing(agents, demands, discards=0)``. They
become the checker's `main()`. `Program.text` then adds the definitions that these lines use, from
parts/ and from `subdiv.notions.definitions`, and nothing else.
"""

from subdiv.referee.claims import (
    BrokenGuarantee,
    CannotCheck,
    Claim,
    Column,
    NoneExists,
    Output,
    OwnSource,
    Value,
)
from subdiv.referee.writing import checker_text, solver_files, write_checker

__all__ = [
    "BrokenGuarantee",
    "CannotCheck",
    "Claim",
    "Column",
    "NoneExists",
    "Output",
    "OwnSource",
    "Value",
    "checker_text",
    "solver_files",
    "write_checker",
]
