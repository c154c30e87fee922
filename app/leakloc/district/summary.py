"""A district as it stands, from what is stored. No model is loaded, so hundreds take little time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from leakloc.district.cautions import LASTING_FAULTS, is_current
from leakloc.district.nights.net_flow import NIGHT_ENDS, Nights
from leakloc.district.nights.ranking import NightLevels, levels_of, saving_lps
from leakloc.district.nights.rises import LASTING, LEAST_HISTORY, WEEK
from leakloc.district.store.leaks import Record
from leakloc.district.store.monitor import Stream
from leakloc.district.store.profiles import DistrictSettings, Profile
from leakloc.district.utility import Utility
from leakloc.district.watching import arrival, intake, times
from leakloc.monitoring.monitor import LEARNING_DAYS
from leakloc.readings.wording import counted, listed
from leakloc.reporting.formats import figure
from leakloc.results.district import District, LeakRecord
from leakloc.results.leak import SearchArea
from leakloc.street.layers import NO_LAYERS
from leakloc.surveying.night_flow import M3_DAY_PER_LPS

NIGHT_USE_LPS = 1.7 / 3600  # of one connection: the usual allowance for a household in Britain
CREPT_SHARE = 0.1  # of night flow, from which slow growth is named
RECENT_NIGHTS = 60


def summarise(utility: Utility, name: str, problem: str | None = None) -> District:
    store, profile, heading = utility.store, utility.profiles.get(name), utility.models.heading(name)
    if profile is None and heading is None:
        problem = problem or utility.models.problem(name)
        return District(name=name, problem=problem, warnings=[problem] if problem else [])
    stream, nights = store.stream(name) or Stream(), store.flows.nights(name)
    tags = [sensor.tag for sensor in profile.sensors] if profile else list(heading.tags if heading else ())
    faults, levels, leaks = store.faults(name), levels_of(nights), leak_records(utility, name)
    faulty = {fault["sensor"] for fault in faults if not fault["closed_at"] and fault["kind"] != "drifting"}
    silent = [tag for tag in tags if tag not in stream.last_read or intake.is_overdue(stream, tag)]

    feeds, warnings = store.feeds.of(name), [problem] if problem else []
    warnings += [f"The feed from {feed['source']} has stopped. {feed['stopped']}" for feed in feeds if feed["stopped"]]
    warnings += _about_the_readings(utility, name, stream, silent, profile)
    warnings += [fault["summary"] for fault in faults if fault["kind"] != "silent" and is_current(stream, fault)]
    warnings += _about_nights(stream, nights, levels)
    if levels and not any(fault["kind"] in LASTING_FAULTS and not fault["closed_at"] for fault in faults):
        warnings += _about_growth(nights.known(), levels, leaks)
    warnings += _about_leaks(utility, name, stream)
    warnings += [*stream.notes, *(_about_the_files(utility, name, profile) if profile else ())]
    return District(
        name=name,
        problem=problem,
        has_network=profile.has_network if profile else True,
        latest_reading=stream.latest,
        sensors=len(tags),
        sensors_reporting=len(set(tags) - faulty - set(silent)),
        silent=silent if stream.readings else [],
        recent_nights_lps=_recent(nights.known()),
        reference=(profile.learned.start, profile.learned.end) if profile and profile.learned else None,
        leakage_lps=_rounded(_leakage_lps(profile, levels, leaks), 3),
        leaks=leaks,
        feeds=feeds,
        warnings=list(dict.fromkeys(warnings)),
        **_ranking(levels, profile.settings if profile else DistrictSettings(), profile.mains_km if profile else None),
    )


def leak_records(utility: Utility, name: str) -> list[LeakRecord]:
    """With the pipes of the present network."""
    records, heading = utility.store.leaks.all(name), utility.models.heading(name)
    nights = utility.store.flows.nights(name) if any(record.status == "repaired" for record in records) else None
    version, shown = heading.version if heading else None, []
    layers = utility.store.layers.of(name, version) if records else NO_LAYERS
    for record in records:
        renumbering, area = utility.store.mains.renumbering(name, record.version, version), None
        if record.search_area and (area := renumbering.area(SearchArea.from_dict(record.search_area))):
            area = layers.with_streets(area)
        found_in = utility.store.found_in(name, record, version)
        pipe = found_in or renumbering.pipe(record.pipe) or (area.pipes[0] if area else None)
        same = ("id", "source", "status", "raised_at", "flow_lps", "assignee", "job", "note")
        shown.append(
            LeakRecord(
                **{key: getattr(record, key) for key in (*same, "repaired_at", "simulated", "alarm", "result")},
                leak_probability=_rounded(record.probability, 4),
                started_at=None if record.source == "survey" else record.started_at,
                closed_at=record.closed_at or record.repaired_at,
                pipe=pipe,
                street=layers.streets.get(pipe) if pipe else None,
                search_area=area,
                found_in=found_in,
                found_m=utility.store.found_m(name, record.find, version),
                saved_lps=_rounded(_saved_lps(record, records, nights), 3) if nights else None,
                reports=utility.records.reports(name, record, version),
            )
        )
    return shown


def _recent(nights: Nights) -> list[float | None]:
    by_day = dict(zip(nights.day.tolist(), nights.night_lps.round(3).tolist(), strict=True))
    days = range(max(min(by_day), max(by_day) - RECENT_NIGHTS + 1), max(by_day) + 1) if by_day else ()
    return [by_day.get(day) for day in days]


def _saved_lps(record: Record, records: list[Record], nights: Nights) -> float | None:
    if record.status != "repaired" or not (ended := record.closed_at or record.repaired_at):
        return None
    others = [each for each in records if each.status != "withdrawn"]
    texts = [each.started_at for each in others if each.source != "survey"]
    texts += [each.closed_at or each.repaired_at for each in others if each is not record]
    return saving_lps(nights, times.wall_day(ended), [times.wall_day(text) for text in texts if text])


def _ranking(levels: NightLevels | None, settings: DistrictSettings, mains_km: float | None) -> dict[str, Any]:
    if levels is None:
        return {}
    base_lps = levels.best_lps if settings.target_night_flow_lps is None else settings.target_night_flow_lps
    excess_m3 = None if base_lps is None else max(levels.now_lps - base_lps, 0.0) * M3_DAY_PER_LPS
    cost = _product(excess_m3, settings.water_price)
    search_cost = _product(settings.mains_km or mains_km, settings.search_cost_per_km)
    return {
        "night_flow_lps": _rounded(levels.now_lps, 3),
        "best_night_flow_lps": _rounded(levels.best_lps, 3),
        "excess_m3_day": _rounded(excess_m3, 1),
        "trend_lps_month": _rounded(levels.trend_lps_month, 3),
        "cost_per_day": _rounded(cost, 2),
        "search_cost": _rounded(search_cost, 2),
        "payback_days": _rounded(search_cost / cost if cost and search_cost is not None else None, 1),
    }


def _leakage_lps(profile: Profile | None, levels: NightLevels | None, leaks: list[LeakRecord]) -> float | None:
    """The survey's, with the leaks that have begun or stopped since. Without one, night flow less night use."""
    if profile is None:
        return None
    if profile.survey and profile.has_network:
        new = [leak for leak in leaks if leak.source == "monitor" and leak.is_open]
        gone = [leak for leak in leaks if leak.source == "survey" and leak.status in ("repaired", "dismissed")]
        change_lps = sum(leak.flow_lps or 0.0 for leak in new) - sum(leak.flow_lps or 0.0 for leak in gone)
        return max(float(profile.survey["leakage_lps"]) + change_lps, 0.0)
    use_lps = profile.settings.night_use_lps
    use_lps = _product(profile.settings.connections, NIGHT_USE_LPS) if use_lps is None else use_lps
    return None if levels is None or use_lps is None else max(levels.now_lps - use_lps, 0.0)


def _about_the_readings(
    utility: Utility, name: str, stream: Stream, silent: list[str], profile: Profile | None
) -> Iterator[str]:
    if not stream.readings:
        yield "There are no readings yet, so nothing is known of this district's leaks."
        return
    if profile and profile.failure:
        yield f"No model could be made from the readings up to {profile.failure.end}. {profile.failure.problem}"
    elif profile and profile.has_network and profile.learned is None:
        yield f"No leak can be found yet. That takes {LEARNING_DAYS:g} whole days of readings."
    elif profile and profile.learned and stream.newest < times.stream_day(stream, profile.learned.end) + 1:
        yield "The readings so far serve as the reference. A leak that starts from now on will raise an alarm."
    if silent:
        yield f"{counted(len(silent), 'sensor')} not reporting: {listed(silent)}."
    if stream.held:
        yield (
            f"{counted(stream.held['rows'], 'row')} from {stream.held['from']} on leap far ahead of the others. "
            "They are not used until the gap is filled, or more follow. Check their dates."
        )
    yield from arrival.future_dates(stream)
    yield from times.blind_spots(stream, utility.store.operations.of(name))


def _about_nights(stream: Stream, nights: Nights, levels: NightLevels | None) -> Iterator[str]:
    if not stream.latest or stream.meters is None:
        return
    if not stream.meters:
        yield "There is no night flow, as meters do not enclose the consumers, or a tank lies among them."
        return
    known, meters = nights.known(), listed(stream.meters)
    if levels is None or times.wall_day(stream.latest) - known.day[-1] > LASTING:
        since = "" if levels is None else f" since {known.day[-1].astype('datetime64[D]')}"
        yield f"No night's flow is known{since}. That takes sound readings from all of {meters}."
    if levels is None:
        return
    if len(known.day) < LEAST_HISTORY + LASTING:
        yield f"Night flow is known for only {counted(len(known.day), 'night')}, which is too few to show a rise."
    if levels.now_lps < 0:
        yield f"More water leaves at night than enters. Check the roles, the units and the directions of {meters}."
    hours = nights.quietest_hour[np.isfinite(nights.quietest_hour)][-4 * WEEK :]
    if len(hours) >= WEEK and np.mean((hours + 1) % 24 <= NIGHT_ENDS + 1) < 0.25:
        yield "The least flow is seldom at night. If the readings are in UTC or another zone, set the timezone."


def _about_growth(known: Nights, levels: NightLevels, leaks: list[LeakRecord]) -> Iterator[str]:
    alarmed_lps = sum(leak.flow_lps or 0.0 for leak in leaks if leak.source == "monitor" and leak.is_open)
    if levels.best_lps is not None and levels.trend_lps_month is not None:
        crept_lps = levels.now_lps - levels.best_lps - alarmed_lps
        if crept_lps > max(CREPT_SHARE * abs(levels.now_lps), float(np.ptp(known.night_lps[-WEEK:])) / 2):
            yield (
                f"Night flow has grown by {figure(crept_lps)} L/s since {np.datetime64(levels.best_day, 'D')}, beyond "
                "any alarm. Slow growth is usually small leaks that add up, or the season."
            )


def _about_leaks(utility: Utility, name: str, stream: Stream) -> Iterator[str]:
    for record in utility.store.leaks.all(name):
        still_runs = record.alarm is not None and record.repaired_at and not (record.closed_at or record.withdrawn)
        if still_runs and stream.newest - times.stream_day(stream, str(record.repaired_at)) > LASTING + 1:
            yield f"Leak {record.id} is noted as repaired, but the readings do not show that it has stopped."
    for operation in utility.store.operations.of(name):
        if operation.outcome and "problem" in operation.outcome:
            yield f"The hydrant test of {operation.start} was not located. {operation.outcome['problem']}"


def _about_the_files(utility: Utility, name: str, profile: Profile) -> Iterator[str]:
    problems = [file.problem for file in utility.profiles.seen(name).values() if file.problem]
    yield from problems[:LASTING]
    if problems[LASTING:]:
        yield f"{counted(len(problems[LASTING:]), 'more file')} could not be read either."
    learned = profile.learned.notes if profile.learned and profile.has_network else []
    yield from profile.notes + learned + profile.reading_notes


def _product(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else one * other


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
