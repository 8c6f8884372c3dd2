"""HTML tables, which Jupyter shows in place of an object's `repr`."""

from collections.abc import Callable, Sequence

_MOST_SHOWN = 40
_GAP = "\N{HORIZONTAL ELLIPSIS}"


def html_table(
    rows: Sequence[str], columns: Sequence[str], cell: Callable[[int, int], str], caption: str = ""
) -> str:
    """A table with these headings. Only the first rows and columns of a large one are shown."""
    width = min(len(columns), _MOST_SHOWN)
    gap = [_GAP] if len(columns) > width else []
    lines = [_row("", [*columns[:width], *gap], "th")]
    for row, name in enumerate(rows[:_MOST_SHOWN]):
        lines.append(_row(name, [cell(row, column) for column in range(width)] + gap, "td"))
    if len(rows) > _MOST_SHOWN:
        lines.append(_row(_GAP, [], "td"))
    below = f"<p>{_escape(caption)}</p>" if caption else ""
    return f"<table><thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>{below}"


def _row(heading: str, cells: Sequence[str], tag: str) -> str:
    rest = "".join(f"<{tag}>{_escape(cell)}</{tag}>" for cell in cells)
    return f"<tr><th>{_escape(heading)}</th>{rest}</tr>"


def _escape(text: str) -> str:
    from html import escape  # imported late, as `subdiv solve` should start quickly

    return escape(text)
