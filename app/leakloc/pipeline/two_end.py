"""The two-end balance: a leak from the lost flow, and its position from the lost head (Meftah et al.)."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from leakloc.pipeline import meters, physics
from leakloc.pipeline.balance_plots import grade_line_plot, imbalance_plot, search_plot
from leakloc.pipeline.columns import Measurements, TableSource, rounded
from leakloc.pipeline.finding import Finding
from leakloc.pipeline.pipe import Pipe, PipeSource, read_pipe
from leakloc.pipeline.record import Record, lacks_heights, leak_onset, operating_points, read_record, without_spikes
from leakloc.pipeline.steady import LAWS, METER_DRIFT, SIGNIFICANT, SteadyFit, SteadyModel, Unknowns, drift_error

_UNDETERMINED = 0.6  # of the length: an interval this wide says next to nothing
_LOOSE_FRICTION = 0.2  # logarithm: the position goes as 1 / friction, so beyond this its error is far from normal
_POOR_FIT = 10.0  # chi-squared for each equation
_PLAUSIBLE_FRICTION = (0.7, 10)  # times that of a smooth pipe; the upper is a Hazen-Williams C of 43
_FAULT_ODDS = 0.1  # before the heads are seen: a fault in one given meter, against a leak anywhere on the pipe
_END_ZONE = 0.2  # of the length: a faulty meter and a modest leak together pass for a burst this near the meter


def balance(
    pipe: PipeSource, record: TableSource, *, reference: TableSource | None = None, dayfirst: bool | None = None
) -> Finding:
    """Find a leak from steady heads and flows at both ends. `reference` is a like record from before the leak."""
    pipe = read_pipe(pipe)
    tables = [Measurements.read(source, pipe, dayfirst) for source in (record, reference) if source is not None]
    whole, given, scale = _checked_records(*tables)
    warnings = [warning for table in tables for warning in table.warnings]
    now, earlier = whole, given
    if (onset := leak_onset(whole, pipe.meter_error_pct / 100)) is not None:
        now, earlier = whole.take(slice(onset, None)), given or whole.take(slice(onset))
        warnings.append(
            f"The imbalance begins {onset / len(whole):.0%} into the record; the leak is fitted from there."
        )
    finding = _judge(pipe, now, earlier, scale, any(map(lacks_heights, tables)))
    bias_pct = (100 + finding.details["meter_bias_pct"]) * scale - 100
    return replace(
        finding,
        details={**finding.details, "meter_bias_pct": bias_pct},
        evidence=(*finding.evidence[:-1], imbalance_plot(whole, given), *finding.evidence[-1:]),
        warnings=tuple(dict.fromkeys([*warnings, *finding.warnings])),
    )


def _checked_records(found: Measurements, earlier: Measurements | None = None) -> tuple[Record, Record | None, float]:
    """Return the record, the reference, and the factor by which their outflow was scaled against their inflow."""
    meters.check_speed(record := read_record(found), found)
    if earlier is None:
        return without_spikes(meters.flowing_forward(record, found, reverse_outlet=False)), None, 1.0
    meters.check_speed(reference := read_record(earlier), earlier)
    record = meters.flowing_forward(record, found, reverse_outlet=bool(np.median(reference.flow_out) < 0))
    reference = meters.flowing_forward(reference, earlier, reverse_outlet=True)
    reference = meters.leak_free_part(reference, earlier)
    inlet, outlet = meters.scales_from(reference, earlier)
    return without_spikes(record.scaled(inlet, outlet)), without_spikes(reference.scaled(inlet, outlet)), outlet / inlet


def _judge(pipe: Pipe, record: Record, reference: Record | None, outlet_scale: float, unlevelled: bool) -> Finding:
    points, baseline = operating_points(record), None if reference is None else operating_points(reference)
    drift = drift_error(pipe, points, baseline, outlet_scale)
    models = [SteadyModel(pipe, law, points, baseline, drift, unlevelled) for law in _laws(pipe)]
    fits = sorted((model.fit() for model in models), key=lambda fit: fit.cost)
    lost, deviation = models[0].lost_share()
    smallest_lps = SIGNIFICANT * deviation * models[0].usual_flow
    details = _details(fits[0]) | {"smallest_visible_leak_lps": smallest_lps}
    finding = Finding(method="balance", verdict="no_leak", details=details)
    fault = meters.suspected_fault(record, reference, pipe)

    if (gross := fits[0].model.gross_scale(fits[0].values)) is not None:
        scale, lost_anyway = gross
        if not fault and lost_anyway > 0 and lost > SIGNIFICANT * deviation:
            finding = _leak_of(finding, models[0], min(lost, lost_anyway))
        else:
            finding = replace(finding, verdict="unexplained")
        fault = fault or (
            "A meter seems to be mis-scaled. The imbalance follows the flow, as that of a rigid hole does not: apart "
            f"from any leak, {meters.ratio_in_words(1 / scale, pipe)}. Check both meters."
        )
    elif lost > SIGNIFICANT * deviation:
        finding = _place_leak(finding, fits, referenced=reference is not None, suspected=fault is not None)
        finding = _warned(finding, _doubt_about_heights(fits[0], finding))
    elif lost < -SIGNIFICANT * deviation:
        finding = _warned(
            replace(finding, verdict="unexplained"),
            "More water leaves than enters, by more than the meters explain. Check that the ends are not swapped, "
            "that no meter is mis-scaled, that nothing else feeds the pipe, and that the reference is free of leaks.",
        )
    elif fault:
        finding = replace(finding, verdict="unexplained")
    elif reference is None:
        finding = _warned(
            finding,
            f"A leak under {smallest_lps:.2g} L/s cannot be told from meter error. A leak-free reference lowers that.",
        )
    if reference is not None and drift > 2 * METER_DRIFT and not fault:
        then, now = (rounded(float(np.median(each.flow_in))) for each in (reference, record))
        finding = _warned(
            finding,
            f"The reference is at another operating point: {then} L/s, against {now} now. The meters' errors change "
            f"with the flow, so a leak under {smallest_lps:.2g} L/s cannot be told from them. Give a reference at the "
            "same flow.",
        )
    return _warned(finding, fault or _doubt_about_heads(record, fits[0], finding.verdict))


def _warned(finding: Finding, warning: str | None) -> Finding:
    return replace(finding, warnings=(*finding.warnings, warning)) if warning else finding


def _doubt_about_heights(fit: SteadyFit, finding: Finding) -> str | None:
    """At one flow, a difference in height passes for friction, and so moves the leak."""
    model = fit.model
    if finding.verdict != "leak" or model.shows_offset or model.pipe.has_elevations:
        return None
    keys = "upstream_elevation_m and downstream_elevation_m in the pipe's file"
    if model.unlevelled:
        return (
            "How high do the two gauges stand? No reference shows it, so the position allows for any slope. "
            f"Give {keys} (both 0 if the gauges are level), or a leak-free reference at several flows."
        )
    if finding.position_m is None:
        return None
    return (
        "The position holds only if the heads include the gauges' heights, on one datum. If they are pressures, name "
        f"the columns pressure_in and pressure_out, and give {keys}."
    )


def _doubt_about_heads(record: Record, fit: SteadyFit, verdict: str) -> str | None:
    if meters.head_rises(record, fit.model.pipe):
        return (
            f"The head rises by {-np.median(record.head_loss):.2g} m along the flow. The ends or the gauges may be "
            "swapped, or their elevations or units wrong."
        )
    if verdict == "no_leak" and _fits_poorly(fit):
        return "The flows show no leak, but the heads do not fit this pipe. Check their units and elevations."
    if verdict != "unexplained" and not _friction_is_plausible(fit):
        return (
            f"The pipe seems to lose {np.exp(fit.values[0]):.2g} times the head that a smooth one would. Check the "
            "units of heads and flows, the bore, the elevations, and that no gauge reads absolute pressure."
        )
    return None


def _friction_is_plausible(fit: SteadyFit) -> bool:
    least, most = _PLAUSIBLE_FRICTION
    return bool(least < np.exp(fit.values[0]) < max(most, 2 * np.exp(fit.model.friction_prior[0])))


def _laws(pipe: Pipe) -> tuple[str, ...]:
    if pipe.roughness_mm is not None:
        return ("darcy_weisbach",)
    return LAWS if pipe.hazen_williams_c is None else ("hazen_williams",)


def _fits_poorly(fit: SteadyFit) -> bool:
    return fit.cost > _POOR_FIT * (2 * len(fit.model.points) + 1)


def _place_leak(finding: Finding, fits: list[SteadyFit], *, referenced: bool, suspected: bool) -> Finding:
    """Water is missing: say where, unless a faulty meter explains the readings better."""
    best, length = fits[0], fits[0].model.pipe.length_m
    unexplained, leak = replace(finding, verdict="unexplained"), _sized_leak(finding, best)
    # The friction laws that fit equally well may disagree on the position; the interval spans them.
    shares = np.linspace(0, 1, 4001)
    chance = np.array(
        [np.exp((best.cost - fit.cost) / 2) * ndtr((shares - fit.values[2]) / fit.position_deviation) for fit in fits]
    ).sum(axis=0)
    off_the_pipe = all(abs(fit.values[2] - 0.5) > 0.5 + SIGNIFICANT * fit.position_deviation for fit in fits)
    if off_the_pipe or chance[-1] - chance[0] < 1e-6 or _fits_poorly(best):
        warning = (
            "Water is lost, but no single place on the pipe explains the heads. Check their units and the ends' "
            "elevations; there may also be several leaks, or a valve that has moved."
        )
        return unexplained if suspected else _warned(leak, warning)
    chance = (chance - chance[0]) / (chance[-1] - chance[0])
    low, position, high = np.interp([0.05, 0.5, 0.95], chance, shares).tolist()
    sloping = best.model.unlevelled and best.friction_deviation > _LOOSE_FRICTION
    if sloping or high - low > _UNDETERMINED:
        if not referenced:
            remedy = (
                "Friction and position cannot both be had from so narrow a range of flow: give a leak-free "
                "reference, or record at several very different flows."
            )
        elif sloping:
            remedy = "Friction cannot be told from a difference in the gauges' heights."
        else:
            remedy = "The head loss is too small beside the gauges' errors: record at a higher flow."
        warning = f"The position is undetermined. {remedy} Until then, a mis-scaled meter is not ruled out."
        return unexplained if suspected else _warned(leak, warning)

    near_an_end = low < _END_ZONE or high > 1 - _END_ZONE
    if suspected and near_an_end:
        return unexplained
    if not _friction_is_plausible(best):
        return leak

    # To the heads, a meter that misreads is a leak at that meter. So the density there is the fault's Bayes factor.
    end, index = ("inlet", 0) if position < 0.5 else ("outlet", -1)
    fault_odds = _FAULT_ODDS * np.gradient(chance, shares)[index]
    if fault_odds > 1:
        warning = (
            f"{rounded(leak.flow_lps or 0)} L/s is missing, but the heads show no loss along the pipe. Either the "
            f"{end} meter misreads, or the leak is right beside it. Check both."
        )
        return _warned(unexplained, warning)
    if fault_odds > _FAULT_ODDS or (best.values[1] > 0.5 and near_an_end):
        leak = _warned(leak, f"A fault in the {end} meter would look much the same. Check it before you dig.")
    return replace(
        leak,
        position_m=position * length,
        position_interval_m=(low * length, high * length),
        evidence=(grade_line_plot(best, position), *leak.evidence),
    )


def _sized_leak(finding: Finding, fit: SteadyFit) -> Finding:
    model, u = fit.model, Unknowns.of(fit.values)
    finding = replace(finding, evidence=(search_plot(fit),))
    if _fits_poorly(fit):
        return _leak_of(finding, model, model.lost_share()[0])
    flow = model.leak_flow(u, model.loss(model.points.flow_in, u.friction))[0, model.leaking].mean()
    return replace(_leak_of(finding, model, fit.values[1]), flow_lps=float(flow))


def _leak_of(finding: Finding, model: SteadyModel, share: float) -> Finding:
    """Return a leak that loses this share of the usual flow, anywhere on the pipe."""
    flow = share * model.usual_flow
    return replace(
        finding,
        verdict="leak",
        position_interval_m=(0.0, model.pipe.length_m),
        flow_lps=float(flow),
        effective_area_mm2=float(1000 * flow / physics.jet_velocity_m_s(model.usual_pressure)),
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
