"""Write a notion's recorded formulas as a function, for when its source cannot stand alone.

subdiv calls each notion once with symbolic arguments, and records what it asks as formulas (see
`subdiv.notions.formulas`). Written out, one reads like ``me.value(mine) - me.value(theirs) >= 0``.
A referee must then trust the recording, so the checker's last line names it.
"""

from subdiv.model.instance import Instance
from subdiv.notions.catalogue import Notion
from subdiv.notions.formulas import (
    ALL_REGIONS,
    EVERYTHING,
    MINE,
    REST,
    THEIRS,
    AllOf,
    BundleShape,
    Comparison,
    Flag,
    Formula,
    Sum,
    Word,
)
from subdiv.referee.own_code import FRACTION_IMPORT, OwnCode

#: The code of the bundle that takes these regions of every good.
_BUNDLES = {
    0: "mine.among([])",
    MINE: "mine",
    THEIRS: "theirs",
    MINE | THEIRS: "(mine | theirs)",
    REST: "(~(mine | theirs))",
    MINE | REST: "(~theirs)",
    THEIRS | REST: "(~mine)",
    ALL_REGIONS: "(mine | ~mine)",
}


def as_recorded(notion: Notion, instance: Instance, unknown_alpha: bool) -> OwnCode:
    """Write the notion for an instance of this size. If `unknown_alpha`, it takes `alpha` too."""
    size = len(instance.agents), len(instance.goods)
    conditions = notion.conditions(*size, unknown_alpha=unknown_alpha)
    arguments = ["me", "mine"]
    if conditions.is_pairwise:
        arguments += ["theirs", "other"]
    if unknown_alpha:
        arguments.append("alpha")
    name = f"recorded_{notion.name}"
    lines = [FRACTION_IMPORT, "", "", f"def {name}({', '.join(arguments)}):"]
    if len(conditions.formulas) == 1:
        lines.append(f"    return {_formula(conditions.formulas[0])}")
    else:
        for pair, formula in conditions.by_pair():
            who = f"me.index == {pair[0]}"
            if conditions.is_pairwise:
                who += f" and other.index == {pair[1]}"
            lines += [f"    if {who}:", f"        return {_formula(formula)}"]
    return OwnCode(name, "\n".join(lines))


def _formula(formula: Formula) -> str:
    if isinstance(formula, Flag):
        return _word(formula.word) if formula.is_positive else f"~{_word(formula.word)}"
    if isinstance(formula, Comparison):
        total = _sum(formula.terms)
        if formula.alpha_terms:
            total += f" + alpha * ({_sum(formula.alpha_terms)})"
        return f"{total} {'>' if formula.is_strict else '>='} 0"
    symbol, empty = (" & ", "True") if isinstance(formula, AllOf) else (" | ", "False")
    return symbol.join(f"({_formula(part)})" for part in formula.parts) or empty


def _sum(terms: Sum) -> str:
    texts = []
    for factor, word in terms:
        pieces = [_word(word)] if word else []
        if abs(factor) != 1 or not word:
            pieces.insert(0, str(abs(factor)) if factor.denominator == 1 else repr(abs(factor)))
        texts.append(f"{'-' if factor < 0 else '+'} {' * '.join(pieces)}")
    return " ".join(texts).removeprefix("+ ") or "0"


def _word(word: Word) -> str:
    reader = "other" if word.by_other else "me"
    bundle = _bundle(word.bundle)
    if word.name == "mms":
        return f"{reader}.mms"
    if word.name == "value" and word.bundle == EVERYTHING:
        return f"{reader}.total"
    if word.name == "worst_with_zeros":
        return f"{reader}.worst({bundle}, {word.k}, zeros=True)"
    if word.name in ("best", "worst", "maximin"):
        return f"{reader}.{word.name}({bundle}, {word.k})"
    return f"{reader}.{word.name}({bundle})"


def _bundle(selection: BundleShape) -> str:
    """Write a bundle. One that treats some goods apart is a union of `among(...)` terms."""
    if not selection.exceptions:
        return _BUNDLES[selection.regions]
    goods: dict[int, list[int]] = {}
    for good, regions in selection.exceptions:
        goods.setdefault(regions, []).append(good)
    parts = [f"{_BUNDLES[regions]}.among({listed})" for regions, listed in goods.items()]
    if selection.regions:
        listed = [good for good, _ in selection.exceptions]
        others = f"g for g in me.goods if g not in {listed}"
        parts.append(f"{_BUNDLES[selection.regions]}.among({others})")
    return " | ".join(parts)
