"""Why each device has its present setpoint. The numbers are saved, and the device API shows the names."""

from enum import IntEnum


class Reason(IntEnum):
    NOT_REPORTING = 0
    NO_SENSOR = 1  # a sensor that guards its comfort has failed or is stuck
    OVERRIDDEN = 2  # by a person
    IGNORES_COMMANDS = 3
    OPTED_OUT = 4
    RELEASED = 5  # the operator has handed the fleet back to its thermostats
    MINIMUM_RUN = 6
    MINIMUM_REST = 7
    DISINFECTING = 8
    WATER_LOW = 9
    ROOM_LOW = 10
    FULL = 11  # it can take no more heat
    GROUP_LIMIT = 12
    CHOSEN = 13  # it bid enough to run
    WAITING = 14  # it did not
    CONTROL_GROUP = 15
    NO_SUPPLY = 16  # its circuit is believed to be dead
    COOLING = 17
    AWAY = 18
    BOOST = 19
    HANDED_BACK = 20  # for a `Trouble`
    HOME_PEAK = 21  # running now would raise its home's peak charge
    HOME_FUSE = 22  # its home's fuse has no room for it
    HOME_LIMIT = 23  # nor has a grid operator's limit on its home
