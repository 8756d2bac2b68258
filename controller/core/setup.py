"""What a controller is built with, and how often it dispatches."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from controller.planning.fleet import Planner
from controller.reserves.products import Product, ReserveSettings
from controller.settings import ControlSettings, MarketSettings

STEP_S = 60.0  # between dispatches
REGULATING_STEP_S = 10.0  # while following a regulation signal, which is scored every 10 s


@dataclass(frozen=True, eq=False)
class Setup:
    zone: ZoneInfo
    planner: Planner  # makes the day-ahead plan: against prices, in a power system or in a site
    control: ControlSettings
    reserve: ReserveSettings
    product: Product  # the terms of the product that `reserve` names
    market: MarketSettings = field(default_factory=MarketSettings)
