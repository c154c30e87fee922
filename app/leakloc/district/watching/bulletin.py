"""What the operator has been told, and how a replay changes it."""

from collections.abc import Callable
from dataclasses import replace

from leakloc.district.store.monitor import Listed, MonitorStore
from leakloc.district.watching.matching import same_alarm, same_fault, same_run
from leakloc.monitoring.announce import total_leakage
from leakloc.monitoring.clock import NEVER, day_of
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.monitor import Monitor, Ruling
from leakloc.results.alarm import Alarm, Fault, News


class Bulletin:
    """One model's alarms and faults. Changes stay here until `save`."""

    def __init__(self, store: MonitorStore, name: str, version: str, last_fault: int) -> None:
        self._store, self._name, self._version, self.listed = store, name, version, store.listed(name, version)
        self.faults = {plain["id"]: Fault(**plain) for plain in store.faults(name)}
        self._before = {number: replace(listed) for number, listed in self.listed.items()}
        self._faults_before, (self._last_alarm, listed_fault) = dict(self.faults), store.last_ids(name)
        self.last_fault, self._lost = max(last_fault, listed_fault), list[Listed]()
        for number, listed in list(self.listed.items()):
            if alarm := store.mains.renumbering(name, listed.version, version).alarm(listed.alarm):
                listed.alarm, listed.version = alarm, version
            else:  # none of its pipes is left
                self._lost.append(replace(self.listed.pop(number), followed=False))

    def add(self, alarm: Alarm, earned: float) -> Alarm:
        self._last_alarm += 1
        alarm = replace(alarm, id=self._last_alarm)
        self.listed[alarm.id] = Listed(alarm, earned, alarm.raised_at, self._version)
        return alarm

    def changes(self, sudden: bool = False) -> list[str]:
        """The times at which leaks started or stopped."""
        alarms = [listed.alarm for listed in self.listed.values() if not listed.withdrawn]
        starts = [a.started_at for a in alarms if a.onset == "sudden" or (a.onset == "gradual" and not sudden)]
        return starts + [alarm.closed_at for alarm in alarms if alarm.closed_at]

    def take_survey(self, found: list[tuple[Alarm, float | None]], time: str) -> None:
        """Its leaks, each with the probability that it exists. One that is listed already gets no second alarm."""
        left = {n: each for n, each in self.listed.items() if not each.alarm.closed_at or each.alarm.closed_at > time}
        for alarm, probability in found:
            same = next((each for each in left.values() if _is_surveyed_again(each, alarm, time)), None)
            if same is None:
                self.listed[self.add(alarm, -NEVER).id].probability = probability
            elif left.pop(same.alarm.id).alarm.onset == "standing":
                same.alarm, same.earned_at = replace(alarm, id=same.alarm.id), alarm.raised_at
                same.earned, same.withdrawn, same.probability = -NEVER, False, probability
        for each in left.values():
            each.withdrawn |= each.alarm.onset == "standing" and not (each.record and each.record.is_touched)

    def rewind(self, monitor: Monitor, memory: Memory) -> None:
        """What was raised after this memory must be earned again, and what was closed since is open."""
        self._brief(monitor, memory)
        held = {track.alarm.id: track.alarm for track in memory.tracks if track.alarm}
        for number, listed in self.listed.items():
            if number in held:
                listed.alarm, listed.earned = held[number], min(listed.earned, memory.now)
            elif listed.earned > memory.now:
                listed.earned = NEVER

    def take_block(self, monitor: Monitor, memory: Memory, news: News) -> None:
        """Give each new alarm the identity of the one that it repeats, if there is one."""
        last = self._last_alarm
        for track in memory.tracks:
            if track.alarm and track.alarm.id > last:
                if earlier := same_alarm(monitor.tracker, found := track.alarm, self._unearned()):
                    listed = self.listed[earlier.id]
                    track.alarm = replace(
                        listed.alarm,
                        started_at=found.started_at,
                        onset=found.onset,
                        latest=found.latest,
                        closed_at=None,
                    )
                    listed.earned, listed.earned_at, listed.withdrawn = memory.now, found.raised_at, False
                else:
                    track.alarm = self.add(track.alarm, memory.now)
        self._brief(monitor, memory)
        held = {track.alarm.id: track.alarm for track in memory.tracks if track.alarm}
        for number, alarm in ({n: a for n, a in news.alarms.items() if n <= last} | held).items():
            self.listed[number].alarm = alarm
        news.alarms.clear()
        news.leakage[memory.position] = memory.written(memory.position), total_leakage(memory)

    def _brief(self, monitor: Monitor, memory: Memory) -> None:
        memory.alarm_count = self._last_alarm
        monitor.obey(memory, {n: Ruling(each.dismissed, each.found_in) for n, each in self.listed.items()})

    def _unearned(self) -> list[Alarm]:
        """As the last replay that raised them did."""
        return [replace(each.alarm, raised_at=each.earned_at) for each in self.listed.values() if each.earned == NEVER]

    def _leftovers(self, suspects: list[Alarm], monitor: Monitor) -> dict[int, Alarm | None]:
        """The alarms that this replay has not raised, each with the leak that it would rather have waited with."""
        left: dict[int, Alarm | None] = {alarm.id: None for alarm in self._unearned()}
        for suspect in suspects:
            free = (a for a in self._unearned() if left[a.id] is None and not self.listed[a.id].withdrawn)
            if earlier := same_alarm(monitor.tracker, suspect, free):
                left[earlier.id] = suspect
        return left

    def pair_leftovers(self, suspects: list[Alarm], monitor: Monitor) -> bool:
        """Late readings may move a leak's start by days. If they have, prepare for a second replay, and return True.

        That one meets the old alarm where this one raised a new one, and so follows the operator's rulings on it.
        """
        new = {n: each.alarm for n, each in self.listed.items() if n not in self._before and each.earned > -NEVER}
        free = dict(new)
        for number in (number for number, suspect in self._leftovers(suspects, monitor).items() if suspect is None):
            listed = self.listed[number]
            if found := same_run(monitor.tracker, listed.alarm, free.values()):
                listed.alarm = replace(listed.alarm, started_at=found.started_at, latest=found.latest, closed_at=None)
                listed.earned_at = free.pop(found.id).raised_at
        if len(free) == len(new):
            return False
        self.listed = {number: listed for number, listed in self.listed.items() if number not in new}
        self._last_alarm = min(new) - 1
        return True

    def withdraw_unearned(self, suspects: list[Alarm], monitor: Monitor) -> None:
        """An alarm stands while its leak is followed."""
        for number, suspect in self._leftovers(suspects, monitor).items():
            listed = self.listed[number]
            if suspect is None:
                listed.withdrawn = True
            elif not listed.found_in:
                listed.alarm = replace(listed.alarm, latest=suspect.latest, closed_at=None)

    def replace_faults(self, since: float, found: list[Fault], is_overdue: Callable[[str], bool]) -> None:
        """`found` are those that were open at the replay's start, and all since. `since` is as `day_of` gives it."""
        stale = {
            number: fault
            for number, fault in self.faults.items()
            if day_of(fault.closed_at or fault.raised_at) > since + 1e-6
        }
        still_open = {n: fault for n, fault in self.faults.items() if fault.sensor and not fault.closed_at}
        for fault in found:
            if fault.kind == "silent" and not fault.closed_at and not is_overdue(str(fault.sensor)):
                continue
            if earlier := same_fault(fault, (still_open | stale).values()):
                number = earlier.id
                stale.pop(number, None)
                still_open.pop(number, None)
            else:
                number = self.last_fault = self.last_fault + 1
            self.faults[number] = replace(fault, id=number)
        for number in stale:
            del self.faults[number]

    def save(self, simulated: bool) -> list[int]:
        """Returns the IDs of the new alarms."""
        store, name = self._store, self._name
        for listed in (*self._lost, *self.listed.values()):
            if listed != (before := self._before.get(listed.alarm.id)):
                facts = {
                    key: getattr(listed, key) for key in ("earned", "version", "withdrawn", "followed", "probability")
                }
                store.save_alarm(name, body := listed.alarm.to_dict(), listed.earned_at, **facts, simulated=simulated)
                for event in _events(before, listed):
                    store.queue(name, event, body)
        store.save_faults(name, self._faults_before, self.faults)
        return [number for number in self.listed if number not in self._before]


def _is_surveyed_again(listed: Listed, found: Alarm, time: str) -> bool:
    known = listed.alarm
    was_running = known.onset == "standing" or (known.started_at <= time and not listed.withdrawn)
    is_in_area = not {known.pipe, known.latest.pipe}.isdisjoint(found.search_area.pipes)
    return was_running and (is_in_area or found.pipe in known.search_area.pipes)


def _events(before: Listed | None, now: Listed) -> list[str]:
    if before is None:
        return ["raised", "closed"] if now.alarm.closed_at else ["raised"]
    if now.dismissed:
        return []
    if now.withdrawn:
        return [] if before.withdrawn else ["withdrawn"]
    reopened = before.withdrawn or (before.alarm.closed_at and not now.alarm.closed_at)
    revised = ["revised"] if reopened or before.alarm.latest.pipe != now.alarm.latest.pipe else []
    return revised + (["closed"] if now.alarm.closed_at and not before.alarm.closed_at else [])
