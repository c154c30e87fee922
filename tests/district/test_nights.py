"""Districts that have only meters, through `leakloc.run`."""

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import read_sensors
from leakloc.readings.enclosure import enclosure
from service_support import small_network
from utility_support import DAY, ONSET, TIMES, after, metered_district, use

NIGHT = (TIMES.hour < 6) * 1.0


def run_of(folder, **districts):
    for name, meters in districts.items():
        metered_district(folder / name, meters)
    return {district.name: district for district in leakloc.run(folder)}


def says(district, words):
    return any(words in warning for warning in district.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_leak_is_raised_on_its_third_night_sized_and_closed_with_its_saving(tmp_path, seed):
    found = run_of(
        tmp_path,
        quiet=use(10, seed) + 1,
        burst=use(10, seed + 9) + 1 + 1.5 * after(until=pd.Timestamp("2025-03-07 11:00")),
    )
    assert (found["quiet"].leaks, found["quiet"].warnings) == ([], [])
    (leak,) = found["burst"].leaks
    assert (leak.raised_at, leak.closed_at, leak.status) == ("2025-02-27T06:00:00", "2025-03-08T00:00:00", "repaired")
    assert (leak.pipe, leak.search_area, leak.source) == (None, None, "monitor")
    assert (leak.flow_lps, leak.saved_lps) == pytest.approx((1.5, 1.5), abs=0.3)


def test_net_flow_is_the_inlets_less_the_outlets_and_the_metered_users(tmp_path):
    export, works = use(3, 1) + 2 * after(), 1.5 * after(pd.Timestamp("2025-02-10"))
    own = pd.Series(4 * DAY[TIMES.hour] / DAY.mean() + 1, TIMES)
    meters = pd.DataFrame({"a": own / 2 + export, "b": (own / 2 + works) * 3.6, "out": export, "works": works})
    folder = metered_district(tmp_path / "town", meters, {"out": "outlet", "works": "Consumer"}, "night_use_lps = 0.9")
    (folder / "sensors.csv").write_text(
        (folder / "sensors.csv").read_text().replace("b,flow,L/s", "b,flow,m3/h").replace("role", "Function")
    )
    (district,) = leakloc.run(folder)
    assert (district.leaks, district.warnings) == ([], [])
    assert (district.night_flow_lps, district.leakage_lps) == pytest.approx((own.min(), own.min() - 0.9), abs=0.02)
    months = pd.read_excel(folder / "leakloc" / "volumes.xlsx").set_index("month")
    assert months.days_measured.to_dict() == {"2025-01": 26, "2025-02": 28, "2025-03": 16}
    assert months.estimated_m3["2025-01"] == pytest.approx(5 * 86.4 * 31, rel=0.002)


def test_the_ranking_puts_a_new_leak_first_and_then_goes_by_excess_with_its_cost(tmp_path):
    (tmp_path / "district.toml").write_text("water_price = 2\nsearch_cost_per_km = 300")
    settings = "search_cost_per_km = 100\nmains_km = 10"
    metered_district(tmp_path / "creeping", use(20, 1) + np.linspace(1, 3.3, len(TIMES)), settings=settings)
    metered_district(tmp_path / "targeted", use(10, 2) + 1, settings="target_night_flow_lps = 2.9")
    found = run_of(tmp_path, burst=use(6, 3) + after(), quiet=use(10, 4))
    assert list(found) == ["burst", "creeping", "targeted", "quiet"]
    creeping = found["creeping"]
    assert not creeping.leaks and says(creeping, "has grown by")
    assert (creeping.trend_lps_month, creeping.excess_m3_day / 86.4) == pytest.approx((1.0, 2.1), rel=0.2)
    assert creeping.payback_days == pytest.approx(1000 / (2 * creeping.excess_m3_day), abs=0.1)


def test_a_boundary_valve_is_no_leak_when_it_opens_or_shuts_and_hides_no_other(tmp_path):
    moved = (1 + use(2, 5)) * after(pd.Timestamp("2025-02-03 10:00"), until=pd.Timestamp("2025-03-03 10:00"))
    later_leak = 1.5 * after(pd.Timestamp("2025-02-06 10:00"))
    found = run_of(tmp_path, east=use(10, 1) + moved, west=use(12, 2) + 2 - moved, north=use(10, 3) + later_leak)
    assert [len(found[name].leaks) for name in ("east", "west", "north")] == [0, 0, 1]


def test_an_open_boundary_valve_is_named(tmp_path):
    found = run_of(tmp_path, east=use(10, 1) + 2 * after(), west=use(12, 2) + 3 - 2 * after())
    assert not found["east"].leaks and says(found["east"], "That of west fell by as much")


def test_among_many_districts_a_repair_elsewhere_on_the_same_day_is_no_boundary_valve(tmp_path):
    repairs = {f"d{k}": use(10, k) + 2 * after(TIMES[0], until=ONSET - pd.Timedelta(days=6 * k)) for k in range(6)}
    (leak,) = run_of(tmp_path, burst=use(10, 9) + 2 * after(), **repairs)["burst"].leaks
    assert leak.status == "new" and "d0 fell by as much" in (tmp_path / "leakloc" / "report.html").read_text()


@pytest.mark.parametrize(
    ("inlet", "outlet", "words"),
    [
        (lambda flow: flow, lambda flow: flow * (1 - after()), "Check the meters"),
        (lambda flow: flow * (1 + 0.4 * after()), lambda flow: flow * 0, "Check the meters"),
        (lambda flow: flow.where(TIMES < ONSET, 17.0), lambda flow: flow, "No night's flow is known since"),
        (lambda flow: flow + 2 * NIGHT * after() - 2 / 3 * (1 - NIGHT) * after(), lambda flow: flow, "use at night"),
    ],
    ids=["an outlet reads zero", "an inlet reads high", "an inlet is frozen", "use moves to the night"],
)
def test_a_faulty_meter_or_night_use_is_told_from_a_leak(tmp_path, inlet, outlet, words):
    export = use(2, 2) + 1.5
    meters = pd.DataFrame({"in": inlet(use(10, 1) + 1 + export), "out": outlet(export)})
    (district,) = leakloc.run(metered_district(tmp_path, meters[: ONSET + pd.Timedelta(days=8)], {"out": "outlet"}))
    assert not district.leaks and says(district, words)


def test_a_rise_in_all_districts_is_no_leak_unless_it_is_flat(tmp_path):
    warm = (1.5 * NIGHT + 3.0 * (1 - NIGHT)) * after()
    found = run_of(tmp_path / "warm", **{f"d{k}": use(10, k) + 4 + warm for k in range(5)})
    assert not any(district.leaks for district in found.values())
    assert (
        len(
            run_of(tmp_path / "alone", one=use(10, 0) + 4 + warm, **{f"d{k}": use(10, k) for k in range(4)})[
                "one"
            ].leaks
        )
        == 1
    )
    found = run_of(tmp_path / "thaw", **{f"d{k}": use(10, k) + 1.5 * after() for k in range(5)})
    assert all(len(district.leaks) == 1 for district in found.values())


def test_a_second_leak_gets_a_record_of_its_own(tmp_path):
    first = 1.5 * after(pd.Timestamp("2025-02-03"), until=pd.Timestamp("2025-03-08"))
    leaks = run_of(tmp_path, town=use(10, 1) + first + 4 * after())["town"].leaks
    assert [leak.status for leak in leaks] == ["repaired", "new"]
    assert [leak.flow_lps for leak in leaks] == pytest.approx([1.5, 4], rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_the_record_is_the_same_for_any_order_of_the_files(tmp_path, seed):
    flow = use(10, seed) + 1.5 * after(pd.Timestamp("2025-02-12"), until=pd.Timestamp("2025-03-05"))
    random = np.random.default_rng(seed)
    (whole,) = leakloc.run(metered_district(tmp_path / "whole", flow))
    folder = metered_district(tmp_path / "parts", flow[:1])
    for number in random.permutation(7):
        flow[240 * number : 240 * (number + 1)].to_frame("inlet").to_csv(
            folder / "readings" / f"{number}.csv", float_format="%.2f"
        )
        (parts,) = leakloc.run(folder)
    facts = [
        [{**leak.to_dict(), "id": 0, "alarm": 0} for leak in district.leaks if leak.status != "withdrawn"]
        for district in (whole, parts)
    ]
    assert facts[0] == facts[1] and len(facts[0]) == 1
    assert (whole.excess_m3_day, whole.best_night_flow_lps) == (parts.excess_m3_day, parts.best_night_flow_lps)


def test_times_in_utc_are_noticed_and_a_time_zone_puts_them_right(tmp_path):
    flow = use(10, 1) + 1.5 * after()
    folder = metered_district(tmp_path, flow.tz_localize("Australia/Brisbane").tz_convert("UTC"))
    assert says(leakloc.run(folder)[0], "set the timezone")
    (folder / "district.toml").write_text('timezone = "Australia/Brisbane"')
    (district,) = leakloc.run(folder)
    assert not says(district, "set the timezone") and district.best_night_flow_lps == pytest.approx(2.4, abs=0.3)
    assert [leak.raised_at for leak in district.leaks if leak.is_open] == ["2025-02-27T06:00:00+10:00"]


def test_a_networks_meters_get_their_signs_from_its_pipes(tmp_path):
    def signs(extra, *meters):
        (tmp_path / "town.inp").write_text(small_network(extra=extra, coordinates=False))
        network = load_network(tmp_path / "town.inp")
        return enclosure(network, read_sensors([{"tag": tag, "kind": "flow"} for tag in meters], network)).meters

    export = "[JUNCTIONS]\nX 0 1\n[PIPES]\nXF X F 10 100 120"
    assert signs(export, "RA", "XF", "BE") == {"RA": 1, "XF": 1}  # the export's pipe is drawn inwards
    assert signs("[TANKS]\nT 30 2 0 5 10 0\n[PIPES]\nFT F T 10 100 120", "RA") == {}
    assert signs("[TANKS]\nT 30 2 0 5 10 0\n[PIPES]\nFT F T 10 100 120", "RA", "FT") == {"RA": 1, "FT": -1}
