"""Which devices the controller named in alarms, and which it found fault with and handed back."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from controller.core.shard import Shard
from controller.estimation.troubles import Trouble
from devices.wire.messages import Alarm
from simulator.fleet import Quirk
from simulator.loop.closed_loop import ClosedLoop

HEALTHY = (Quirk.NONE.key, Quirk.AWAY.key, Quirk.BOOST.key)  # a household's wish is no fault of its devices


class Naming:
    def __init__(self, loop: ClosedLoop) -> None:
        self._loop = loop
        fleet = loop.fleet
        self._quirk_of = {
            device: Quirk(number).key for device, number in zip(fleet.ids, fleet.device_quirk, strict=True)
        }
        self._alarm_ids: dict[str, set[str]] = defaultdict(set)  # by kind of alarm, as are the next two
        self._false_alarm_ids: dict[str, set[str]] = defaultdict(set)
        self._named: dict[str, set[str]] = defaultdict(set)
        self._troubled: dict[str, set[str]] = defaultdict(set)  # by trouble

    def note_alarms(self, messages: Iterable[object]) -> None:
        for alarm in messages:
            if isinstance(alarm, Alarm) and alarm.active:
                self._alarm_ids[alarm.kind].add(alarm.id)
                self._named[alarm.kind].update(alarm.devices)
                if any(self._quirk_of[device] in HEALTHY for device in alarm.devices):
                    self._false_alarm_ids[alarm.kind].add(alarm.id)

    def look(self) -> None:
        """Note the troubles that stand, and the alarms too, as one may come to name more devices than it began with."""
        controller = self._loop.controller
        self.note_alarms(controller.state.alarms.active.values())
        assert isinstance(controller.devices, Shard)
        watch = controller.devices.estimator.watch
        for row in np.flatnonzero(watch.state.trouble):
            self._troubled[Trouble(watch.state.trouble[row]).name.lower()].add(watch.devices.ids[row])

    def results(self) -> dict[str, object]:
        """Return counts of alarms by kind, and counts of devices by their quirk."""
        alarms = {
            kind: {
                "raised": len(ids),
                "naming_healthy": len(self._false_alarm_ids[kind]),
                "devices": self._by_quirk(self._named[kind]),
            }
            for kind, ids in self._alarm_ids.items()
        }
        return {
            "alarms": alarms,
            "troubles": {trouble: self._by_quirk(devices) for trouble, devices in self._troubled.items()},
            "devices": self._by_quirk(self._quirk_of),
            "named": self._by_quirk(set().union(*self._named.values())),
            "handed_back": self._by_quirk(set().union(*self._troubled.values())),
        }

    def _by_quirk(self, devices: Iterable[str]) -> dict[str, int]:
        return dict(Counter(sorted(self._quirk_of[device] for device in devices)))
