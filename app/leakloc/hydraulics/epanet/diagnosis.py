"""The faults of a network model that would spoil a result, each as a sentence with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from ctypes import byref, c_long

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import LOOSEST_ACCURACY, MIN_TRIALS, Solution
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import DAY_S, JUNCTION, Network, metres_per_length_unit

NEGATIVE_PRESSURE_M = -0.01  # rounding leaves a junction at a tank's water level a little below zero
HIGHEST_PRESSURE_M = 400.0  # PN40, the highest usual rating of a water main
BORES_MM = (5.0, 6000.0)
ROUGHNESS = {"H-W": (5.0, np.inf), "D-W": (0.0, 50.0), "C-M": (0.0, 0.2)}
LEAST_HEAD_LOSS_M = 0.05  # a few times the noise of a good pressure sensor
MOST_STEPS = 500


def diagnose(network: Network, solution: Solution | None) -> tuple[str, ...]:
    """`solution` is that of time zero, or None if there is none."""
    return (*_connections(network, solution), *_hydraulics(network, solution), *_data(network), *_map(network))


def demands_lps(network: Network) -> Floats:
    """Each node's demand at time zero."""
    return network.multipliers_at(np.zeros(1, int))[0] @ network.base_demand_lps


def pressures_m(network: Network, head_m: Floats) -> Floats:
    return (head_m - network.elevation_m) * network.specific_gravity


def supplied_nodes(network: Network, solution: Solution | None) -> Flags:
    """Which nodes have a path to a reservoir or a tank through the links that are open at time zero."""
    is_open = network.initially_open if solution is None else solution.link_states > en.CLOSED
    return PipeGraph(network, is_open).supplied()


def _some(noun: str, ids: Sequence[str], chosen: Flags) -> str:
    """Such as "2 junctions (J4, J7)"."""
    indices = np.flatnonzero(chosen)
    listed = ", ".join(ids[index] for index in indices[:3]) + (", ..." if len(indices) > 3 else "")
    return f"{len(indices):,} {noun}{'s' if len(indices) > 1 else ''} ({listed})"


def _connections(network: Network, solution: Solution | None) -> Iterator[str]:
    joined = PipeGraph(network).supplied()
    if not joined.all():
        yield (
            f"Disconnected from every reservoir and tank: {_some('junction', network.node_ids, ~joined)}. "
            "Join them to the network, or delete them."
        )
    if (shut_off := joined & ~supplied_nodes(network, solution)).any():
        unmet = np.maximum(demands_lps(network)[shut_off], 0).sum()
        yield (
            f"Disconnected by closed links at time zero: {_some('junction', network.node_ids, shut_off)}"
            f"{f', with {unmet:.3g} L/s of demand' if unmet else ''}. While those links are closed, pressures there "
            "mean nothing and no leak there can be found."
        )
    if (count := len(np.unique(PipeGraph(network).parts()[joined & (network.node_kinds == JUNCTION)]))) > 1:
        yield f"The network has {count} disconnected parts, each with a source. Each part needs sensors of its own."


def _hydraulics(network: Network, solution: Solution | None) -> Iterator[str]:
    if solution is None:
        yield (
            "The hydraulics do not converge at time zero, so no model can be trained. Look for disconnected parts, "
            "valves that work against each other, and pumps that cannot reach the head they face."
        )
        return
    supplied = supplied_nodes(network, solution)
    junctions = supplied & (network.node_kinds == JUNCTION)
    pressure = np.where(junctions, pressures_m(network, solution.head_m), 0.0)
    if (negative := pressure < NEGATIVE_PRESSURE_M).any():
        yield (
            f"Negative pressure at time zero at {_some('junction', network.node_ids, negative)}, down to "
            f"{pressure.min():.4g} m at {network.node_ids[pressure.argmin()]}. No leak can be simulated or found "
            "there. Check elevations, demands, diameters and source heads."
        )
    if (high := pressure > HIGHEST_PRESSURE_M).any():
        yield (
            f"Pressure above {HIGHEST_PRESSURE_M:.0f} m at {_some('junction', network.node_ids, high)}. "
            "Check the units, the elevations and the pumps."
        )
    if not demands_lps(network).any():
        yield "No junction has a demand at time zero. Add demands, for they set the flows by which a leak is placed."
    elif junctions.any() and np.ptp(solution.head_m[supplied]) < LEAST_HEAD_LOSS_M:
        yield (
            f"Heads differ by less than {LEAST_HEAD_LOSS_M} m across the network, so a small leak will move pressures "
            "by less than sensors can tell. Check the units, the demands and the diameters."
        )
    yield from _first_day(network, junctions & ~negative)


def _first_day(network: Network, watched: Flags) -> Iterator[str]:
    """Run the file's own simulation, for a day at most, and watch the junctions that are sound at time zero."""
    project = en.Project(network.text)
    try:
        project.call("settimeparam", en.DURATION, c_long(min(project.seconds(en.DURATION), DAY_S)))
        project.call("setoption", en.TRIALS, max(float(MIN_TRIALS), project.number("getoption", en.TRIALS)))
        project.call("setoption", en.ACCURACY, LOOSEST_ACCURACY)
        heads = project.reader("getnodevalue", range(1, len(network.node_ids) + 1), en.HEAD)
        project.call("openH")
        project.call("initH", en.RESET_FLOWS)
        clock, step = c_long(), c_long(1)
        for _ in range(MOST_STEPS):
            failed = project.lib.EN_runH(project.handle, byref(clock)) >= en.FIRST_ERROR
            when = f"{clock.value // 3600}:{clock.value // 60 % 60:02} into the model's own simulation"
            if failed or not project.number("getstatistic", en.RELATIVE_ERROR) <= LOOSEST_ACCURACY:
                yield f"The hydraulics do not converge {when}. Results for such times may fail. Check the controls."
                return
            pressure = pressures_m(network, heads() * metres_per_length_unit(network.flow_units))
            if (negative := watched & (pressure < NEGATIVE_PRESSURE_M)).any():
                yield (
                    f"Negative pressure {when}, at {_some('junction', network.node_ids, negative)}. "
                    "No leak can be found there at such times. Check the patterns, the tanks and the controls."
                )
                return
            if project.lib.EN_nextH(project.handle, byref(step)) >= en.FIRST_ERROR or not step.value:
                return
    finally:
        project.close()


def _data(network: Network) -> Iterator[str]:
    if not len(network.pipes):
        yield "The network has no pipes, so there is nowhere to look for a leak."
    for quantity, values, (low, high), remedy in (
        ("Diameter", network.diameter_mm, BORES_MM, "Check the file's UNITS; design problems hold stand-in values."),
        (f"{network.headloss} roughness", network.roughness, ROUGHNESS[network.headloss], "Check HEADLOSS."),
    ):
        of_pipes = values[network.pipes]
        if (odd := (of_pipes < low) | (of_pipes > high)).any():
            example = f"{of_pipes[odd][0]:.4g}{' mm' if quantity == 'Diameter' else ''}"
            pipes = _some("pipe", network.pipe_ids, odd)
            yield f"{quantity} unlike any real pipe's in {pipes}, such as {example}. {remedy}"
    if (one_level := network.tank_levels_m[:, 1] == network.tank_levels_m[:, 2]).any():
        tanks = _some("tank", tuple(network.node_ids[tank] for tank in network.tanks), one_level)
        yield (
            f"The minimum and maximum levels are equal in {tanks}. EPANET takes such a tank as both full and empty, "
            "so it neither fills nor supplies. Give it a range of levels, or make it a reservoir for a fixed head."
        )
    if not network.elevation_m[network.junctions].any():
        yield "Every junction is at elevation 0. Unless the ground is flat, add elevations, or give reference readings."


def _map(network: Network) -> Iterator[str]:
    missing = np.isnan(network.coordinates[:, 0])
    # WNTR writes 0, 0 for a node that was given none.
    if missing.all() or not np.ptp(network.coordinates[~missing], axis=0).any():
        yield "The network has no coordinates, so maps are only schematic. Results are not affected."
    elif missing.any():
        yield f"No coordinates for {_some('node', network.node_ids, missing)}. Maps guess where they are."
