"""Pipes, traces and records for the tests and benchmarks. Traces and steady records come from independent solvers."""

import numpy as np

from leakloc.pipeline import Pipe, Scenario, simulate
from leakloc.readings import Upload

G = 9.81
COPPER = Pipe(length_m=37.24, diameter_mm=22.14, wave_speed_m_s=1305)
PLASTIC = Pipe(length_m=38.33, diameter_mm=50, wave_speed_m_s=540)
MAIN = Pipe(length_m=850, diameter_mm=200, wave_speed_m_s=1100)
CLOSURES = {
    "linear": lambda s: 1 - s,
    "late": lambda s: 1 - s**2,
    "early": lambda s: (1 - s) ** 1.5,
    "cosine": lambda s: (1 + np.cos(np.pi * s)) / 2,
}


def as_csv(name="table.csv", **columns):
    rows = (",".join(f"{value:.10g}" for value in row) for row in zip(*columns.values(), strict=True))
    return Upload(name, "\n".join([",".join(columns), *rows, ""]).encode())


def coloured_noise(count, random, memory=0.8):
    kernel = memory ** np.arange(40)
    return np.convolve(random.standard_normal(count + 39), kernel, "valid") / np.linalg.norm(kernel)


def closure_trace(
    pipe, leaks=(), *, speed_ratio=1.0, head=25.0, rise=10.0, closure="late", closure_trips=0.08, brunone=0.02,
    creep=0.0, noise=0.01, samples_per_trip=200, trips=2.6, reaches=120, seed=0,
):  # fmt: skip
    """Return the times and heads at the valve. `leaks` holds pairs of a node and an effective area in mm²."""
    speed, area, bore = pipe.wave_speed_m_s * speed_ratio, pipe.area_m2, pipe.diameter_m
    dx = pipe.length_m / reaches
    dt, trip, b, r = dx / speed, 2 * pipe.length_m / speed, speed / (G * area), 0.025 * dx / (2 * G * bore * area**2)
    emitter = np.zeros(reaches + 1)
    for node, area_mm2 in leaks:
        emitter[node] = area_mm2 * 1e-6 * np.sqrt(2 * G)
    h, arriving, leaving = (
        np.full(reaches + 1, float(head)),
        np.full(reaches + 1, rise / b),
        np.full(reaches + 1, rise / b),
    )
    for i in range(reaches - 1, -1, -1):
        leaving[i] = arriving[i + 1]
        h[i] = h[i + 1] + r * leaving[i] ** 2
        arriving[i] = leaving[i] + emitter[i] * np.sqrt(h[i])
    steady, strain, valve = h.copy(), np.zeros(reaches + 1), rise / b / np.sqrt(head)
    old_leaving, old_arriving, heads = leaving.copy(), arriving.copy(), []
    times = np.arange(int(trips * trip / dt) + 2) * dt
    for opening in CLOSURES[closure](np.clip(times / (closure_trips * trip), 0, 1)):
        up, down, spread = leaving[:-1], arriving[1:], np.abs(arriving[1:] - leaving[:-1])
        crept = (creep * (h - steady) - strain) * dt / (0.4 * trip)
        strain += crept
        plus = h[:-1] + b * up - r * up * abs(up) - crept[1:]
        plus -= b * brunone * (up - old_leaving[:-1] + np.sign(up) * spread)
        minus = h[1:] - b * down + r * down * abs(down) - crept[:-1]
        minus += b * brunone * (down - old_arriving[1:] + np.sign(down) * spread)
        old_leaving, old_arriving = leaving.copy(), arriving.copy()
        free = np.append((plus[:-1] + minus[1:]) / 2, plus[-1])
        drain = np.append(b * emitter[1:-1] / 2, b * valve * opening)
        h[1:] = np.where(free > 0, (np.sqrt(drain**2 / 4 + np.abs(free)) - drain / 2) ** 2, free)
        arriving[1:], leaving[:-1] = (plus - h[1:]) / b, (h[:-1] - minus) / b
        heads.append(h[-1])
    random = np.random.default_rng(seed)
    sampled = (np.arange(-samples_per_trip, int(trips * samples_per_trip)) + random.random()) * trip / samples_per_trip
    # An open valve makes the pressure some four times as restless.
    wobble = noise * np.where(sampled < 0, 4, 1) * coloured_noise(len(sampled), random)
    return sampled + trip, np.interp(sampled, times, heads) + wobble


def trace_file(pipe, leaks=(), **settings):
    time, head = closure_trace(pipe, leaks, **settings)
    return as_csv("trace.csv", time_s=time, head_m=head)


def area_for_echo(pipe, echo, head=25.0):
    """Return the effective area in mm² of a leak whose echo at the shut valve is this share of the rise."""
    return 2e6 * echo / (2 - echo) * pipe.area_m2 * np.sqrt(2 * G * head) / pipe.wave_speed_m_s


def random_test(pipe, seed, echoes=(0.05, 0.7)):
    """Return a trace with random conditions, and its leak's position, or None for every fourth seed."""
    random = np.random.default_rng([seed, 1])
    plastic, head, node = pipe.wave_speed_m_s < 900, random.uniform(18, 50), int(random.integers(6, 115))
    echo = np.exp(random.uniform(*np.log(echoes)))
    trace = trace_file(
        pipe,
        [(node, area_for_echo(pipe, echo, head))] if seed % 4 else [],
        speed_ratio=1 + random.uniform(-0.03, 0.03),
        head=head,
        rise=random.uniform(6, 14),
        closure=random.choice(list(CLOSURES)),
        closure_trips=random.uniform(0.03, 0.12),
        brunone=random.uniform(0, 0.03),
        creep=random.uniform(0.05, 0.25) if plastic else 0,
        noise=random.uniform(0.005, 0.03),
        samples_per_trip=int(random.choice([100, 200, 600])),
        seed=seed,
    )
    return trace, node / 120 * pipe.length_m if seed % 4 else None


def epanet_states(pipe, folder, outflows_lps, *, position=0.5, emitter=0.0, law="H-W", roughness=120, source_m=60.0):
    """Return rows of head in, head out, flow in and flow out, solved by EPANET with the leak as an emitter."""
    from wntr.epanet.toolkit import ENepanet

    sizes = f"{pipe.diameter_mm} {roughness}"
    (folder / "pipe.inp").write_text(
        f"[JUNCTIONS]\nleak 0 0\nend 0 1\n[RESERVOIRS]\nsource {source_m}\n[PIPES]\n"
        f"before source leak {position * pipe.length_m} {sizes}\n"
        f"after leak end {(1 - position) * pipe.length_m} {sizes}\n"
        f"[EMITTERS]\nleak {emitter}\n[OPTIONS]\nUNITS LPS\nHEADLOSS {law}\nACCURACY 0.00001\n[END]\n"
    )
    epanet, rows = ENepanet(), []
    demand, head, flow = 1, 10, 8  # the toolkit's codes
    epanet.ENopen(str(folder / "pipe.inp"), str(folder / "pipe.rpt"), "")
    epanet.ENopenH()
    for outflow in outflows_lps:
        epanet.ENsetnodevalue(2, demand, outflow)
        epanet.ENinitH(0)
        epanet.ENrunH()
        rows.append([source_m, epanet.ENgetnodevalue(2, head), *(epanet.ENgetlinkvalue(k, flow) for k in (1, 2))])
    epanet.ENcloseH()
    epanet.ENclose()
    return np.array(rows)


def record_file(states, *, noise=0.002, gain=1.0, offset_m=0.0, seed=0):
    """Return the states as meters would give them; `gain` and `offset_m` spoil the outlet's."""
    read = states * [1, 1, 1, gain] * np.random.default_rng(seed).normal(1, noise, states.shape) + [0, offset_m, 0, 0]
    names = ("head_in_m", "head_out_m", "flow_in_lps", "flow_out_lps")
    return as_csv("record.csv", **dict(zip(names, read.T, strict=True)))


PUMPED_MAIN = Pipe(length_m=2000, diameter_mm=240, wave_speed_m_s=1400, sensor_position_m=500)


def pumped_main_record(leak_m=None, *, probes=(500,), noise=0.0, rate_hz=200, seed=0, **changes):
    """Return Zagirnyak's main (50 m, 55 L/s) as the product simulates it, with a tenth of the flow lost from 5 s."""
    scenario = {"head_m": 37.4, "velocity_m_s": 0.055 / PUMPED_MAIN.area_m2, "friction_factor": 0.02}
    scenario |= {"pump_droop_m": 12.5, "fixed_draw": True}
    if leak_m is not None:
        area_mm2 = 5500 / np.sqrt(2 * G * (50 - 12.6 * leak_m / 2000))
        scenario |= {"leak_position_m": leak_m, "leak_area_mm2": area_mm2, "leak_start_s": 5.0, "leak_opening_s": 0.02}
    random, columns = np.random.default_rng(seed), {"time_s": np.arange(0, 12, 1 / rate_hz)}
    for probe, end in zip(probes, ("_in", "_out") if len(probes) == 2 else ("",), strict=True):
        run = simulate(PUMPED_MAIN, Scenario(**scenario | changes), 12, reaches=200, probe_m=probe)
        for name, values in ((f"head{end}_m", run.head_m[0]), (f"flow{end}_lps", run.flow_lps[0])):
            exact = np.interp(columns["time_s"], run.time_s[0], values)
            columns[name] = exact * random.normal(1, noise, len(exact))
    return as_csv("record.csv", **columns)
