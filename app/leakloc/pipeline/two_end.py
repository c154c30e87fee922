"""The two-end balance: a leak from the lost flow, and its position from the lost head (Meftah et al.)."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from leakloc.arrays import Floats
from leakloc.pipeline import physics
from leakloc.pipeline.columns import Measurements, TableSource
from leakloc.pipeline.finding import Finding, Plot, Series
from leakloc.pipeline.pipe import Pipe, PipeSource, read_pipe
from leakloc.pipeline.record import Record, leak_onset, operating_points, read_record
from leakloc.pipeline.steady import LAWS, SteadyFit, SteadyModel, Unknowns

_SIGNIFICANT = 3.0  # standard deviations
_UNDETERMINED = 0.6  # of the length: an interval this wide says next to nothing
_POOR_FIT = 10.0  # chi-squared for each equation


def balance(
    pipe: PipeSource, record: TableSource, *, reference: TableSource | None = None, dayfirst: bool | None = None
) -> Finding:
    """Find a leak from steady heads and flows at both ends. `reference` is a like record from before the leak."""
    pipe = read_pipe(pipe)
    tables = [Measurements.read(source, pipe, dayfirst) for source in (record, reference) if source is not None]
    whole, *earlier = (read_record(table) for table in tables)
    warnings = [warning for table in tables for warning in table.warnings]
    now = whole
    if (onset := leak_onset(whole, pipe.meter_error_pct / 100)) is not None:
        now, earlier = whole.take(slice(onset, None)), earlier or [whole.take(slice(onset))]
        warnings.append(
            f"The imbalance begins {onset / len(whole):.0%} into the record; the leak is fitted from there."
        )

    points, baseline = operating_points(now), operating_points(earlier[0]) if earlier else None
    fits = sorted((SteadyModel(pipe, law, points, baseline).fit() for law in _laws(pipe)), key=lambda fit: fit.cost)
    best = fits[0]
    lost, deviation = best.model.lost_share()
    smallest_lps = _SIGNIFICANT * deviation * best.model.usual_flow
    finding = Finding(
        method="balance",
        verdict="no_leak",
        details=_details(best) | {"smallest_visible_leak_lps": smallest_lps},
        evidence=(_imbalance_plot(whole, earlier[0] if reference is not None else None),),
    )
    if lost < -_SIGNIFICANT * deviation:
        finding = replace(finding, verdict="unexplained")
        warnings.append(
            "More water leaves than enters, by more than the meters explain. Check that the ends are not swapped, "
            "that nothing else feeds the pipe, and that the reference is free of leaks."
        )
    elif lost > _SIGNIFICANT * deviation:
        finding = _place_leak(finding, fits, referenced=bool(earlier))
    elif not earlier:
        warnings.append(
            f"A leak under {smallest_lps:.2g} L/s cannot be told from meter error. A leak-free reference lowers that."
        )
    if finding.verdict == "no_leak" and _fits_poorly(best):
        warnings.append("The flows show no leak, but the heads do not fit this pipe. Check their units and elevations.")
    return replace(finding, warnings=tuple(dict.fromkeys([*warnings, *finding.warnings])))


def _laws(pipe: Pipe) -> tuple[str, ...]:
    if pipe.roughness_mm is not None:
        return ("darcy_weisbach",)
    return LAWS if pipe.hazen_williams_c is None else ("hazen_williams",)


def _fits_poorly(fit: SteadyFit) -> bool:
    return fit.cost > _POOR_FIT * (2 * len(fit.model.points) + 1)


def _place_leak(finding: Finding, fits: list[SteadyFit], *, referenced: bool) -> Finding:
    best, model = fits[0], fits[0].model
    length, u = model.pipe.length_m, Unknowns.of(best.values)
    poor = _fits_poorly(best)
    share = model.lost_share()[0] if poor else best.values[1]
    flow = share * model.usual_flow
    if not poor:
        flow = model.leak_flow(u, model.loss(model.points.flow_in, u.friction))[0, model.leaking].mean()
    area_mm2 = 1000 * share * model.usual_flow / physics.jet_velocity_m_s(model.usual_pressure)
    finding = replace(
        finding,
        verdict="leak",
        position_interval_m=(0.0, length),
        flow_lps=float(flow),
        effective_area_mm2=float(area_mm2),
        evidence=(*finding.evidence, _search_plot(best)),
    )
    # The friction laws that fit equally well may disagree on the position; the interval spans them.
    shares = np.linspace(0, 1, 4001)
    chance = np.array(
        [np.exp((best.cost - fit.cost) / 2) * ndtr((shares - fit.values[2]) / fit.position_deviation) for fit in fits]
    ).sum(axis=0)
    off_the_pipe = all(abs(fit.values[2] - 0.5) > 0.5 + _SIGNIFICANT * fit.position_deviation for fit in fits)
    if off_the_pipe or chance[-1] - chance[0] < 1e-6 or poor:
        warning = (
            "Water is lost, but no single place on the pipe explains the heads. Check their units and the ends' "
            "elevations; there may also be several leaks, or a valve that has moved."
        )
        return replace(finding, warnings=(warning,))
    chance = (chance - chance[0]) / (chance[-1] - chance[0])
    low, position, high = np.interp([0.05, 0.5, 0.95], chance, shares).tolist()
    if high - low > _UNDETERMINED:
        mend = (
            "The head loss is too small beside the gauges' errors: record at a higher flow."
            if referenced
            else "Friction and position cannot both be had from so narrow a range of flow: give a leak-free "
            "reference, or record at several very different flows."
        )
        return replace(finding, warnings=(f"The position is undetermined. {mend}",))
    return replace(
        finding,
        position_m=position * length,
        position_interval_m=(low * length, high * length),
        evidence=(_grade_line_plot(best, position), *finding.evidence),
    )


def _details(fit: SteadyFit) -> dict[str, object]:
    model, u = fit.model, Unknowns.of(fit.values)
    pipe, roughness = model.pipe, model.roughness(u.friction).item()
    velocity_head = (model.usual_flow / 1000 / pipe.area_m2) ** 2 / (2 * physics.GRAVITY)
    loss = model.loss(np.array(model.usual_flow), u.friction).item()
    return {
        "friction_law": model.law,
        **({"hazen_williams_c": roughness} if model.law == "hazen_williams" else {"roughness_mm": 1000 * roughness}),
        "friction_factor": loss / velocity_head * pipe.diameter_m / pipe.length_m,
        "meter_bias_pct": 100 * u.bias.item(),
        "gauge_offset_m": u.offset.item(),
        "operating_points": int(model.leaking.sum()),
        "bbo_cost": fit.history[-1],
        "least_squares_cost": fit.least_squares_cost,
    }


def _imbalance_plot(record: Record, reference: Record | None) -> Plot:
    def series(name: str, part: Record) -> Series:
        return Series(name, np.arange(1.0, len(part) + 1), part.imbalance, points=True)

    both = (series("Record", record), *([] if reference is None else [series("Reference", reference)]))
    return Plot("Flow in less flow out", "Row", "Imbalance (L/s)", both)


def _grade_line_plot(fit: SteadyFit, position: float) -> Plot:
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


def _search_plot(fit: SteadyFit) -> Plot:
    generations = np.arange(len(fit.history), dtype=float)
    level = np.full(2, np.log10(1 + fit.least_squares_cost))
    series = (
        Series("BBO", generations, np.log10(1 + fit.history)),
        Series("Least squares", generations[[0, -1]], level),
    )
    return Plot("The search for friction and leak area", "Generation", "log10(1 + chi-squared)", series)
