"""Draw the picture of docs/concepts.md: `python -m docs.tools.draw_estate`."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import subdiv

DOCS = Path(__file__).parents[1]
_CAN_DIVIDE = "#9ecae1"
_CANNOT = "#fdc086"


def draw(estate: subdiv.Instance) -> Figure:
    """Each agent's best split into bundles, and the maximin share that it gives her."""
    figure = Figure((7.2, 3.4), layout="constrained")
    for agent, axes in enumerate(figure.subplots(len(estate.agents), sharex=True)):
        _draw_split(axes, estate, agent)
    figure.axes[-1].set_xlabel("worth to that heir")
    return figure


def _draw_split(axes: Axes, estate: subdiv.Instance, agent: int) -> None:
    """One stacked bar for each bundle of her maximin partition, with a block for each good."""
    share = subdiv.maximin_share(estate, agent)
    view = list(zip(estate.goods, estate.values[agent], estate.divisible[agent], strict=True))
    for position, bundle in enumerate(share.partition):
        left = 0.0
        for (good, value, can_divide), part in zip(view, bundle, strict=True):
            if part:
                width = float(part * value)
                colour = _CAN_DIVIDE if can_divide else _CANNOT
                bar = axes.barh(position, width, 0.85, left, color=colour, edgecolor="white", lw=2)
                name = good if part == 1 else f"{part} of {good}"
                axes.bar_label(bar, [f"{name}\n{part * value}"], label_type="center", fontsize=9)
                left += width
    axes.axvline(float(share.lower), color="black", linestyle="--", linewidth=1)
    divides = " and ".join(f"the {good}" for good, _, can_divide in view if can_divide) or "nothing"
    title = f"{estate.agents[agent]} can divide {divides}: the maximin share is {share.lower}"
    axes.set_title(title, loc="left", fontsize=10)
    positions = range(len(share.partition))
    axes.set_yticks(positions, [f"bundle {position + 1}" for position in positions])
    axes.invert_yaxis()
    axes.tick_params(left=False)
    axes.spines[["left", "top", "right"]].set_visible(False)


if __name__ == "__main__":
    figure = draw(subdiv.read_instance(DOCS.parent / "examples/estate.csv"))
    figure.savefig(DOCS / "estate.png", dpi=150, metadata={"Software": None})
