"""What the operator has been told, and how a replay changes it."""

from collections.abc import Callable
from dataclasses import replace

from leakloc.district.store.monitor import Listed, MonitorStore
from leakloc.district.watching.matching import same_alarm, same_fault
from leakloc.monitoring.announce import total_leakage
from leakloc.monitoring.clock import NEVER, day_of
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.monitor import Monitor, Ruling
from leakloc.results.alarm import Alarm, Fault, News


class Bulletin:
    """One model's alarms and faults. Changes stay here until `save`."""

    def __init__(self, store: MonitorStore, name: str, afresh: bool, last_fault: int) -> None:
        self._store, self._name = store, name
        self.listed = {} if afresh else store.listed(name)
        self.faults = {plain["id"]: Fault(**plain) for plain in store.faults(name)}
        self._before = {number: replace(listed) for number, listed in self.listed.items()}
        self._faults_before, (self._last_alarm, listed_fault) = dict(self.faults), store.last_ids(name)
        self.last_fault = max(last_fault, listed_fault)

    def add(self, alarm: Alarm, earned: float) -> Alarm:
        self._last_alarm += 1
        self.listed[self._last_alarm] = Listed(alarm := replace(alarm, id=self._last_alarm), earned)
        return alarm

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
                if earlier := same_alarm(monitor.tracker, track.alarm, self._unearned()):
                    track.alarm = replace(earlier, latest=track.alarm.latest, closed_at=None)
                    self.listed[earlier.id].earned, self.listed[earlier.id].withdrawn = memory.now, False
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
        monitor.obey(
            memory, {n: Ruling(each.status == "dismissed", each.confirmed_pipe) for n, each in self.listed.items()}
        )

    def _unearned(self) -> list[Alarm]:
        return [listed.alarm for listed in self.listed.values() if listed.earned == NEVER]

    def withdraw_unearned(self, suspects: list[Alarm], monitor: Monitor) -> None:
        """An alarm stands while its leak is followed, even if this replay would rather have waited with it."""
        left = {alarm.id: alarm for alarm in self._unearned()}
        for suspect in suspects:
            if earlier := same_alarm(
                monitor.tracker, suspect, (a for a in left.values() if not self.listed[a.id].withdrawn)
            ):
                if not self.listed[earlier.id].confirmed_pipe:
                    self.listed[earlier.id].alarm = replace(earlier, latest=suspect.latest, closed_at=None)
                del left[earlier.id]
        for number in left:
            self.listed[number].withdrawn = True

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

    def save(self) -> list[int]:
        """Returns the IDs of the new alarms."""
        store, name = self._store, self._name
        for number, listed in self.listed.items():
            if listed != (before := self._before.get(number)):
                store.save_alarm(name, listed)
                for event in _events(before, listed):
                    store.queue(name, event, listed.alarm)
        changed = [fault for number, fault in self.faults.items() if fault != self._faults_before.get(number)]
        store.save_faults(name, changed, self._faults_before.keys() - self.faults.keys())
        for fault in changed:
            if not (earlier := self._faults_before.get(fault.id)) or (fault.closed_at and not earlier.closed_at):
                store.queue(name, "fault", fault)
        return [number for number in self.listed if number not in self._before]


def _events(before: Listed | None, now: Listed) -> list[str]:
    if before is None:
        return ["raised", "closed"] if now.alarm.closed_at else ["raised"]
    if now.status == "dismissed":
        return []
    if now.withdrawn:
        return [] if before.withdrawn else ["withdrawn"]
    reopened = before.withdrawn or (before.alarm.closed_at and not now.alarm.closed_at)
    revised = ["revised"] if reopened or before.alarm.latest.pipe != now.alarm.latest.pipe else []
    return revised + (["closed"] if now.alarm.closed_at and not before.alarm.closed_at else [])
