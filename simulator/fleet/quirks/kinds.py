"""The kinds of quirk, the homes that each suits, and how common it is."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Quirk(IntEnum):
    """A scenario names these in lower case. The numbers key random streams, so a new kind goes at the end."""

    NONE = 0
    NO_SENSOR = 1
    SILENT_PROBE = 2
    LOW_DIAL = 3
    PROBE_OFFSET = 4
    UNMETERED_OFFSET = 5
    CIRCULATION = 6
    DEAD_ELEMENT = 7
    NIGHT_SUPPLY = 8
    NIGHT_SUPPLY_UNTOLD = 9
    BLOCKED_HOURS = 10
    BLOCKED_HOURS_UNTOLD = 11
    ENERGY_METER = 12
    SLOW_METER = 13
    REPORTS_ON_CHANGE = 14
    IDLE_POWER = 15
    LONG_DEFROST = 16
    EAGER_BACKUP = 17
    COOLING = 18
    WRONG_RATING = 19
    POWER_IN_WATTS = 20
    AWAY = 21
    BOOST = 22
    ROOM_READS_HIGH = 23
    SMALL_TANK = 24
    LATE_COMMANDS = 25
    INVERTED_RELAY = 26

    @property
    def key(self) -> str:
        return self.name.lower()


class Suits(Enum):
    """The homes that can have a quirk."""

    ANY_HOME = auto()
    RESISTIVE_TANK = auto()
    HEATED_ROOM = auto()
    HEAT_PUMP = auto()
    AIR_SOURCE = auto()


class Touches(Enum):
    """The devices that have their home's quirk."""

    TANK = auto()  # the one that heats the tank, which may be a heat pump
    ROOM_HEATERS = auto()
    ANY_ONE = auto()
    ALL = auto()


class Traits(NamedTuple):
    suits: Suits
    touches: Touches
    weight: float = 1.0  # among the kinds that suit a home


TRAITS = {
    Quirk.NO_SENSOR: Traits(Suits.RESISTIVE_TANK, Touches.TANK, weight=3.0),
    Quirk.SILENT_PROBE: Traits(Suits.RESISTIVE_TANK, Touches.TANK),
    Quirk.LOW_DIAL: Traits(Suits.RESISTIVE_TANK, Touches.TANK),
    Quirk.PROBE_OFFSET: Traits(Suits.ANY_HOME, Touches.TANK),
    Quirk.UNMETERED_OFFSET: Traits(Suits.RESISTIVE_TANK, Touches.TANK),
    Quirk.CIRCULATION: Traits(Suits.ANY_HOME, Touches.TANK),
    Quirk.DEAD_ELEMENT: Traits(Suits.RESISTIVE_TANK, Touches.TANK),
    Quirk.NIGHT_SUPPLY: Traits(Suits.RESISTIVE_TANK, Touches.ALL),
    Quirk.NIGHT_SUPPLY_UNTOLD: Traits(Suits.RESISTIVE_TANK, Touches.ALL),
    Quirk.BLOCKED_HOURS: Traits(Suits.HEAT_PUMP, Touches.ALL, weight=2.0),
    Quirk.BLOCKED_HOURS_UNTOLD: Traits(Suits.HEAT_PUMP, Touches.ALL, weight=2.0),
    Quirk.ENERGY_METER: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.SLOW_METER: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.REPORTS_ON_CHANGE: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.IDLE_POWER: Traits(Suits.ANY_HOME, Touches.TANK),
    Quirk.LONG_DEFROST: Traits(Suits.AIR_SOURCE, Touches.ALL, weight=2.0),
    Quirk.EAGER_BACKUP: Traits(Suits.HEAT_PUMP, Touches.ALL, weight=2.0),
    Quirk.COOLING: Traits(Suits.HEAT_PUMP, Touches.ALL, weight=2.0),
    Quirk.WRONG_RATING: Traits(Suits.ANY_HOME, Touches.ANY_ONE),
    Quirk.POWER_IN_WATTS: Traits(Suits.ANY_HOME, Touches.ANY_ONE),
    Quirk.AWAY: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.BOOST: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.ROOM_READS_HIGH: Traits(Suits.HEATED_ROOM, Touches.ROOM_HEATERS),
    Quirk.SMALL_TANK: Traits(Suits.ANY_HOME, Touches.TANK),
    Quirk.LATE_COMMANDS: Traits(Suits.ANY_HOME, Touches.ALL),
    Quirk.INVERTED_RELAY: Traits(Suits.RESISTIVE_TANK, Touches.TANK),
}
DEFAULT_WEIGHTS = {quirk.key: traits.weight for quirk, traits in TRAITS.items()}
