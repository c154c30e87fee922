"""The report for a terminal."""

from __future__ import annotations

import textwrap

from leakloc.evaluation import wording
from leakloc.evaluation.wording import Figures, counted, listed, number, share

WIDTH = 100
MOST_NAMES, MOST_PIPES = 6, 3


def render_text(figures: Figures) -> str:
    model = figures["model"]
    blocks = [
        [f"RMSE report of {model['name']}, version {model['version']}", _fill(wording.method(figures))],
        _pipe_accuracy(figures),
        _errors(figures),
        _verdicts(figures),
        _limits(figures),
        _worst_pipes(figures),
        ["`leakloc report DIR --html FILE` adds plots and a row for every pipe."],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _pipe_accuracy(figures: Figures) -> list[str]:
    rows = [
        [name, share(group["top1"], 1), share(group["top5"], 1), number(group["distance_m"])]
        for name, group in wording.groups(figures)
    ]
    return _table([["Pipe accuracy", "first", "in the first five", "mean miss m"], *rows])


def _errors(figures: Figures) -> list[str]:
    rows = [
        [f"{name}, {wording.LABELS[key]}", f"{group[key]['leaks']:,}", *wording.error_cells(group[key])]
        for name, group in wording.groups(figures)
        for key in (*wording.TOLD_THE_PIPE, "refined")
    ]
    return [
        *_table([["RMSE", "leaks", *wording.ERROR_HEADINGS], *rows]),
        _fill(f"{wording.RMSE_NOTE} {wording.elm_gain(figures)}"),
    ]


def _verdicts(figures: Figures) -> list[str]:
    lines = [
        f"Detected: {share(figures['all']['detected'], 1)} of leaks. "
        f"False alarms: {share(figures['false_alarms'], 1)} of leak-free readings."
    ]
    if field := figures["field"]:
        lines.append(
            f"The 90 % search area holds {share(field['area_coverage'])} of leaks, in {number(field['area_pipes'])} "
            f"pipes or {number(field['area_m'])} m on average."
        )
        if field["intervals"]:
            lines.append(
                f"The 90 % intervals hold {share(field['position_coverage'])} of positions and "
                f"{share(field['flow_coverage'])} of flows, of {counted(field['intervals'], 'leak')} reported on the "
                "right pipe."
            )
        lines.append(wording.smallest_leak(field))
    return [_fill(line) for line in lines]


def _limits(figures: Figures) -> list[str]:
    reasons, alike = wording.undetermined(figures), wording.look_alikes(figures)
    lines = ["The position is undetermined where:" if reasons else "The position is determined on every pipe."]
    lines += [_fill(f"{reason}: {listed(names, MOST_NAMES)}", "  ") for reason, names in reasons]
    if not alike:
        return [*lines, "The sensors tell every tested pipe from all others."]
    lines.append(f"The sensors cannot tell {counted(len(alike), 'tested pipe')} from some other, such as:")
    for row in alike[:MOST_PIPES]:
        lines.append(_fill(f"{row['pipe']} from {listed(row['alike'], MOST_NAMES, row['alike_count'])}", "  "))
    return lines


def _worst_pipes(figures: Figures) -> list[str]:
    tested = [(row["pipe"], row["accuracy"]["elm"]) for row in figures["pipes"] if row["accuracy"]]
    tested.sort(key=lambda pair: -pair[1]["position_m"])
    rows = [[name, f"{errors['leaks']:,}", *wording.error_cells(errors)] for name, errors in tested[:MOST_PIPES]]
    return _table([["Worst pipes, ELM", "leaks", *wording.ERROR_HEADINGS], *rows]) if rows else []


def _table(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]


def _fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False)
