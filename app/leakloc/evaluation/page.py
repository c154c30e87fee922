"""The report as one HTML page. Every text goes through `_tag` or `escape`, as IDs are the user's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from leakloc.evaluation import wording
from leakloc.evaluation.plots import Dot, network_map, scatter
from leakloc.evaluation.wording import NOTHING, Figures, counted, listed, number, share
from leakloc.hydraulics.network import Network

MOST_NAMES, MOST_ALIKE = 40, 4
SHADES = 4
ANSWERS = (("elm", "ELM, pipe given"), ("refined", "As reported"))
POSITIONS = {None: "determined", "dry": "dry", "unseen": "unseen", "flat": "flat", "feed": "feed", "noise": "in noise"}


def render_page(figures: Figures, network: Network) -> str:
    model, (low, high) = figures["model"], figures["model"]["leak_lps"]
    title = f"RMSE report of {model['name']}"
    about = (
        f"{model['network']} · {counted(model['pipes'], 'pipe')} · {counted(model['sensors'], 'sensor')} · "
        f"leaks of {low:g} to {high:g} L/s · {'exact' if model['exact'] else 'field'} model {model['version']}"
    )
    body = [
        f"<header>{_tag('h1', title)}{_tag('p', about, 'muted')}</header>",
        _tag("p", wording.method(figures), "notice"),
        _headlines(figures),
        _section("Errors of position and size", _errors(figures)),
        _section("Predicted against true", _plots(figures)),
        _section("Are the stated chances right?", _certainty(figures["field"]) if figures["field"] else ""),
        _section("What the sensors can resolve", _limits(figures, network)),
        _section("Pipe by pipe", _pipes(figures)),
    ]
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', title)}<style>{style}</style></head><body><main>{''.join(body)}</main></body></html>\n"
    )


def _headlines(figures: Figures) -> str:
    every = figures["all"]
    tiles = {
        "Right pipe first": share(every["top1"], 1),
        "In the first five": share(every["top5"], 1),
        "Mean miss along the pipes": f"{number(every['distance_m'])} m",
        "Leaks detected": share(every["detected"], 1),
        "False alarms": share(figures["false_alarms"], 1),
    }
    items = "".join(f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>" for name, value in tiles.items())
    return f'<dl class="tiles">{items}</dl>'


def _errors(figures: Figures) -> str:
    rows = [
        [
            f"{name}, {label}",
            "given" if key in wording.TOLD_THE_PIPE else share(group["top1"], 1),
            f"{group[key]['leaks']:,}",
            *wording.error_cells(group[key]),
        ]
        for name, group in wording.groups(figures)
        for key, label in wording.LABELS.items()
    ]
    note = (
        f"{wording.RMSE_NOTE.replace('`', '')} The cross-check is the likelihood's answer in those results. "
        "“Of range” divides each error by its pipe's length, or by the range of leak sizes. Determined pipes are those "
        "where the readings can fix the position."
    )
    table = _table(["RMSE", "right pipe", "leaks", *wording.ERROR_HEADINGS], rows)
    return _tag("p", wording.elm_gain(figures)) + table + _tag("p", note, "muted")


def _plots(figures: Figures) -> str:
    pipes, leaks, charts = {row["pipe"]: row for row in figures["pipes"]}, figures["leaks"], []
    largest = 1.15 * max((leak["truth"]["flow_lps"] for leak in leaks), default=1.0)
    for quantity, name, unit, top in (
        ("position_m", "position", "share of pipe", 1),
        ("flow_lps", "flow", "L/s", largest),
    ):
        for key, label in ANSWERS:
            dots: list[Dot] = []
            for leak in (leak for leak in leaks if leak[key]):
                pipe = pipes[leak["pipe"]]
                scale = pipe["length_m"] if quantity == "position_m" else 1.0
                kind = "open" if pipe["undetermined"] else "fixed"
                dots.append((leak["truth"][quantity] / scale, leak[key][quantity] / scale, kind))
            charts.append(scatter(f"{label}: {name}", dots, top, (f"true, {unit}", "predicted")))
    legend = _legend({"fixed": "position determined", "open": "position undetermined"})
    return f'<div class="plots">{"".join(charts)}</div>{legend}'


def _certainty(field: Figures) -> str:
    rows = [
        ["The search area holds the pipe", "90 %", share(field["area_coverage"], 1)],
        ["The position's interval holds the leak", "90 %", share(field["position_coverage"], 1)],
        ["The flow's interval holds the flow", "90 %", share(field["flow_coverage"], 1)],
    ]
    note = (
        f"The intervals are those of the {counted(field['intervals'], 'leak')} reported on the right pipe. A search "
        f"area has {number(field['area_pipes'])} pipes, or {number(field['area_m'])} m, on average. "
        f"{share(field['unexplained'], 1)} of leaks were called unexplained. This checks the method against the noise "
        "that it expects; a real site can hold surprises that no simulation does."
    )
    dots = [(band["stated"], band["right"], "band") for band in field["calibration"]]
    chart = scatter("The first pipe's probability", dots, 1.0, ("stated", "share that was right"), radius=4.5)
    table = _table(["How often", "stated", "measured"], rows)
    return f'<div class="beside"><div>{table}{_tag("p", note, "muted")}</div>{chart}</div>'


def _limits(figures: Figures, network: Network) -> str:
    parts = [_tag("p", wording.smallest_leak(figures["field"]))] if figures["field"] else []
    parts.append(_detection_map(figures, network) or _position_map(figures, network))
    for reason, names in wording.undetermined(figures):
        heading = f"Position undetermined on {counted(len(names), 'pipe')}: {reason}"
        parts += [_tag("h3", heading), _tag("p", listed(names, MOST_NAMES))]
    alike = [row["pipe"] for row in wording.look_alikes(figures)]
    if alike:
        heading = f"{counted(len(alike), 'tested pipe')} that one reading cannot tell from another, named below"
        parts += [_tag("h3", heading), _tag("p", listed(alike, MOST_NAMES))]
    else:
        parts.append(_tag("h3", "The sensors tell every tested pipe from all others"))
    return "".join(parts)


def _position_map(figures: Figures, network: Network) -> str:
    looks = {row["pipe"]: ("open" if row["undetermined"] else "fixed", row["pipe"]) for row in figures["pipes"]}
    drawing = network_map("Where the readings fix the position", network, looks)
    return drawing and drawing + _legend({"fixed": "determined", "open": "undetermined"})


def _detection_map(figures: Figures, network: Network) -> str:
    flows = {row["pipe"]: row["smallest_leak_lps"] for row in figures["pipes"]}
    known = [flow for flow in flows.values() if flow is not None]
    if not known:
        return ""
    edges = np.quantile(known, np.linspace(0, 1, SHADES + 1))
    looks = {
        pipe: ("none", pipe)
        if flow is None
        else (f"shade{np.searchsorted(edges[1:-1], flow)}", f"{pipe}: {number(flow)} L/s")
        for pipe, flow in flows.items()
    }
    labels = {f"shade{i}": f"{number(edges[i])} to {number(edges[i + 1])} L/s" for i in range(SHADES)}
    drawing = network_map("The smallest detectable leak", network, looks)
    return drawing and drawing + _legend(labels | ({"none": "none"} if len(known) < len(flows) else {}))


def _pipes(figures: Figures) -> str:
    field, rows = bool(figures["field"]), []
    for row in figures["pipes"]:
        if found := row["accuracy"]:
            cells = [row["pipe"], number(row["length_m"]), str(found["leaks"]), share(found["top1"])]
            cells += [*wording.error_cells(found["elm"]), *wording.error_cells(found["refined"])]
            cells += [number(row["smallest_leak_lps"])] * field
            alike = listed(row["alike"], MOST_ALIKE, row["alike_count"]) or NOTHING
            rows.append([*cells, POSITIONS[row["undetermined"]], alike])
    errors = ["m", "of range", "L/s", "of range"]
    headings = [
        "Pipe",
        "length m",
        "leaks",
        "first",
        *errors,
        *errors,
        *["least L/s"] * field,
        "position",
        "looks like",
    ]
    spans = '<td colspan="4"></td>' + "".join(f'<th colspan="4">{label}, RMSE</th>' for _, label in ANSWERS)
    note = "With so few leaks on each pipe, one row's figures are rough."
    if len(rows) < len(figures["pipes"]):
        note += " Only the tested pipes are listed; the JSON has what the sensors resolve on every pipe."
    return _tag("p", note, "muted") + _table(headings, rows, "pipes", f'<tr class="spans">{spans}</tr>')


def _section(heading: str, markup: str) -> str:
    return markup and f"<section>{_tag('h2', heading)}{markup}</section>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "plain", above: str = "") -> str:
    head = "".join(_tag("th", heading) for heading in headings)
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    table = f'<table class="{kind}"><thead>{above}<tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    return f'<div class="scroll">{table}</div>'


def _legend(labels: dict[str, str]) -> str:
    return f'<ul class="legend">{"".join(_tag("li", label, kind) for kind, label in labels.items())}</ul>'


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"
