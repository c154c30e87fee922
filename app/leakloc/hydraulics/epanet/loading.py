"""Let EPANET parse a network, and copy it into a `Network`."""

from __future__ import annotations

import os
from ctypes import byref, c_double, c_int
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.inp.file import PreparedInp, explain_refusal, prepare_inp
from leakloc.hydraulics.network import (
    FOOT_M,
    GPV,
    JUNCTION,
    LPS_PER_FLOW_UNIT,
    PUMP,
    RESERVOIR,
    TANK,
    Network,
    metres_per_length_unit,
)

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

NetworkSource: TypeAlias = "str | os.PathLike[str] | WaterNetworkModel | Network"

WATER_VISCOSITY_M2_S = 1.1e-5 * FOOT_M**2  # EPANET's, at 20 degrees C


def load_network(source: NetworkSource) -> Network:
    """Open an `.inp` file or a `wntr.network.WaterNetworkModel`."""
    return source if isinstance(source, Network) else open_prepared(prepare_inp(source))


def open_prepared(prepared: PreparedInp) -> Network:
    try:
        project = en.Project(prepared.text)
    except en.EpanetError as error:
        raise NetworkError(explain_refusal(prepared, error.code, en.refusal_report)) from None
    try:
        return _copy(project, prepared)
    finally:
        project.close()


def _copy(project: en.Project, prepared: PreparedInp) -> Network:
    nodes = range(1, project.integer("getcount", en.NODE_COUNT) + 1)
    links = range(1, project.integer("getcount", en.LINK_COUNT) + 1)
    flow_units = list(LPS_PER_FLOW_UNIT)[project.integer("getflowunits")]
    lps, metres = LPS_PER_FLOW_UNIT[flow_units], metres_per_length_unit(flow_units)
    node_kinds = np.array([project.integer("getnodetype", node) for node in nodes])
    link_kinds = np.array([project.integer("getlinktype", link) for link in links])
    tanks = np.flatnonzero(node_kinds == TANK) + 1
    gravity = project.number("getoption", en.SPECIFIC_GRAVITY)
    exponent = project.number("getoption", en.EMITTER_EXPONENT)
    pressure_unit_m = gravity * metres / _pressure_units_per_length_unit(project)
    patterns = _patterns(project)

    def of_nodes(code: int, which: Any = nodes) -> Floats:
        return project.reader("getnodevalue", which, code)()

    def of_links(code: int) -> Floats:
        return project.reader("getlinkvalue", links, code)()

    def names(function: str, which: range) -> tuple[str, ...]:
        in_engine = (project.name(function, index) for index in which)
        return tuple(prepared.full_ids.get(name, name) for name in in_engine)

    return Network(
        name=prepared.name,
        text=prepared.text,
        notes=tuple(prepared.notes),
        flow_units=flow_units,
        headloss=("H-W", "D-W", "C-M")[int(project.number("getoption", en.HEADLOSS_FORM))],
        node_ids=names("getnodeid", nodes),
        node_kinds=node_kinds,
        elevation_m=of_nodes(en.ELEVATION) * metres,
        coordinates=np.array([_coordinates(project, node) for node in nodes]),
        link_ids=names("getlinkid", links),
        link_kinds=link_kinds,
        link_nodes=np.array([project.pair("getlinknodes", link, kind=c_int) for link in links], int).reshape(-1, 2) - 1,
        length_m=of_links(en.LENGTH) * metres,
        diameter_mm=of_links(en.DIAMETER) * (1.0 if metres == 1 else 25.4),
        roughness=of_links(en.ROUGHNESS),
        minor_loss=of_links(en.MINOR_LOSS),
        initially_open=of_links(en.INITIAL_STATUS) > 0,
        vertices={
            link - 1: np.array([project.pair("getvertex", link, vertex + 1) for vertex in range(count)])
            for link in links
            if (count := project.integer("getvertexcount", link))
        },
        patterns=patterns,
        pattern_step_s=max(project.seconds(en.PATTERN_STEP), 1),
        pattern_start_s=project.seconds(en.PATTERN_START),
        start_clock_s=project.seconds(en.START_TIME),
        head_patterns=np.where(node_kinds == RESERVOIR, of_nodes(en.NODE_PATTERN), 0).astype(int),
        base_demand_lps=_base_demands(project, node_kinds, len(patterns)) * lps,
        emitter_exponent=exponent,
        emitters=of_nodes(en.EMITTER) * lps / pressure_unit_m**exponent,
        specific_gravity=gravity,
        tank_levels_m=np.stack([of_nodes(code, tanks) for code in (en.TANK_LEVEL, en.MIN_LEVEL, en.MAX_LEVEL)], 1)
        * metres,
        tank_curves=tuple(_tank_curve(project, tank) * (metres, metres**3) for tank in tanks.tolist()),
        pressure_unit_m=pressure_unit_m,
        viscosity_m2_s=project.number("getoption", en.VISCOSITY) * WATER_VISCOSITY_M2_S,
        curves={link: curve * (lps, metres) for link, curve in _curves(project, link_kinds).items()},
        pressure_driven=_pressure_driven(project, pressure_unit_m),
    )


def _pressure_units_per_length_unit(project: en.Project) -> float:
    """EPANET 2.2 has no call that names the pressure unit, so lower a node by one and see what its pressure gains."""
    elevation, before = project.number("getnodevalue", 1, en.ELEVATION), project.number("getnodevalue", 1, en.PRESSURE)
    project.call("setnodevalue", 1, en.ELEVATION, elevation - 1024.0)
    gain = (project.number("getnodevalue", 1, en.PRESSURE) - before) / 1024.0
    project.call("setnodevalue", 1, en.ELEVATION, elevation)
    return gain


def _coordinates(project: en.Project, node: int) -> tuple[float, float]:
    try:
        return project.pair("getcoord", node)
    except en.EpanetError:
        return np.nan, np.nan


def _patterns(project: en.Project) -> tuple[Floats, ...]:
    patterns = [np.ones(1)]
    for pattern in range(1, project.integer("getcount", en.PATTERN_COUNT) + 1):
        periods = range(1, project.integer("getpatternlen", pattern) + 1)
        patterns.append(np.array([project.number("getpatternvalue", pattern, period) for period in periods] or [1.0]))
    return tuple(patterns)


def _base_demands(project: en.Project, node_kinds: Any, pattern_count: int) -> Floats:
    demands = np.zeros((pattern_count, len(node_kinds)))
    for node in np.flatnonzero(node_kinds == JUNCTION).tolist():
        for category in range(1, project.integer("getnumdemands", node + 1) + 1):
            if base := project.number("getbasedemand", node + 1, category):
                demands[project.integer("getdemandpattern", node + 1, category), node] += base
    return demands * project.number("getoption", en.DEMAND_MULTIPLIER)


def _curves(project: en.Project, link_kinds: Any) -> dict[int, Floats]:
    curves = {}
    for link in np.flatnonzero(np.isin(link_kinds, (PUMP, GPV))).tolist():
        code = en.HEAD_CURVE if link_kinds[link] == PUMP else en.INITIAL_SETTING
        if curve := int(project.number("getlinkvalue", link + 1, code)):
            curves[link] = _curve(project, curve)
    return curves


def _tank_curve(project: en.Project, tank: int) -> Floats:
    if curve := int(project.number("getnodevalue", tank, en.VOLUME_CURVE)):
        return _curve(project, curve)
    top, diameter = (project.number("getnodevalue", tank, code) for code in (en.MAX_LEVEL, en.TANK_DIAMETER))
    return np.array([[0.0, 0.0], [top, top * np.pi / 4 * diameter**2]])


def _curve(project: en.Project, curve: int) -> Floats:
    points = range(1, project.integer("getcurvelen", curve) + 1)
    return np.array([project.pair("getcurvevalue", curve, point) for point in points]).reshape(-1, 2)


def _pressure_driven(project: en.Project, pressure_unit_m: float) -> tuple[float, float, float] | None:
    model, minimum, required, exponent = c_int(), c_double(), c_double(), c_double()
    project.call("getdemandmodel", byref(model), byref(minimum), byref(required), byref(exponent))
    return (minimum.value * pressure_unit_m, required.value * pressure_unit_m, exponent.value) if model.value else None
