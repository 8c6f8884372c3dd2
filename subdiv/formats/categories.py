"""Turn ordered categories into values: those of PrefLib, and bids such as yes, maybe and no.

Categories have an order but no worth. So the user gives scores, in order or by name, or else the
worst category is worth 0 and each better one 1 more.

>>> [int(score) for score in category_scores(None, ["Yes", "Maybe", "No"])]
[2, 1, 0]
>>> [int(score) for score in category_scores("no=0, yes=5, maybe=1", ["Yes", "Maybe", "No"])]
[5, 1, 0]
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from subdiv.errors import InputError
from subdiv.formats.names import fold, listed, quoted
from subdiv.formats.source import Source, at
from subdiv.model.numbers import to_fraction

#: What reviewers bid, from the lowest up. A conflict of interest counts as a no.
_BID_WORDS = (
    "no, conflict, coi, not willing, unwilling, nein, non, não, нет",
    "no answer, no response, no bid, neutral",
    "maybe, in a pinch, if need be, vielleicht, peut-être, quizás, tal vez, talvez, forse",
    "yes, willing, ja, oui, sí, si, sì, sim, да",
    "eager",
)
#: The level of each word, which is its index above.
_BID_LEVELS = {word: level for level, words in enumerate(_BID_WORDS) for word in words.split(", ")}


def is_bid(cell: str) -> bool:
    """Whether the cell is a word such as yes, maybe or no."""
    return len(cell) < 20 and not cell.isdigit() and fold(cell) in _BID_LEVELS


def category_scores(given: object, labels: list[str]) -> list[Fraction]:
    """Return a score for each of the labels, which are best first. `given` is the user's option."""
    if given is None:
        if len(labels) < 2:
            return [Fraction(1)]  # a lone category would otherwise be worthless
        return [Fraction(score) for score in reversed(range(len(labels)))]
    by_name = _scores_by_name(given)
    if by_name is not None:
        if sorted(by_name) != sorted(map(fold, labels)):
            raise InputError(f"give one for each of {listed(labels, 20)}, and no other")
        return [by_name[fold(label)] for label in labels]
    items = _split_items(given) if isinstance(given, str) else given
    scores = [to_fraction(item) for item in items] if isinstance(items, Iterable) else []
    if len(scores) != len(labels):
        raise InputError(f"give {len(labels)} numbers, for {listed(labels, 20)}")
    return scores


def score_words(cells: list[str], source: Source) -> dict[str, Fraction]:
    """Return the score of each folded word of a table, with a note.

    The result is empty if no word is a bid and the user scores none by name.
    """
    words = list(dict.fromkeys(map(fold, cells)))
    with at("category scores"):
        scores = _scores_by_name(source.category_scores)
        if not words:
            return {}
        if scores is None:
            if not any(word in _BID_LEVELS for word in words):
                return {}
            scores = _score_bids(words, source.category_scores)
        if missing := [word for word in words if word not in scores]:
            raise InputError(f"give a score for {listed(missing)} too")
    scale = ", ".join(f"{quoted(word)} = {score}" for word, score in scores.items())
    source.note(f"words are scored {scale}; --category-scores gives other scores")
    return scores


def _score_bids(words: list[str], given: object) -> dict[str, Fraction]:
    """Score bids, best first, with a category for each level that occurs."""
    if unknown := [word for word in words if word not in _BID_LEVELS]:
        raise InputError(f"{listed(unknown)}: not a known bid, so give each word's score by name")
    # A no and a yes always count as categories, though nobody may have bid them.
    levels = sorted({_BID_LEVELS[word] for word in (*words, "no", "yes")}, reverse=True)
    labels = [_BID_WORDS[level].split(",")[0] for level in levels]
    score_of_level = dict(zip(levels, category_scores(given, labels), strict=True))
    best_first = sorted(words, key=lambda word: _BID_LEVELS[word], reverse=True)
    return {word: score_of_level[_BID_LEVELS[word]] for word in best_first}


def _scores_by_name(given: object) -> dict[str, Fraction] | None:
    """Read a mapping, or a text such as "yes=5,no=0". Return None for anything else."""
    if isinstance(given, str):
        items = _split_items(given)
        if not all("=" in item for item in items):
            return None
        given = dict(item.rsplit("=", 1) for item in items)
    if not isinstance(given, Mapping):
        return None
    return {fold(str(label)): to_fraction(score) for label, score in given.items()}


def _split_items(text: str) -> list[str]:
    return text.strip("[] ").split(",")
