"""How large an input may be, so that a huge file is refused and does not hang the reader.

Each limit is checked before the work that it guards. `docs/formats.md` lists them for users.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

from subdiv.errors import InputError
from subdiv.model.numbers import MAX_DIGITS

MAX_FILE_BYTES = 64 * 2**20
MAX_UNZIPPED_BYTES = 128 * 2**20
MAX_ARRAY_BYTES = 2 * 2**30
MAX_NESTING = 32
TOO_DEEP = f"lists and maps are nested deeper than the limit of {MAX_NESTING}"
MAX_AGENTS = 10_000
MAX_GOODS = 100_000
MAX_CELLS = 5_000_000
MAX_ROWS = 2**20  # as in a spreadsheet
#: Entries that YAML aliases may add by repeating what was written once.
MAX_ALIASED = 1_000_000
MAX_NAME_LENGTH = 1000
MAX_DENOMINATOR_DIGITS = 2 * MAX_DIGITS
#: Each exact cut adds digits to the next, so the shares that `solve` writes need more than values.
MAX_SHARE_DIGITS = 20_000


def check_size(agents: int, goods: int) -> None:
    check_count(agents, MAX_AGENTS, "agents")
    check_count(goods, MAX_GOODS, "goods")
    check_count(agents * goods, MAX_CELLS, "cells (agents times goods)")


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too many {what}: the limit is {limit:,}")


def check_denominators(
    fractions: Iterable[Fraction], what: str, digits: int = MAX_DENOMINATOR_DIGITS
) -> None:
    """Refuse fractions whose common denominator has more than `digits` digits.

    Short fractions with unrelated denominators can add up to an enormous one.
    """
    common = 1
    for denominator in {fraction.denominator for fraction in fractions}:
        common = math.lcm(common, denominator)
        # A digit takes over three bits, so the first test mostly spares computing the power.
        if common.bit_length() > 3 * digits and common >= 10**digits:
            raise InputError(
                f"{what} have a common denominator past the limit of {digits:,} digits: round them"
            )
