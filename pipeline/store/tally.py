"""Small running totals of result rows. They let a driver summarise a run without reading rows."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.store.schema import FAILED_STATUSES
from subdiv.checks.notions import NOTION_NAMES

VIOLATION = "violation"
_EXAMPLES_OF_A_KIND = 3
#: What a footer has counted if it does not say. The first release wrote such footers.
_FIRST_COUNTED = ("ef", "efxm", "efm", "ef1m", "non_wasteful")


@dataclass(frozen=True, order=True)
class Example:
    """A row worth showing: a violation, failed work or a "no"."""

    cell: str
    index: int
    algorithm: str
    #: `VIOLATION`, or the row's status.
    kind: str
    message: str
    #: The instance as lines of text, and the name of its file in the run. Either may be empty.
    instance: str = ""
    file: str = ""

    @property
    def is_failure(self) -> bool:
        return self.kind == VIOLATION or self.kind in FAILED_STATUSES


@dataclass
class Tally:
    """The totals of some result rows, with a few examples."""

    #: Rows in all ("rows"), with each status, with each flag set, and with a ratio ("ratios").
    counts: Counter[str] = field(default_factory=Counter)
    ratio_sum: float = 0.0
    worst_ratio: float | None = None
    examples: list[Example] = field(default_factory=list)
    #: Of the column `value`, in the rows that have one ("values").
    value_sum: float = 0.0

    @property
    def failed(self) -> int:
        return sum(self.counts[status] for status in FAILED_STATUSES)

    def uncounted(self, notion: str) -> int:
        """Rows with a verdict on `notion` whose footers have no count of it."""
        return self.counts[f"uncounted {notion}"]

    def verdicts(self, notion: str) -> tuple[int, int]:
        """For a notion beside the standard six: the rows that meet it, and those with a verdict."""
        met = self.counts[f"met {notion}"]
        return met, met + self.counts[f"unmet {notion}"]

    def add(self, other: "Tally") -> None:
        """Include the rows of another tally."""
        self.counts.update(other.counts)
        self.ratio_sum += other.ratio_sum
        self.value_sum += other.value_sum
        ratios = (self.worst_ratio, other.worst_ratio)
        self.worst_ratio = min((ratio for ratio in ratios if ratio is not None), default=None)
        if other.examples:
            self.examples = _first_of_each_kind(self.examples + other.examples)

    def to_json(self) -> dict[str, Any]:
        """The form that footers store. Counts of 0 are left out."""
        examples = [dataclasses.asdict(example) for example in self.examples]
        counts = dict(+self.counts)
        return vars(self) | {"counts": counts, "examples": examples, "notions": [*NOTION_NAMES]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        """The inverse of `to_json`."""
        examples = [Example(**example) for example in stored["examples"]]
        counts = Counter(stored["counts"])
        for notion in NOTION_NAMES.keys() - stored.get("notions", _FIRST_COUNTED):
            counts[f"uncounted {notion}"] = counts["judged"]
        value_sum = stored.get("value_sum", 0.0)
        return cls(counts, stored["ratio_sum"], stored["worst_ratio"], examples, value_sum)


#: A tally for each cell and algorithm.
Tallies = dict[tuple[str, str], Tally]


def add_tallies(total: Tallies, more: Tallies) -> None:
    """Add `more` to `total`, in place."""
    for key, tally in more.items():
        total.setdefault(key, Tally()).add(tally)


def _first_of_each_kind(examples: list[Example]) -> list[Example]:
    seen: Counter[str] = Counter()
    kept = []
    for example in sorted(examples):
        seen[example.kind] += 1
        if seen[example.kind] <= _EXAMPLES_OF_A_KIND:
            kept.append(example)
    return kept


def tally_rows(
    results: pa.Table, notions: Collection[str] = (), metrics: Collection[str] = ()
) -> Iterator[tuple[str, Tally]]:
    """Tally result rows whose text is coded. An algorithm may come more than once."""
    for batch in filter(len, results.to_batches()):
        bits = _bits(batch)
        for notion in notions:
            bits[f"met {notion}"] = _where(batch[notion], True)
            bits[f"unmet {notion}"] = _where(batch[notion], False)
        values = None if "value" in metrics else _values(batch)
        stacked = np.stack(list(bits.values()))
        ratios = batch["mms_ratio"].to_numpy(zero_copy_only=False)
        for name, is_chosen in _groups(batch["algorithm"]):
            counts = np.bitwise_count(stacked & np.packbits(is_chosen)).sum(axis=1).tolist()
            known = ratios[is_chosen & ~np.isnan(ratios)]
            tally = Tally(Counter(dict(zip(bits, counts, strict=True))), float(known.sum()))
            tally.counts.update(rows=int(np.count_nonzero(is_chosen)), ratios=len(known))
            tally.worst_ratio = float(known.min()) if len(known) else None
            if values is not None:
                known = values[is_chosen & ~np.isnan(values)]
                tally.counts["values"], tally.value_sum = len(known), float(known.sum())
            yield name, tally


def _values(batch: pa.RecordBatch) -> np.ndarray | None:
    """The questions' numbers, with NaN for null. None if no row has one."""
    if "value" not in batch.schema.names or batch["value"].null_count == len(batch):
        return None
    return np.asarray(batch["value"].to_numpy(zero_copy_only=False))


def _bits(batch: pa.RecordBatch) -> dict[str, np.ndarray]:
    """A bit for each row, for each thing that is counted."""
    bits = {status: np.packbits(rows) for status, rows in _groups(batch["status"])}
    bits |= {
        flag: _where(batch[flag], True) for flag in (*NOTION_NAMES, "guarantee_met", "big_integers")
    }
    bits["judged"] = bits["ef"] | _where(batch["ef"], False)
    bits["inexact"] = _where(batch["mms_exact"], False)
    # Only where it was asked for: an algorithm that proves it fills the column in any case.
    is_asked = np.zeros_like(bits["judged"])
    for mode, rows in _groups(batch["pareto"]):
        is_asked |= np.packbits(rows & (mode != "skip"))
    bits["pareto_asked"] = is_asked & bits["judged"]
    bits["pareto_optimal"] = is_asked & _where(batch["pareto_optimal"], True)
    bits["pareto_dominated"] = is_asked & _where(batch["pareto_optimal"], False)
    if "ok" in bits:
        bits[VIOLATION] = bits["ok"] & _where(batch["guarantee_met"], False)
    return bits


def _groups(column: pa.DictionaryArray) -> Iterator[tuple[str, np.ndarray]]:
    codes = column.indices.to_numpy()
    for code, name in enumerate(column.dictionary.to_pylist()):
        if (is_chosen := codes == code).any():
            yield name, is_chosen


def _where(column: pa.BooleanArray, value: bool) -> np.ndarray:
    filled = column.fill_null(not value) if column.null_count else column
    return np.packbits(filled.to_numpy(zero_copy_only=False) == value)
