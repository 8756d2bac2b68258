"""Emulated homes, their occupants and their faults."""

from simulator.fleet.faults import Fault, Faults, FaultSettings
from simulator.fleet.fleet import Fleet
from simulator.fleet.measurements import Weather
from simulator.fleet.meters import Meters, Temperatures
from simulator.fleet.quirks.kinds import Quirk
from simulator.fleet.settings import FleetSettings

__all__ = ["Fault", "FaultSettings", "Faults", "Fleet", "FleetSettings", "Meters", "Quirk", "Temperatures", "Weather"]
