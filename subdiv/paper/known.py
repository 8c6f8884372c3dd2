"""Extreme instances from beyond the paper, which `subdiv verify` recomputes.

To add one, list it in `KNOWN_INSTANCES`. A new kind of claim also needs a line in
`claims.MEASURES`.
"""

from dataclasses import dataclass

from subdiv.model.instance import Instance


@dataclass(frozen=True)
class KnownInstance:
    """An instance, what is claimed about it, and who found it."""

    #: A short name for the table of claims.
    source: str
    credit: str
    #: One line for each agent. A `d` after a value marks a good that she can divide.
    table: str
    #: The claimed result for each statement, which is a key of `claims.MEASURES`.
    claims: dict[str, str]
    #: How often the table stands side by side. Each copy's agents value the others' goods at 0.
    copies: int = 1
    #: How many agents are added, each with one good. She values only that, and nobody else does.
    bystanders: int = 0

    def instance(self) -> Instance:
        table = [line.split() for line in self.table.strip().splitlines()]
        zeros = ["0"] * len(table[0])
        rows = [
            zeros * copy + row + zeros * (self.copies - 1 - copy)
            for copy in range(self.copies)
            for row in table
        ]
        for _ in range(self.bystanders):
            bystander = ["0"] * len(rows[0]) + ["1"]
            for row in rows:
                row.append("0")
            rows.append(bystander)
        values = [[cell.removesuffix("d") for cell in row] for row in rows]
        return Instance(values, [[cell.endswith("d") for cell in row] for row in rows])


_EF1M_AGAINST_PARETO = """
    2d 2d 3  2  3  2
    0  0  2d 3  2d 3
    0  1  0  1  1  1
    3  3  0  2d 0  2d
    """
_NO_EF1M_AND_PARETO = {"EF1M and Pareto optimal exists": "no"}

KNOWN_INSTANCES = (
    KnownInstance(
        "Feige, Sapir and Tauber",
        "A Tight Negative Example for MMS Fair Allocations (arXiv 2104.04977). "
        "Three agents and nine indivisible goods.",
        """
        1 16 23 26 4 10 12 19 9
        1 16 22 26 4  9 13 20 9
        1 15 23 25 4 10 13 20 9
        """,
        {"maximin shares": "40 40 40", "best MMS ratio": "39/40"},
    ),
    KnownInstance(
        "Ezra and Garbuz",
        "Improved Impossibility Bounds for Maximin Share Allocations (arXiv 2609.15085), known "
        "to us at second hand. Four agents and eleven indivisible goods.",
        """
        1 17 3 10 1 10 7 7 7 3 18
        1 17 3 10 1 10 7 7 7 3 18
        1 14 5 10 1  9 6 7 7 5 19
        1 14 5 10 1  9 6 7 7 5 19
        """,
        {"maximin shares": "21 21 21 21", "best MMS ratio": "20/21"},
    ),
    KnownInstance(
        "Gölz",
        "arXiv 2609.08954, known to us at second hand. Three agents and nine indivisible goods.",
        """
        1  3  4  5  8 14 16 18 23
        10 2 15  6  8 22 31 30 32
        14 2 22 13 15 27 42 38 48
        """,
        {"best PMMS ratio": "78/79"},
    ),
    KnownInstance(
        "Mahabadi et al.",
        "arXiv 2610.29201, known to us at second hand. Four agents and eight indivisible goods.",
        """
        7 6 3 3 1 1 2 1
        6 7 1 3 3 1 1 2
        7 6 1 1 3 3 2 1
        6 7 3 1 1 3 1 2
        """,
        {"EFX allocations": "168", "EFX and Pareto optimal exists": "no"},
    ),
    *(
        KnownInstance(
            f"{copies} copies of Theorem 4.4",
            "its instance for two agents, with each pair valuing the others' goods at 0.",
            """
            7 2d 6
            7 6  2d
            """,
            {"fewest discards for EFM": str(copies), "fewest discards for EFXM": str(copies)},
            copies,
        )
        for copies in (2, 3)
    ),
    KnownInstance(
        "Two discards for EFXM",
        "found by annealing. Four agents and six goods, with no value of 0.",
        """
        21  15  18 12  12d 12
        16  17  23 23  7   20d
        28  22d 8d 29  24  18
        29d 7   30 24d 7   17
        """,
        {"fewest discards for EFXM": "2"},
    ),
    KnownInstance(
        "Two discards for EFM",
        "found by subdiv search. Four agents and six goods, with no value of 0.",
        """
        3  3  2  3  2d 2d
        4  4  3  2d 3  3
        2d 2d 3  2  3  3
        2  2  3d 2  4  4
        """,
        {"fewest discards for EFM": "2"},
    ),
    KnownInstance(
        "EF1M against Pareto",
        "found by subdiv search. Four agents and six goods, with one divider each.",
        _EF1M_AGAINST_PARETO,
        {"EF1M allocations": "404"} | _NO_EF1M_AND_PARETO,
    ),
    KnownInstance(
        "The same without zeros",
        "each 0 of that instance is replaced by 1.",
        _EF1M_AGAINST_PARETO.replace("0", "1"),
        {"EF1M allocations": "544"} | _NO_EF1M_AND_PARETO,
    ),
    *(
        KnownInstance(
            f"The same for n = {4 + added}",
            "each further agent has one good that only she values, and values nothing else.",
            _EF1M_AGAINST_PARETO,
            _NO_EF1M_AND_PARETO,
            bystanders=added,
        )
        for added in (1, 4)
    ),
    KnownInstance(
        "The same with close values",
        "each 2 of the first instance is replaced by 1000, and each 3 by 1001.",
        _EF1M_AGAINST_PARETO.replace("2", "1000").replace("3", "1001"),
        {"best alpha for EF1M with Pareto": "1001/2000"},
    ),
    KnownInstance(
        "Three agents without zeros",
        "found by subdiv search, with a 0 in place of its 1.",
        """
        2d 7d 4  4  2d 4
        1  7  3d 3d 4  2d
        8  15 2  7  7  7
        """,
        {"EF1M allocations": "63"} | _NO_EF1M_AND_PARETO,
    ),
    KnownInstance(
        "Five agents without zeros",
        "found by adding a random agent and good to the instance without zeros.",
        """
        2d 2d 3  2  3  2  2
        1  1  2d 3  2d 3  1
        1  1  1  1  1  1  1
        3  3  1  2d 1  2d 2d
        1  1  1  1  1  2  2
        """,
        {"EF1M allocations": "5172", "of these, Pareto optimal": "0"},
    ),
    KnownInstance(
        "Six agents without zeros",
        "found by adding an agent and a good to that with five, and varying their values.",
        """
        2d 2d 3  2  3  2  2  3
        1  1  2d 3  2d 3  1  2
        1  1  1  1  1  1  1  1
        3  3  1  2d 1  2d 2d 3d
        1  1  1  1  1  2  2  3
        2  2  1  3  2  1  3  2
        """,
        {"EF1M allocations": "26866", "of these, Pareto optimal": "0"},
    ),
    KnownInstance(
        "mms_polished, n = 4",
        "found by subdiv search.",
        """
        1 2 3d 4
        0 1 0  1d
        0 0 1  1d
        0 0 0  1d
        """,
        {"MMS ratio of mms_polished": "1/2"},
    ),
    KnownInstance(
        "mms_polished, n = 5",
        "found by subdiv search.",
        """
        0 1d 1  0
        0 0  0  0
        1 5  5d 6
        0 0  0  1d
        0 1d 1  1
        """,
        {"MMS ratio of mms_polished": "1/2"},
    ),
    KnownInstance(
        "mms_polished, n = 6",
        "found by subdiv search.",
        """
        0  0  1d 0  0
        1  1d 1  1  1
        1d 0  0  1  0
        2  0  1  1d 0
        2  1d 1  4d 2
        0  0  0  0  1d
        """,
        {"MMS ratio of mms_polished": "1/2"},
    ),
)
