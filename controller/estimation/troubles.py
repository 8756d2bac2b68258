"""What can be wrong with a device. The numbers are saved, and the device API shows the names."""

from enum import IntEnum


class Trouble(IntEnum):
    NONE = 0
    FAILED_SENSOR = 1  # a sensor that guards comfort has failed or is stuck
    IGNORES_COMMANDS = 2  # it runs although it is told not to
    IMPLAUSIBLE_RATING = 3  # its description does not fit a device of its kind
    IMPLAUSIBLE_POWER = 4  # its meter does not fit its rating
    NO_HEAT = 5  # it needs heat and is told to heat, but gives none
    WORSE_OFF = 6  # control left its home worse off than its thermostat would have
