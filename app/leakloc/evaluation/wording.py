"""The sentences, tables and number formats that the text and the page share."""

from __future__ import annotations

from typing import Any

from leakloc.evaluation.resolution import REASONS
from leakloc.inference.settings import BEYOND_RANGE

Figures = dict[str, Any]

NOTHING = "-"
ERROR_HEADINGS = ("position m", "of range", "flow L/s", "of range")
LABELS = {
    "linear": "linear estimate",
    "elm": "ELM",
    "likelihood": "likelihood",
    "refined": "as reported",
    "cross_check": "cross-check",
}
TOLD_THE_PIPE = ("linear", "elm", "likelihood")
RMSE_NOTE = (
    "The linear estimate, the ELM that corrects it and the likelihood are each told the pipe. `locate` reports the "
    "ELM's answer, which is scored where it ranks the right pipe first."
)


def number(value: float | None) -> str:
    """Three significant digits, written out."""
    if value is None:
        return NOTHING
    if abs(value) >= 99.95 or value == 0:
        return f"{value:,.0f}"
    return f"{value:#.3g}" if abs(value) >= 1e-4 else f"{value:.1e}"


def share(value: float | None, digits: int = 0) -> str:
    return NOTHING if value is None else f"{100 * value:.{digits}f} %"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: list[str], most: int, count: int | None = None) -> str:
    rest = (count or len(names)) - len(names[:most])
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest else "")


def error_cells(errors: Figures) -> list[str]:
    def of_range(value: float | None) -> str:
        return f"{value:.4f}" if value is not None and value >= 1e-4 else number(value)

    position, flow = of_range(errors["position_nrmse"]), of_range(errors["flow_nrmse"])
    return [number(errors["position_m"]), position, number(errors["flow_lps"]), flow]


def groups(figures: Figures) -> list[tuple[str, Figures]]:
    every, determined = figures["all"], figures["determined"]
    named = [(f"All {counted(every['pipes'], 'pipe')}", every), (f"{determined['pipes']:,} determined", determined)]
    return named if determined["leaks"] else named[:1]


def elm_gain(figures: Figures) -> str:
    """The ELM's errors beside those of the two other estimates."""
    group = figures["all"]

    def ratio(quantity: str, other: str) -> str:
        own, theirs = group["elm"][quantity], group[other][quantity]
        return number(own / theirs) if theirs else NOTHING

    return (
        f"The ELM's RMSE is {ratio('position_m', 'linear')} times the linear estimate's in position and "
        f"{ratio('flow_lps', 'linear')} times in flow; {ratio('position_m', 'likelihood')} and "
        f"{ratio('flow_lps', 'likelihood')} times the likelihood's."
    )


def method(figures: Figures) -> str:
    model, cases = figures["model"], figures["cases"]
    where = f"{'a random sample of ' * cases['sampled']}{counted(cases['pipes'], 'pipe')}"
    text = (
        f"All figures are simulated: {counted(cases['leaks'], 'leak')} on {where}, off the training grid, and "
        f"{counted(cases['leak_free'], 'leak-free reading')}, each a single snapshot. "
    )
    if model["exact"]:
        text += f"They come from the model itself, {'with the declared' if cases['noise'] else 'with no'} sensor noise."
    else:
        source = "the reference showed" if model["reference_rows"] else "is assumed without a reference"
        levels = " to ".join(dict.fromkeys(f"{level:.2f}" for level in cases["demand_levels"]))
        text += (
            f"Demand is {levels} times the model's, bores and demands differ from it, "
            f"and noise and offsets are what {source}."
        )
    if not cases["thorough"]:
        text += " As the network is very large, each case's pumps and valves were taken as known."
    if cases["left_out"]:
        text += f" Left out, as EPANET could not solve them with pressure at the leak: {cases['left_out']:,}."
    return text


def undetermined(figures: Figures) -> list[tuple[str, list[str]]]:
    """Each reason that applies, with its pipes."""
    pipes = {key: [row["pipe"] for row in figures["pipes"] if row["undetermined"] == key] for key in REASONS}
    return [(REASONS[key], names) for key, names in pipes.items() if names]


def look_alikes(figures: Figures) -> list[Figures]:
    """The rows of the pipes that have any, the most confusable first."""
    return sorted((row for row in figures["pipes"] if row["alike"]), key=lambda row: -row["alike_count"])


def smallest_leak(field: Figures) -> str:
    smallest = field["smallest_leak_lps"]
    places = (("best", "on the best pipe"), ("median", "on the median one"), ("worst", "on the worst"))
    parts = [f"{number(smallest[key])} L/s {place}" for key, place in places if smallest[key] is not None]
    sentences = [f"The smallest leak that 9 readings in 10 reveal: {', '.join(parts)}."] if parts else []
    if hidden := smallest["undetectable_pipes"]:
        sentences.append(
            f"On {counted(hidden, 'pipe')}, one reading does not reliably reveal a leak even of "
            f"{BEYOND_RANGE:g} times the largest trained size."
        )
    return " ".join(sentences)
