"""Run the same definitions on unknown parts, which writes them out in SMT-LIB for a solver."""

# mypy: allow-untyped-defs

import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

from subdiv.referee.parts.model import discarded, dominates, require, utilities


def smt(item, sort):
    """The SMT-LIB text of a term or a constant, as a Real or as a Bool."""
    if isinstance(item, SmtTerm):
        # A Bool that is used as a number counts as 1 or 0.
        return item.text if item.sort == sort else f"(ite {item.text} 1.0 0.0)"
    if sort == "Bool":
        return "true" if item & 1 else "false"
    top, bottom = abs(Fraction(item)).as_integer_ratio()
    size = f"{top}.0" if bottom == 1 else f"(/ {top}.0 {bottom}.0)"
    return size if item >= 0 else f"(- {size})"


def operation(symbol, takes, gives, neutral=None, swapped=False):
    """A method of SmtTerm, which applies `symbol` to two terms of the sort `takes`.

    With the constant `neutral` it changes nothing, and is left out: x + 0 is x, and for a Bool b,
    both b == 1 and b > 0 are b. If `swapped`, the term itself is the right operand.
    """

    def method(self, other):
        if not isinstance(other, (SmtTerm, int, Fraction)):
            return NotImplemented
        if not isinstance(other, SmtTerm) and other == neutral and self.sort in (gives, "Bool"):
            return self
        left, right = (other, self) if swapped else (self, other)
        return SmtTerm(f"({symbol} {smt(left, takes)} {smt(right, takes)})", gives)

    return method


class SmtTerm:
    """A number or a truth that depends on the unknowns. Its operators write SMT-LIB."""

    def __init__(self, text, sort):
        self.text, self.sort = text, sort

    __add__ = __radd__ = operation("+", "Real", "Real", neutral=0)
    __mul__ = __rmul__ = operation("*", "Real", "Real", neutral=1, swapped=True)
    __sub__ = operation("-", "Real", "Real", neutral=0)
    __rsub__ = operation("-", "Real", "Real", swapped=True)
    __truediv__ = operation("/", "Real", "Real", neutral=1)
    __ge__, __le__ = operation(">=", "Real", "Bool"), operation("<=", "Real", "Bool")
    __gt__, __lt__ = operation(">", "Real", "Bool", neutral=0), operation("<", "Real", "Bool")
    __eq__ = operation("=", "Real", "Bool", neutral=1)
    __ne__ = operation("distinct", "Real", "Bool")
    __and__ = __rand__ = operation("and", "Bool", "Bool", neutral=True)
    __or__ = __ror__ = operation("or", "Bool", "Bool", neutral=False)
    __hash__ = object.__hash__

    def __neg__(self):
        return 0 - self

    def __pos__(self):
        return self

    def __invert__(self):
        return SmtTerm(f"(not {self.text})", "Bool")

    def __bool__(self):
        raise TypeError("An unknown cannot decide an `if`.")


def unknown_allocation(agents, prefix):
    """Returns the allocation, its unknowns, and the conditions that make it feasible.

    An agent who can divide a good has a Real part of it. Any other has all or nothing, a Bool.
    """
    allocation = [[0] * len(me.goods) for me in agents]
    unknowns, conditions = [], []
    for good in agents[0].goods:
        for me in agents:
            name = f"{prefix}agent{me.index + 1}_good{good + 1}"
            part = SmtTerm(name, "Real" if me.divisible[good] else "Bool")
            unknowns.append(part)
            allocation[me.index][good] = part
            if me.divisible[good]:
                conditions.append(part >= 0)
        conditions.append(sum(bundle[good] for bundle in allocation) <= 1)
    return tuple(map(tuple, allocation)), unknowns, conditions


def pareto_optimal(agents, allocation):
    """A demand: no feasible rival dominates the allocation.

    A rival gains nothing from a part that its holder cannot divide, so such rivals are left out.
    """
    rival, unknowns, conditions = unknown_allocation(agents, "rival_")
    conditions.append(dominates(utilities(agents, rival), utilities(agents, allocation)))
    body = "(not (and\n  " + "\n  ".join(smt(each, "Bool") for each in conditions) + "))"
    bound = " ".join(f"({each.text} {each.sort})" for each in unknowns)
    yield "all rivals", SmtTerm(f"(forall ({bound}) {body})" if unknowns else body, "Bool")


def require_unsatisfiable(file, agents, demands, discards):
    """Write the file, which says that an allocation meets the demands, and have it refuted."""
    allocation, unknowns, conditions = unknown_allocation(agents, "")
    lines = ["; Each agent's part of each good: a Real if she can divide it, else all or nothing."]
    lines += [f"(declare-const {each.text} {each.sort})" for each in unknowns]
    lines.append(
        f"; The parts fit, and at most {discards} valued goods are not handed out in full."
    )
    conditions.append(discarded(agents, allocation) <= discards)
    lines += [f"(assert {smt(each, 'Bool')})" for each in conditions]
    control = "\n".join(["(set-logic QF_LRA)", *lines, "(check-sat)\n"])
    for name, demand in demands.items():
        for who, truth in demand(agents, allocation):
            lines.append("; " + " ".join(f"{name}, for {who}".split()))
            lines.append(f"(assert {smt(truth, 'Bool')})")
    logic = "LRA" if any(line.startswith("(assert (forall") for line in lines) else "QF_LRA"
    text = "\n".join(["; This must be unsat.", f"(set-logic {logic})", *lines, "(check-sat)\n"])
    Path(__file__).with_name(file).write_text(text, encoding="utf-8")
    extent = f"with at most {discards} discarded" if discards else "of all valued goods"
    print(f"Wrote {file}, which says: some allocation {extent} is {' and '.join(demands)}.")
    print(f"`z3 {file}` or `cvc5 {file}` must answer unsat.")
    require_refutation(file, text, control)


def require_refutation(file, text, control):
    """Some solver must answer unsat, and none sat.

    `control` is the same without the demands. It must be sat, or unsat would prove nothing.
    """
    folders = os.pathsep.join([*os.get_exec_path(), os.path.dirname(sys.executable)])
    answers = []
    for solver, option in ("z3", "-in"), ("cvc5", "--lang=smt2"):
        program = shutil.which(solver, path=folders)
        if program:
            answer = ask([program, option], text)
            without_demands = ask([program, option], control)
            print(f"{solver} answers {answer}. Without those demands it answers {without_demands}.")
            require(answer != "sat", "The claim is false.")
            answers.append((answer, without_demands))
    if ("unsat", "sat") not in answers:
        print(f"NOT CHECKED. No z3 or cvc5 on the PATH has refuted {file}.")
        sys.exit(2)


def ask(command, text):
    reply = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
    return (reply.stdout + reply.stderr).strip()
