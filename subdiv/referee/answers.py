"""The argument for a question's answer: a witness for what is reached, and a proof that no more is.

For "the highest value is v", the checker verifies subdiv's allocation that reaches v, and rules
out any above v. The fewest discards are shown likewise, a price is the quotient of two optima, and
"none exists" needs no witness. Only a count is different: the checker lists the allocations.

Whatever else the claim denies is ruled out by `_rule_out`, in one of two ways. Where no good can be
cut, the checker tries every allocation of whole goods (parts/enumeration.py). Where one can, or
where those are too many, it writes the question out for an SMT solver (parts/smt.py).

Whole goods suffice only under a condition on the instance. The checker prints the reason, and tests
the condition itself, since its instance file may be edited.
"""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import PurePath

from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.questions.problem import EGALITARIAN, UNATTAINED_GAP, UTILITARIAN
from subdiv.questions.question import Question
from subdiv.referee.claims import CannotCheck
from subdiv.referee.program import Program, text_literal
from subdiv.solvers.branches import NOT_ATTAINED
from subdiv.text.phrases import counted

#: Plain Python takes about a minute for so many allocations. More go to a solver, if they can.
MOST_ENUMERATED = 2_000_000

#: How the names of a claim's SMT-LIB files end, where it needs more than one.
_FAIR = "-fair"
_ANY = "-any"
_WITNESS = "-witness"
FILE_TAGS = ("", _FAIR, _ANY, _WITNESS)

#: For an objective with a figure of its own: its name, and the function in parts/optima.py.
_FIGURES: dict[str | Notion | None, tuple[str, str]] = {
    NOTIONS["mms"]: ("MMS ratio", "mms_ratios"),
    EGALITARIAN: ("egalitarian welfare", "scaled_utilities"),
    UTILITARIAN: ("utilitarian welfare", "mean_scaled_utility"),
}
#: The notions that no rise in anybody's utility can break.
_OF_OWN_UTILITY = ("mms", "proportional", "weighted_proportional", "non_wasteful")

# Sentences for the checker's output. Each `_BY_` is a reason why, with one divider at most for
# each good, no allocation with a cut need be tried. `_why_whole` chooses among them.
_RANGE = "A good may be cut only among agents who can divide it."
_ONE_DIVIDER = "Whole goods suffice, as no good has two agents who can divide it."
_BY_PARETO = (
    "If a valued good is cut or left over, then at most one agent gains anything from it. Giving "
    "all of it to her, or else to anyone who values it, helps that agent and harms nobody. So a "
    "Pareto optimal allocation hands out every valued good whole, and whatever is dominated at all "
    "is dominated by such an allocation."
)
_BY_UTILITY = (
    "If a good is cut, then at most one agent gains anything from it, and giving her all of it "
    "lowers nobody's utility."
)
_BY_WASTE = "Any cut of a good that is handed out in full would leave someone a worthless part."
_BY_RANGE = "The claim allows a cut only among such agents."
#: Where one of those reasons applies, why a solver need try cuts only among a good's dividers.
_WHY_NO_WORTHLESS_PART = {
    _BY_PARETO: "A Pareto optimal allocation gives her none, as someone would gain from it, or "
    "from the whole.",
    _BY_WASTE: "A non-wasteful allocation gives her none.",
    _BY_UTILITY: "Nobody loses if one who can gets it, or else one agent gets the whole good.",
}


def argue_none_exists(program: Program, question: Question) -> None:
    """Show that no allocation meets the question's demands."""
    if not question.demands:
        raise CannotCheck(f"{question.id} demands nothing, so some allocation always meets it")
    program.claim = (
        f"no allocation{_extent(question)} is {question.demands}.{_range(program, question)}"
    )
    program.set_demands("demands", program.demands(question.notions))
    _rule_out(program, question, "demands", _discards(question), gives_example=True)


def argue_value(program: Program, question: Question, finding: Finding | None) -> None:
    """Show that `finding` is the question's answer. If it is None, the question is asked first."""
    finding = finding or question(program.instance)
    if finding.status == "undecided":
        raise CannotCheck(f"{question.id} is undecided, so there is no claim: {finding.message}")
    if finding.status == "none_exists":
        return argue_none_exists(program, question)
    program.set_demands("demands", program.demands(question.notions))
    if question.kind == "price":
        return _argue_price(program, question, finding)
    if finding.value is None:
        raise CannotCheck(f"{question.id} has no value to check: {finding.message}")
    if question.kind == "count":
        _argue_count(program, question, finding.value)
    elif question.kind == "exists":
        _argue_fewest_discards(program, question, finding)
    else:
        program.claim = f"{_argue_highest(program, question, finding)}.{_range(program, question)}"


def _argue_count(program: Program, question: Question, count: Fraction) -> None:
    if _can_cut(program, 0):
        raise CannotCheck("two agents can divide a good, so the allocations are too many to count")
    program.claim = (
        f"the number of allocations{_extent(question)} that are {question.demands} is {count}."
        f"{_range(program, question)}"
    )
    if _sets_aside(program, question):
        program.variants.add("set_aside")
    _enumerate(program, question, "demands", discards=0)
    program.step(f'require(len(found) == {count}, "The claim is false.")')


def _argue_fewest_discards(program: Program, question: Question, finding: Finding) -> None:
    fewest = int(finding.value or 0)
    _show_witness(program, question, finding, "demands", fewest)
    if not fewest:
        extent = _extent(replace(question, discards=0))
        program.claim = f"some allocation{extent} is {question.demands}."
        return
    program.claim = (
        f"the fewest goods that an allocation must discard, in whole or in part, to be "
        f"{question.demands} is {fewest}.{_range(program, question)}"
    )
    _rule_out(program, question, "demands", fewest - 1, gives_example=True)


def _argue_highest(program: Program, question: Question, finding: Finding, tag: str = "") -> str:
    """Show that an optimum is reached and not exceeded, and return the sentence that claims it."""
    value, objective = finding.value, question.objective
    assert value is not None
    # An optimum that is only approached has a witness just below it.
    is_attained = finding.branch != NOT_ATTAINED
    reached = value if is_attained else value - UNATTAINED_GAP
    if objective in _FIGURES:
        name, figures = _FIGURES[objective]
        if figures == "mms_ratios":
            program.show_shares()
        enough = {f"at {name} {reached} or above": f"at_least({reached!r}, {figures})"}
        more = {f"above {name} {value}": f"above({value!r}, {figures})"}
    else:
        assert isinstance(objective, Notion)
        label = objective.label
        name = f"alpha for {label}"
        enough = {f"{label} with alpha {reached}": program.demand(objective, repr(reached))}
        beyond = program.demand(objective, f"JustAbove({value!r})")
        more = {f"{label} with an alpha above {value}": beyond}
    discards = _discards(question)
    program.set_demands("enough", enough)
    program.set_demands("more", more)
    _show_witness(program, question, finding, "demands | enough", discards)
    _rule_out(program, question, "demands | more", discards, tag=tag)
    among = f" that is {question.demands}" if question.demands else ""
    figure = str(value)
    if not is_attained:
        figure = f"at most {value}, and within {float(UNATTAINED_GAP):g} of that"
    return f"the highest {name} of an allocation{_extent(question)}{among} is {figure}"


def _argue_price(program: Program, question: Question, finding: Finding) -> None:
    """Argue for the optimum with fairness and for the one without, then check their quotient."""
    fair_claim, fair = _argue_optimum(program, replace(question, kind="highest"), _FAIR)
    program.step("print()")
    program.say("Now the same without fairness.")
    program.set_demands("demands", {})
    unconstrained = Question("highest", (), objective=question.objective)
    best_claim, best = _argue_optimum(program, unconstrained, _ANY)

    price = "has no limit" if finding.value is None else f"is {finding.value}"
    if finding.value is None:
        holds = f"{fair!r} == 0 < {best!r}"
    elif fair:
        holds = f"{best!r} / {fair!r} == {finding.value!r}"
    else:
        holds = f"{best!r} == 0 and {finding.value!r} == 1"
    program.step(f'require({holds}, "The price is not the quotient of the two optima.")')
    program.claim = (
        f"the {question.label} {price}: {fair_claim}, and {best_claim}.{_range(program, question)}"
    )


def _argue_optimum(program: Program, question: Question, tag: str) -> tuple[str, Fraction]:
    """Ask for an optimum and argue for it. Return the sentence that claims it, and its value."""
    optimum = question(program.instance)
    if optimum.value is None:
        raise CannotCheck(f"{question.id} has no value to check: {optimum.message}")
    return _argue_highest(program, question, optimum, tag), optimum.value


def _show_witness(
    program: Program, question: Question, finding: Finding, demands: str, discards: int
) -> None:
    """Add the steps that verify the finding's allocation. `demands` is the code of a dict."""
    if finding.allocation is None:
        raise CannotCheck(f"the answer to {question.id} has no allocation to show for it")
    program.set_allocation("witness", finding.allocation)
    program.step(f"require_witness(agents, goods, witness, {demands}, discards={discards})")
    if question.pareto_optimal:
        program.say("The witness must also be Pareto optimal.")
        rival = '{"an improvement on the witness": dominating(witness)}'
        _rule_out(program, Question("exists", ()), rival, discards=0, tag=_WITNESS)
        program.step("print()")


def _rule_out(
    program: Program,
    question: Question,
    demands: str,
    discards: int,
    *,
    tag: str = "",
    gives_example: bool = False,
) -> None:
    """Add the steps that fail if some allocation meets the demands, and is optimal if asked.

    `demands` is the code of a dict. `tag` goes into the name of the solver's file. If
    `gives_example`, a checker that tries all allocations also shows one that comes close.
    """
    words = [word for notion in question.all_notions for word in program.words_of(notion)]
    has_maximin = any(word.name == "maximin" for word in words)  # which no solver can take
    if _can_cut(program, discards):
        if has_maximin:
            raise CannotCheck(
                "a good can be cut, and the maximin share of an unknown bundle cannot go to a "
                "solver"
            )
        program.say("A good can be cut in infinitely many ways, so a solver must rule them out.")
        _ask_solver(program, question, demands, discards, tag)
        return

    instance = program.instance
    is_large = _count_allocations(instance, discards) > MOST_ENUMERATED
    if is_large and question.pareto_optimal and _count_to_valuers(instance) <= MOST_ENUMERATED:
        is_large = False
        program.variants.add("valuers")
        program.say(
            "A Pareto optimal allocation gives each valued good to an agent who values it, so "
            "only such allocations are counted."
        )
    if is_large and not has_maximin:
        program.say("The allocations are too many to try, so a solver must rule them out.")
        _ask_solver(program, question, demands, discards, tag)
        return

    _enumerate(program, question, demands, discards)
    program.step("require_none(agents, goods, found)")
    if gives_example and not question.pareto_optimal and not is_large:
        program.step(f"show_closest(agents, goods, {demands})")


def _count_allocations(instance: Instance, discards: int) -> int:
    """Count the ways to assign whole goods that `whole_allocations` goes through."""
    agents = len(instance.agents)
    return math.prod(
        agents if valuers and not discards else agents + 1  # the one more is nobody
        for valuers in _valuers(instance)
    )


def _count_to_valuers(instance: Instance) -> int:
    """Count those ways if each valued good goes to an agent who values it."""
    return math.prod(valuers or len(instance.agents) + 1 for valuers in _valuers(instance))


def _valuers(instance: Instance) -> list[int]:
    """Count for each good the agents who value it."""
    return [sum(value > 0 for value in values) for values in zip(*instance.values, strict=True)]


def _ask_solver(
    program: Program, question: Question, demands: str, discards: int, tag: str
) -> None:
    """Add the steps that have an SMT solver show that no allocation meets the demands."""
    if reason := _WHY_NO_WORTHLESS_PART.get(_why_whole(question)):
        program.say(f"A part is worthless to an agent who cannot divide the good. {reason}")
    if question.pareto_optimal:
        demands += ' | {"Pareto optimal": pareto_optimal}'
    file = f"{PurePath(program.data).stem}{tag}.smt2"
    program.step(f"require_unsatisfiable({file!r}, agents, {demands}, discards={discards})")
    program.caveats.append("This rests on the solver's answer.")


def _enumerate(program: Program, question: Question, demands: str, discards: int) -> None:
    """Add the steps that leave the allocations which meet the question in `found`."""
    if discards or not any(map(any, program.instance.divisible)):
        premise = "Whole goods suffice, as nobody can divide anything."
        most_dividers = 0
    else:
        premise = f"{_ONE_DIVIDER} {_why_whole(question)}"
        most_dividers = 1
    reason = text_literal(premise, end=True)
    program.step(f"reason = ({reason})" if reason.startswith("\n") else f"reason = {reason}")
    program.step(
        f"require_whole_goods_suffice(agents, goods, reason, most_dividers={most_dividers})"
    )
    program.step(f"found = passing(agents, {demands}, discards={discards})")
    if question.pareto_optimal:
        program.step("found = undominated(agents, goods, found)")


def _why_whole(question: Question) -> str:
    """Choose the strongest reason why no cut need be tried, of those that hold for the question."""
    if question.pareto_optimal:
        return _BY_PARETO
    if NOTIONS["non_wasteful"] in question.notions:
        return _BY_WASTE
    return _BY_UTILITY if _is_of_own_utility(question) else _BY_RANGE


def _is_of_own_utility(question: Question) -> bool:
    """Whether raising an agent's utility can never make an allocation fail the question."""
    notions = question.all_notions
    is_monotone = all(each.is_built_in and each.name in _OF_OWN_UTILITY for each in notions)
    return is_monotone and question.kind != "count"


def _range(program: Program, question: Question) -> str:
    """Return the sentences on worthless parts and goods that the claim rests on, if any."""
    sentences = [_RANGE] if _why_whole(question) == _BY_RANGE else []
    if 0 in _valuers(program.instance):
        if _sets_aside(program, question):
            fate = "is set aside"
        else:
            fate = "may go whole to any agent, or to nobody"
        sentences.append(f"A good that nobody values {fate}.")
    return "".join(f" {sentence}" for sentence in sentences)


def _sets_aside(program: Program, question: Question) -> bool:
    """Whether the checker leaves out goods that nobody values.

    Only a count must, where the question does. Any other claim is true with them too.
    """
    size = len(program.instance.agents), len(program.instance.goods)
    return question.kind == "count" and not question.problem(*size).hands_out_worthless


def _extent(question: Question) -> str:
    """Return the words after "allocation" in a claim that say how much it must hand out."""
    if question.pareto_optimal:
        return ""
    if question.discards:
        return f" that discards at most {counted(question.discards, 'good')}, in whole or in part,"
    return " of all valued goods"


def _discards(question: Question) -> int:
    """Return how many goods may be discarded: none, if the allocation must be Pareto optimal."""
    return 0 if question.pareto_optimal else question.discards


def _can_cut(program: Program, discards: int) -> bool:
    """Whether a good can be cut: between two dividers, or between one and the discards."""
    dividers = max(map(sum, zip(*program.instance.divisible, strict=True)), default=0)
    return dividers >= (1 if discards else 2)
