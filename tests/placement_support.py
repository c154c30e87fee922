"""A small town for the tests of placement."""

from hydraulics_support import inp, load


def grid_text(side=5, extra=None):
    """A square of streets with 100 m pipes, fed at one corner. A junction is named by its row and column, as J03."""
    cells = [(row, column) for row in range(side) for column in range(side)]
    pipes = [f"h{r}{c} J{r}{c} J{r}{c + 1} 100 80 120" for r, c in cells if c + 1 < side]
    pipes += [f"v{r}{c} J{r}{c} J{r + 1}{c} 100 80 120" for r, c in cells if r + 1 < side]
    base = {
        "JUNCTIONS": "\n".join(f"J{r}{c} 10 0.5" for r, c in cells),
        "RESERVOIRS": "R 60",
        "PIPES": "\n".join(["main R J00 100 200 120", *pipes]),
        "COORDINATES": "\n".join(["R -100 0", *(f"J{r}{c} {100 * c} {100 * r}" for r, c in cells)]),
        "OPTIONS": "UNITS LPS",
    }
    return inp(base, **extra or {})


GRID, LEAK_LPS = load(grid_text()), (1.0, 3.0)
METER = {"tag": "inflow", "kind": "flow", "element": "main", "unit": "m3/h", "sigma": 0.18}


def result_on(*pipes, **changes):
    """As `locate --json` gives it, for a leak that is equally likely in each of these pipes."""
    return {
        "verdict": "leak",
        "leak_probability": 0.99,
        "flow_lps": 2.0,
        "candidates": [{"pipe": pipe, "probability": 0.98 / len(pipes)} for pipe in pipes],
        "search_area": {"pipes": list(pipes), "length_m": 100 * len(pipes)},
    } | changes
