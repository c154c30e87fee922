"""Draw evidence into a file."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from leakloc.files import open_whole, picture_format


def save_plots(title: str, plots: Sequence[Mapping[str, Any]], path: str | os.PathLike[str]) -> None:
    """Draw plots, as `Plot.to_dict` gives them, one below the other."""
    from matplotlib.figure import Figure

    picture_format(path)
    figure = Figure(figsize=(9, 0.6 + 3 * len(plots)), layout="constrained")
    figure.suptitle(textwrap.fill(title, 100), fontsize=11)
    for row, plot in enumerate(plots, start=1):
        axes = figure.add_subplot(len(plots), 1, row, xlabel=plot["x_label"], ylabel=plot["y_label"])
        axes.set_title(plot["title"], fontsize=10, loc="left")
        for series in plot["series"]:
            axes.plot(series["x"], series["y"], "o" if series["points"] else "-", ms=3, lw=1.2, label=series["name"])
        for mark in plot["marks"]:
            axes.axvline(mark["x"], color="0.4", lw=0.8, ls="--")
            axes.annotate(
                mark["label"], (mark["x"], 0.03), xycoords=("data", "axes fraction"), xytext=(3, 0),
                textcoords="offset points", rotation=90, fontsize=8,
            )  # fmt: skip
        axes.grid(alpha=0.25)
        axes.legend(fontsize=8)
    with open_whole(Path(path)) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)
