"""Counts of result rows, from which a run is summed up without reading any row.

A worker counts the rows of its shard, and stores the counts in the footer of the same file. So the
counts and the rows appear together or not at all, and adding up the footers of a run's sound files
counts each row once.
"""

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.store.schema import FAILED_STATUSES
from subdiv.checks.guarantees import NOTION_NAMES

VIOLATION = "violation"
_EXAMPLES_OF_A_KIND = 3
#: The notions that a footer has counted if it does not list them, as in some runs of subdiv 0.1.
_COUNTED_IF_UNLISTED = ("ef", "efxm", "efm", "ef1m", "non_wasteful")


@dataclass(frozen=True, order=True)
class Example:
    """A row worth showing: a violation, failed work, or the answer that none exists."""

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
class RowCounts:
    """How many of some result rows are of each kind, with a few sums and examples.

    `counts[kind]` is a number of rows. Footers store the kinds, so their names must not change:

    - "rows": all of them;
    - a status, such as "ok", or `VIOLATION`;
    - "judged": those with an allocation, and so with a verdict on each standard notion;
    - a standard notion, "guarantee_met" or "big_integers": those in which that column is true;
    - "met ID" and "unmet ID": the verdicts on any other notion;
    - "inexact": those with an inexact maximin share;
    - "pareto_asked", and of those "pareto_optimal" and "pareto_dominated";
    - "ratios" and "values": those that add to `ratio_sum` and to `value_sum`.
    """

    by_kind: Counter[str] = field(default_factory=Counter)
    #: The sum and the least of the column `mms_ratio`.
    ratio_sum: float = 0.0
    worst_ratio: float | None = None
    examples: list[Example] = field(default_factory=list)
    #: The sum of the column `value`.
    value_sum: float = 0.0

    def __getitem__(self, kind: str) -> int:
        return self.by_kind[kind]

    @property
    def failed(self) -> int:
        return sum(self[status] for status in FAILED_STATUSES)

    @property
    def pareto_decided(self) -> int:
        return self["pareto_optimal"] + self["pareto_dominated"]

    def uncounted(self, notion: str) -> int:
        """The rows with a verdict on a standard notion whose footers have no count of it."""
        return self[f"uncounted {notion}"]

    def met(self, notion: str) -> int:
        """The rows that meet a notion beside the standard six."""
        return self[f"met {notion}"]

    def decided(self, notion: str) -> int:
        """The rows that have a verdict on a notion beside the standard six."""
        return self.met(notion) + self[f"unmet {notion}"]

    def add(self, other: "RowCounts") -> None:
        """Include the rows that `other` has counted."""
        self.by_kind.update(other.by_kind)
        self.ratio_sum += other.ratio_sum
        self.value_sum += other.value_sum
        ratios = (self.worst_ratio, other.worst_ratio)
        self.worst_ratio = min((ratio for ratio in ratios if ratio is not None), default=None)
        if other.examples:
            self.examples = _first_of_each_kind(self.examples + other.examples)

    def to_json(self) -> dict[str, Any]:
        """The form that footers store."""
        return {
            "counts": {kind: rows for kind, rows in self.by_kind.items() if rows},
            "ratio_sum": self.ratio_sum,
            "worst_ratio": self.worst_ratio,
            "examples": [dataclasses.asdict(example) for example in self.examples],
            "value_sum": self.value_sum,
            "notions": list(NOTION_NAMES),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RowCounts":
        """The inverse of `to_json`."""
        by_kind = Counter(stored["counts"])
        for notion in NOTION_NAMES.keys() - stored.get("notions", _COUNTED_IF_UNLISTED):
            by_kind[f"uncounted {notion}"] = by_kind["judged"]
        return cls(
            by_kind=by_kind,
            ratio_sum=stored["ratio_sum"],
            worst_ratio=stored["worst_ratio"],
            examples=[Example(**example) for example in stored["examples"]],
            value_sum=stored.get("value_sum", 0.0),
        )


#: The counts for each pair of a cell's id and an algorithm's id.
CountsByPair = dict[tuple[str, str], RowCounts]


def add_counts(total: CountsByPair, more: CountsByPair) -> None:
    """Add `more` to `total`, in place."""
    for pair, counts in more.items():
        total.setdefault(pair, RowCounts()).add(counts)


def count_rows(
    results: pa.Table, notions: Collection[str] = (), metrics: Collection[str] = ()
) -> Iterator[tuple[str, RowCounts]]:
    """Count result rows, and yield each algorithm with its counts, perhaps in several parts.

    The text columns must be dictionary-encoded, as `pipeline.store.schema.coded` has them.
    """
    for batch in filter(len, results.to_batches()):
        masks = _masks_by_kind(batch, notions)
        stacked = np.stack(list(masks.values()))  # [kinds, bytes]
        ratios = batch["mms_ratio"].to_numpy(zero_copy_only=False)
        values = None if "value" in metrics else _values_of_questions(batch)
        for algorithm, is_chosen in _groups(batch["algorithm"]):
            totals = np.bitwise_count(stacked & np.packbits(is_chosen)).sum(axis=1).tolist()
            counts = RowCounts(Counter(dict(zip(masks, totals, strict=True))))
            counts.by_kind["rows"] = int(np.count_nonzero(is_chosen))

            known_ratios = ratios[is_chosen & ~np.isnan(ratios)]
            counts.by_kind["ratios"] = len(known_ratios)
            counts.ratio_sum = float(known_ratios.sum())
            if len(known_ratios):
                counts.worst_ratio = float(known_ratios.min())

            if values is not None:
                known_values = values[is_chosen & ~np.isnan(values)]
                counts.by_kind["values"] = len(known_values)
                counts.value_sum = float(known_values.sum())
            yield algorithm, counts


def _first_of_each_kind(examples: list[Example]) -> list[Example]:
    seen: Counter[str] = Counter()
    kept = []
    for example in sorted(examples):
        seen[example.kind] += 1
        if seen[example.kind] <= _EXAMPLES_OF_A_KIND:
            kept.append(example)
    return kept


def _values_of_questions(batch: pa.RecordBatch) -> np.ndarray | None:
    """The column `value`, with NaN for null. None if no row has a value."""
    if "value" not in batch.schema.names or batch["value"].null_count == len(batch):
        return None
    return np.asarray(batch["value"].to_numpy(zero_copy_only=False))


def _masks_by_kind(batch: pa.RecordBatch, notions: Collection[str]) -> dict[str, np.ndarray]:
    """For each kind of row, a mask with one bit for each row, packed eight to a byte."""
    masks = {status: np.packbits(rows) for status, rows in _groups(batch["status"])}
    for column in (*NOTION_NAMES, "guarantee_met", "big_integers"):
        masks[column] = _mask(batch[column], True)
    masks["judged"] = masks["ef"] | _mask(batch["ef"], False)
    masks["inexact"] = _mask(batch["mms_exact"], False)

    # Some algorithms fill `pareto_optimal` unasked. Counting those rows would bias the rate.
    is_asked = np.zeros_like(masks["judged"])
    for mode, rows in _groups(batch["pareto"]):
        if mode != "skip":
            is_asked |= np.packbits(rows)
    masks["pareto_asked"] = is_asked & masks["judged"]
    masks["pareto_optimal"] = is_asked & _mask(batch["pareto_optimal"], True)
    masks["pareto_dominated"] = is_asked & _mask(batch["pareto_optimal"], False)

    if "ok" in masks:
        masks[VIOLATION] = masks["ok"] & _mask(batch["guarantee_met"], False)
    for notion in notions:
        masks[f"met {notion}"] = _mask(batch[notion], True)
        masks[f"unmet {notion}"] = _mask(batch[notion], False)
    return masks


def _groups(column: pa.DictionaryArray) -> Iterator[tuple[str, np.ndarray]]:
    """Each text that occurs in a column, with a flag for each row that has it."""
    codes = column.indices.to_numpy()
    for code, text in enumerate(column.dictionary.to_pylist()):
        has_text = codes == code
        if has_text.any():
            yield text, has_text


def _mask(column: pa.BooleanArray, value: bool) -> np.ndarray:
    """The packed mask of the rows that have this value. A null is neither true nor false."""
    filled = column.fill_null(not value) if column.null_count else column
    return np.packbits(filled.to_numpy(zero_copy_only=False) == value)
