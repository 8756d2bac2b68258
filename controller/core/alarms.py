"""What the operator should know, as conditions that begin and end. docs/operations.md lists their kinds."""

from collections.abc import Collection, Sequence

from pydantic import BaseModel

from controller.core.fleet_status import FleetStatus
from controller.estimation.troubles import Trouble
from devices.wire.inbox import Inbox
from devices.wire.messages import Alarm, utc
from devices.wire.topics import quoted

MOST_SILENT_SHARE = 0.1  # of the devices; beyond it, silence is taken for a fault of the system and not of a home
FIRST_REPORT_S = 180.0  # devices that have only just described themselves get this long to report
EVENT_ALARM_S = 900.0  # an alarm about an event lasts this long, so that repeats of it make one alarm
REPEAT_AFTER_S = 300.0  # the devices that join an alarm within this long make one message
MOST_NAMED_IN_TEXT = 10

TROUBLE_WORDS = {
    Trouble.FAILED_SENSOR: "has a failed sensor",
    Trouble.IGNORES_COMMANDS: "ignores commands",
    Trouble.IMPLAUSIBLE_RATING: "has an implausible description",
    Trouble.IMPLAUSIBLE_POWER: "reports an implausible power",
    Trouble.NO_HEAT: "gives no heat",
}


class Alarms(BaseModel):
    """At most one alarm of each kind is active. Its start and its end are published, and so are new devices in it."""

    active: dict[str, Alarm] = {}  # by kind
    passing: dict[str, float] = {}  # by kind: when the alarm about a past event ends
    unsent: list[Alarm] = []
    announced: dict[str, tuple[float, tuple[str, ...]]] = {}  # by kind: when it was last published, and for whom
    mostly_heard_s: float | None = None  # the last time at which nearly all devices were reporting

    def set(self, kind: str, message: str | None, now_s: float, devices: Sequence[str] = ()) -> None:
        """Say that a condition holds, or with no message that it does not."""
        alarm = self.active.get(kind)
        if alarm is None:
            if message:
                self._begin(kind, message, tuple(devices), now_s)
        elif not message:
            self._end(kind, now_s)
        else:
            self._update(alarm, message, tuple(devices), now_s)

    def _update(self, alarm: Alarm, message: str, devices: tuple[str, ...], now_s: float) -> None:
        if (message, devices) != (alarm.message, alarm.devices):
            alarm = alarm.model_copy(update={"message": message, "devices": devices})
            self.active[alarm.kind] = alarm
        announced_s, announced = self.announced.get(alarm.kind, (-REPEAT_AFTER_S, ()))
        if now_s - announced_s >= REPEAT_AFTER_S and not frozenset(devices).issubset(announced):
            self.announced[alarm.kind] = (now_s, devices)
            self.unsent.append(alarm)

    def _begin(self, kind: str, message: str, devices: tuple[str, ...], now_s: float) -> None:
        time = utc(now_s)
        alarm_id = f"{kind}-{time:%Y%m%dT%H%M%SZ}"
        alarm = Alarm(id=alarm_id, time=time, kind=kind, message=message, active=True, devices=devices)
        self.announced[kind] = (now_s, devices)
        self.active[kind] = alarm
        self.unsent.append(alarm)

    def _end(self, kind: str, now_s: float) -> None:
        alarm = self.active.pop(kind)
        self.announced.pop(kind, None)
        self.unsent.append(alarm.model_copy(update={"time": utc(now_s), "active": False}))

    def note(
        self, kind: str, message: str, now_s: float, lasts_s: float = EVENT_ALARM_S, devices: Sequence[str] = ()
    ) -> None:
        """Report an event. Its alarm ends once no other of its kind has followed for `lasts_s`."""
        self.set(kind, message, now_s, devices)
        self.passing[kind] = now_s + lasts_s

    def take_unsent(self, now_s: float) -> list[Alarm]:
        """End the alarms whose time is up, and return the starts and ends that are still to be published."""
        expired = [kind for kind, until_s in self.passing.items() if until_s <= now_s]
        for kind in expired:
            del self.passing[kind]
            self.set(kind, None, now_s)
        unsent = self.unsent
        self.unsent = []
        return unsent

    def redact(self, mentions: Collection[str]) -> None:
        """Replace the text of each active alarm that holds one of these mentions of an erased device."""
        for kind, alarm in self.active.items():
            if any(mention in alarm.message for mention in mentions):
                message = "This was about a device whose data has been erased."
                self.active[kind] = alarm.model_copy(update={"message": message})
        self.announced = {}

    def watch_fleet(self, fleet_status: FleetStatus, disinfects: bool, now_s: float) -> None:
        self._watch_silence(fleet_status, now_s)
        overdue = fleet_status.not_disinfected_ids
        what = "Tanks that cannot reach 60 °C, or have not had an hour there for 8 days"
        message = _naming(what, fleet_status.not_disinfected, [quoted(device) for device in overdue])
        self.set("legionella", message if disinfects and overdue else None, now_s, overdue)
        if cold := fleet_status.long_cold_ids:
            what = "Devices with a cold room or no hot water left"
            message = _naming(what, fleet_status.long_cold, [quoted(device) for device in cold])
            self.note("cold_home", message, now_s, devices=cold)
        self._watch_troubles(fleet_status, now_s)

    def _watch_troubles(self, fleet_status: FleetStatus, now_s: float) -> None:
        faulty = {device: trouble for device, trouble in fleet_status.troubled if trouble != Trouble.WORSE_OFF}
        if fleet_status.faulty:
            names = [f"{quoted(device)} {TROUBLE_WORDS[trouble]}" for device, trouble in faulty.items()]
            self.note("faulty_device", _naming("Faulty devices", fleet_status.faulty, names), now_s, devices=[*faulty])
        worse_off = [device for device, trouble in fleet_status.troubled if trouble == Trouble.WORSE_OFF]
        if fleet_status.handed_back:
            what = "Devices that are back on their thermostats, because control left their homes worse off"
            message = _naming(what, fleet_status.handed_back, [quoted(device) for device in worse_off])
            self.note("handed_back", message, now_s, devices=worse_off)

    def _watch_silence(self, fleet_status: FleetStatus, now_s: float) -> None:
        """Devices that have fallen silent raise the alarm at once, and those that never reported after a while."""
        tolerated = MOST_SILENT_SHARE * fleet_status.devices
        silent = fleet_status.devices - fleet_status.reporting - fleet_status.unsupplied_silent
        fallen_silent = fleet_status.present - fleet_status.reporting - fleet_status.unsupplied_silent
        if silent <= tolerated or self.mostly_heard_s is None:
            self.mostly_heard_s = now_s
        lost = fallen_silent > tolerated or now_s - self.mostly_heard_s > FIRST_REPORT_S
        message = f"{silent} of {fleet_status.devices} devices are not reporting. They run on their own thermostats."
        self.set("lost_telemetry", message if lost else None, now_s)

    def watch_inbox(self, inbox: Inbox, now_s: float) -> None:
        if inbox.problems:
            self.note("bad_message", inbox.problems[-1], now_s)
        if inbox.missing:
            self.note("missing_messages", f"{inbox.missing} messages of a step never came.", now_s)


def _naming(what: str, count: int, names: list[str]) -> str:
    shown = names[:MOST_NAMED_IN_TEXT]
    if count > len(shown):
        shown.append(f"{count - len(shown):,} more")
    return f"{what}: {count:,} ({', '.join(shown)})."
