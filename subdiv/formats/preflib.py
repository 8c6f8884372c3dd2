"""Read PrefLib's `.cat`, in which voters sort alternatives into ordered categories.

Lines that start with "#" are the header. Each other line is a count of voters and their ballot,
with the best category first. Voters become agents and alternatives goods, each worth the score of
its category (see `categories`). In this example, two agents have the values 1, 1 and 0::

    # NUMBER ALTERNATIVES: 3
    # NUMBER CATEGORIES: 2
    2: {1,2},3
"""

import re
from fractions import Fraction

from subdiv.errors import InputError
from subdiv.formats.categories import category_scores
from subdiv.formats.limits import MAX_AGENTS, MAX_GOODS, check_count, check_size
from subdiv.formats.names import check_name, fold, quoted
from subdiv.formats.source import LoadedInstance, Source, at
from subdiv.model.instance import Instance
from subdiv.model.matrices import numbered

_CATEGORY = re.compile(r"\s*(?:\{(?P<several>[^{}]*)\}|(?P<one>[^{},\s]+))\s*(?:,|$)")
_MOST_CATEGORIES = 1000


def load(source: Source) -> LoadedInstance:
    header, ballots = _split(source)
    alternatives = _declared(header, "number alternatives", MAX_GOODS)
    categories = _declared(header, "number categories", _MOST_CATEGORIES)
    if not ballots:
        raise InputError("there is a header but no voter")
    labels = [
        header.get(f"category name {number}") or str(number) for number in range(1, categories + 1)
    ]
    with at("category scores"):
        scores = category_scores(source.category_scores, labels)
    values: list[list[Fraction]] = []
    for number, line in ballots:
        with at(f"row {number}"):
            count, colon, ballot = line.partition(":")
            if not colon:
                raise InputError("expected a count of voters, a colon and the categories")
            voters = _read_count(count, MAX_AGENTS, "count of voters")
            check_size(len(values) + voters, alternatives)
            values += [_read_ballot(ballot, scores, alternatives)] * voters
    if "number voters" in header and _declared(header, "number voters", MAX_AGENTS) != len(values):
        raise InputError(
            f"the header announces {header['number voters']} voters, but the rows hold "
            f"{len(values)}"
        )
    scored = zip(labels, scores, strict=True)
    scale = ", ".join(f"{quoted(label)} = {score}" for label, score in scored)
    source.note(f"categories are scored {scale}; an alternative that a voter leaves out is 0")
    goods = [
        check_name(header.get(f"alternative name {number}") or f"alternative {number}")
        for number in range(1, alternatives + 1)
    ]
    return LoadedInstance(
        Instance(values, agents=numbered("voter", len(values)), goods=goods),
        has_divisibility=False,
        layout="PrefLib categories",
    )


def _split(source: Source) -> tuple[dict[str, str], list[tuple[int, str]]]:
    """Return the entries of the header that matter, by folded key, and the numbered ballots."""
    header: dict[str, str] = {}
    ballots = []
    for number, line in source.read_lines():
        if not line.startswith("#"):
            ballots.append((number, line))
            check_count(len(ballots), MAX_AGENTS, "agents")
            continue
        key, _, value = (part.strip() for part in line[1:].partition(":"))
        is_used = fold(key).startswith(("number ", "category name ", "alternative name "))
        if is_used and header.setdefault(fold(key), value) != value:
            raise InputError(f"row {number}: {quoted(key)} is given twice")
    return header, ballots


def _declared(header: dict[str, str], key: str, limit: int) -> int:
    """Return a count that the header must give."""
    if key not in header:
        raise InputError(f"the header has no line `# {key.upper()}: ...`")
    with at(key.upper()):
        return _read_count(header[key], limit, "count")


def _read_count(text: str, limit: int, what: str) -> int:
    text = text.strip()
    if not (text.isascii() and text.isdigit() and len(text) < 20 and 1 <= int(text) <= limit):
        raise InputError(f"{quoted(text)} is not a valid {what}: the limits are 1 and {limit:,}")
    return int(text)


def _read_ballot(ballot: str, scores: list[Fraction], alternatives: int) -> list[Fraction]:
    """Return a voter's value for each alternative."""
    values: dict[int, Fraction] = {}
    position = 0
    for category, score in enumerate(scores, 1):
        with at(f"category {category}"):
            match = _CATEGORY.match(ballot, position)
            if not match:
                raise InputError(f"expected one of {len(scores)} categories, as {{1,2}}, 3 or {{}}")
            position = match.end()
            members = match["several"] or match["one"] or ""
            if not members.strip():
                continue
            for member in members.split(","):
                alternative = _read_count(member, alternatives, "alternative")
                if alternative in values:
                    raise InputError(f"alternative {alternative} is listed twice")
                values[alternative] = score
    if ballot[position:].strip():
        raise InputError(f"there are more than the {len(scores)} categories of the header")
    zero = Fraction(0)
    return [values.get(alternative, zero) for alternative in range(1, alternatives + 1)]
