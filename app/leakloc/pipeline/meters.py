"""Check the meters and gauges at a pipe's two ends before any verdict.

A fault is corrected only where the data prove it. One that a burst could imitate is named, and left to the heads.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from leakloc.pipeline.columns import Measurements, rounded
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.record import FEW_ROWS, Record, leak_onset
from leakloc.pipeline.steady import SIGNIFICANT, friction_surprise, gauge_error_m
from leakloc.readings.units import to_si

_FASTEST_M_S = 15
_PLAIN_CHANGE = 0.1  # of the flow: any working meter shows it
_MIX_UPS = {
    f"{one} is taken for {other}": to_si(one, "flow") / to_si(other, "flow")
    for one, other in product(("L/s", "m3/h"), ("m3/h", "L/min", "gpm", "m3/s", "m3/d", "ML/d"))
    if one != other
} | {"a decimal point is misplaced": 10.0, "a decimal point is two places off": 100.0}


def flowing_forward(record: Record, found: Measurements, *, reverse_outlet: bool) -> Record:
    """Turn the sign of a meter that counts backwards.

    A negative outflow alone may be a burst that draws from both ends, so `reverse_outlet` says if that is ruled out.
    """
    inlet_reversed = np.median(record.flow_in) < 0
    if inlet_reversed and np.median(record.head_loss) < 0:
        raise found.error(
            "the inflow is negative and the head is higher at the outlet, so the water runs from the outlet to the "
            "inlet. Swap the names of the two ends, and give the flows as positive."
        )
    if inlet_reversed:
        record = replace(record, flow_in=-record.flow_in)
        found.warn("the inlet meter is reversed: it reads negative, against the fall in head. Its sign was turned.")
    if np.median(record.flow_out) < 0 and (inlet_reversed or reverse_outlet):
        record = replace(record, flow_out=-record.flow_out)
        found.warn("the outlet meter is reversed: it reads negative. Its sign was turned.")
    return record


def check_speed(record: Record, found: Measurements) -> None:
    if not 1e-4 < (speed := abs(np.median(record.flow_in)) / 1000 / found.pipe.area_m2) < _FASTEST_M_S:
        raise found.error(
            f"the inflow means a speed of {speed:.3g} m/s in a {found.pipe.diameter_mm:g} mm bore. Check the flow's "
            "unit, and that the inlet meter works."
        )


def leak_free_part(reference: Record, found: Measurements) -> Record:
    """Leave out the rows of a reference after a leak began, or before one was repaired."""
    for order, event in ((1, "begins"), (-1, "ends")):
        rows = reference.take(slice(None, None, order))
        if (onset := leak_onset(rows, found.pipe.meter_error_pct / 100)) is not None:
            share = onset / len(rows) if order == 1 else 1 - onset / len(rows)
            found.warn(f"a loss of water {event} {share:.0%} into this reference. The rows with it were left out.")
            return rows.take(slice(onset)).take(slice(None, None, order))
    return reference


def scales_from(reference: Record, found: Measurements) -> tuple[float, float]:
    """Return the factors for the inlet and the outlet meter that correct a gross disagreement in a leak-free record."""
    inflow, outflow = float(np.median(reference.flow_in)), float(np.median(reference.flow_out))
    if outflow <= 0:
        raise found.error("the outlet meter reads no flow. Give a reference in which both meters work.")
    ratio, pipe = outflow / inflow, found.pipe
    if not disagree(ratio, pipe):
        return 1.0, 1.0
    loss_m = float(np.median(reference.head_loss))
    by_inlet, by_outlet = (friction_surprise(pipe, flow, loss_m) for flow in (inflow, outflow))
    trust_outlet = by_outlet < by_inlet - 1
    wrong, right = ("inlet", "outlet") if trust_outlet else ("outlet", "inlet")
    found.warn(
        f"in this reference, {ratio_in_words(ratio, pipe)}. Either a meter is mis-scaled, or the pipe leaked then "
        f"too. The {wrong} meter was scaled to match the {right} meter, so only a loss since then shows."
    )
    return (ratio, 1.0) if trust_outlet else (1.0, 1 / ratio)


def suspected_fault(record: Record, reference: Record | None, pipe: Pipe) -> str | None:
    """Name a fault of the instruments that the readings resemble more than they would by chance."""
    inflow, outflow = float(np.median(record.flow_in)), float(np.median(record.flow_out))
    if outflow < 0:
        return (
            f"The outlet meter seems to be reversed: it reads {rounded(outflow)} L/s, and the inlet meter "
            f"{rounded(inflow)}. Turn its sign, or give a leak-free reference. If the sign is right, a burst draws "
            "water from both ends."
        )
    if _mix_up(outflow / inflow, pipe):
        return (
            f"A meter seems to be mis-scaled: {ratio_in_words(outflow / inflow, pipe)}. Check both meters' units. If "
            "they are right, the difference is real, and urgent."
        )
    if outflow < pipe.meter_error_pct / 100 * inflow:
        return (
            "The outlet meter reads next to nothing, and may be dead or in another unit. If it is right, all that "
            "enters the pipe is lost."
        )
    for end, own, other in (("inlet", record.flow_in, record.flow_out), ("outlet", record.flow_out, record.flow_in)):
        change = np.ptp(np.quantile(other, [0.05, 0.95])) / abs(np.median(other))
        if len(record) >= FEW_ROWS and np.ptp(own) == 0 and change > _PLAIN_CHANGE:
            return f"The {end} meter seems to be stuck: it never changes, while the other changes by {change:.0%}."
    if reference is not None and head_rises(record, pipe) != head_rises(reference, pipe):
        falls = [float(np.median(each.head_loss)) for each in (record, reference)]
        if abs(sum(falls)) < max(map(abs, falls)) / 2:
            return "The ends seem to be swapped between the record and the reference: the head falls in opposite ways."
    return None


def disagree(ratio: float, pipe: Pipe) -> bool:
    """Say whether two meters of the same flow differ by more than their error."""
    return ratio <= 0 or bool(abs(np.log(ratio)) > SIGNIFICANT * pipe.meter_error_pct / 100)


def head_rises(record: Record, pipe: Pipe) -> bool:
    """Say whether the head rises along the flow, by more than the gauges' error."""
    return bool(np.median(record.head_loss) < -SIGNIFICANT * gauge_error_m(record, pipe))


def ratio_in_words(ratio: float, pipe: Pipe) -> str:
    words = f"the outlet meter reads {rounded(ratio)} times as much as the inlet meter"
    return f"{words}, as when {cause}" if (cause := _mix_up(ratio, pipe)) else words


def _mix_up(ratio: float, pipe: Pipe) -> str | None:
    if ratio <= 0:
        return None
    factor = max(ratio, 1 / ratio)
    misses = {cause: factor / max(known, 1 / known) for cause, known in _MIX_UPS.items()}
    cause = min(misses, key=lambda each: abs(np.log(misses[each])))
    return None if disagree(misses[cause], pipe) or not disagree(ratio, pipe) else cause
