"""The evidence of the two-end balance."""

import numpy as np

from leakloc.arrays import Floats
from leakloc.pipeline.finding import Plot, Series
from leakloc.pipeline.record import Record
from leakloc.pipeline.steady import SteadyFit, Unknowns


def imbalance_plot(record: Record, reference: Record | None) -> Plot:
    def series(name: str, part: Record) -> Series:
        return Series(name, np.arange(1.0, len(part) + 1), part.imbalance, points=True)

    both = (series("Record", record), *([] if reference is None else [series("Reference", reference)]))
    return Plot("Flow in less flow out", "Row", "Imbalance (L/s)", both)


def grade_line_plot(fit: SteadyFit, position: float) -> Plot:
    model, u, length = fit.model, Unknowns.of(fit.values), fit.model.pipe.length_m
    points, k = model.points, int(model.leaking.sum()) - 1
    outflow = points.flow_out[k] * (1 + u.bias + u.drift)
    before, after = (model.loss(np.array(flow), u.friction).item() for flow in (points.flow_in[k], outflow))
    shares: Floats = np.array([0.0, 1.0])
    lines = (
        Series("From the inlet, at its flow", shares * length, points.head_in[k] - before * shares),
        Series(
            "From the outlet, at its flow", shares * length, points.head_out[k] + u.offset[0] + after * (1 - shares)
        ),
    )
    x_label = "Distance from the upstream end (m)"
    return Plot("The grade lines cross at the leak", x_label, "Head (m)", lines, {"leak": position * length})


def search_plot(fit: SteadyFit) -> Plot:
    generations = np.arange(len(fit.history), dtype=float)
    level = np.full(2, np.log10(1 + fit.least_squares_cost))
    series = (
        Series("BBO", generations, np.log10(1 + fit.history)),
        Series("Least squares", generations[[0, -1]], level),
    )
    return Plot("The search for friction and leak area", "Generation", "log10(1 + chi-squared)", series)
