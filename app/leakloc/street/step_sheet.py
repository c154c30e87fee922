"""A step test on paper: the map, and a row for each step with room for its time and its fall."""

import numpy as np

from leakloc.reporting.pages import render
from leakloc.street.geography import Geography
from leakloc.street.search import SIMULATED, Search
from leakloc.street.step_test import StepTest
from leakloc.street.svg_map import PART_COLOURS, Pin, svg_map
from leakloc.street.tiles import Tiles


def step_sheet(test: StepTest, search: Search, geography: Geography, site: str, tiles: Tiles | None = None) -> str:
    colours = [PART_COLOURS[number % len(PART_COLOURS)] for number in range(len(test.steps))]
    by_pipe = {pipe: colour for step, colour in zip(test.steps, colours, strict=True) for pipe in step.pipes}
    pins = [
        Pin(np.array([valve["x"], valve["y"]]), f"{number}: {valve['valve']}")
        for number, step in enumerate(test.steps, 1)
        for valve in step.valves
    ]
    return render(
        "street/step_sheet.html",
        test=test,
        search=search,
        site=site,
        colours=colours,
        simulated=SIMULATED * (SIMULATED in search.warnings),
        warnings=list(dict.fromkeys([*geography.warnings, *test.warnings, *test.cautions(), *search.warnings])),
        map=svg_map(
            geography, list(by_pipe), colours=by_pipe, framed=search.area, pins=pins, tiles=tiles, size=(700, 400)
        ),
    )
