"""The controller's settings: what it optimises for, its power limits and its safety margins."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from devices.common.settings import Settings

Comfort = Literal["same", "band"]
SAME_COMFORT_K = 0.15  # how much cooler than on its own thermostat a room's day may be, and still count as the same
RENOMINATE_MINUTES = 30.0  # assumed; Belgium's continuous market closes 5 minutes before delivery


class ControlSettings(Settings):
    """The `[control]` table of a scenario."""

    comfort: Comfort = Field(
        "same", description="same keeps each day as warm as on the thermostat; band allows any temperature in the band"
    )
    gate_hour: float = Field(11.0, ge=0, lt=24, description="Local hour at which tomorrow is planned")
    fleet_cap_kw: float | None = Field(None, gt=0, description="The most that the fleet may draw, comfort permitting")
    max_peak_ratio: float | None = Field(
        None, gt=0, le=100, description="Caps the fleet at this multiple of the peak that it would draw uncontrolled"
    )
    group_limits_kw: dict[str, NonNegativeFloat] = Field(
        {}, description='The most that each feeder or group may draw, like { "feeder-1" = 40 }'
    )
    target_weight: float = Field(1.0, ge=0, description="How much the MPC cares to follow the day-ahead target")
    price_weight: float = Field(0.0, ge=0, description="How much it cares for the cost at the plan's prices")
    energy_weight: float = Field(0.0, ge=0, description="How much it cares to use little energy")
    room_margin_k: float = Field(
        0.1, ge=0, le=5, description="Rooms stay this far above min_c, plus a margin for their model's error"
    )
    water_margin: float = Field(1.0, ge=0.2, le=5, description="Multiplies the hot water kept for unexpected draws")
    plan_margin: float = Field(
        0.1, ge=0, le=0.5, description="The share of power and storage that the plan leaves for forecast errors"
    )
    shadow: bool = Field(False, description="Decide and report, but send no commands")
    control_group_one_in: int | None = Field(
        None, ge=2, le=100, description="One home in so many is left to its own thermostat, by turns, for `report`"
    )
    control_group_days: int = Field(4, ge=2, le=28, description="How long each turn of the control group lasts")
    disinfect: bool = Field(True, description="Give each tank a weekly hour at 60 °C against legionella")
    command_valid_s: float = Field(300.0, ge=60, le=3600, description="Commands expire after one to two times this")
    plan_time_limit_s: float = Field(120.0, ge=0, description="A plan against prices that takes longer is given up")
    most_cohorts: int | None = Field(
        None, ge=10, description="Like tanks, rooms and storage heaters share about so many plans each, to save time"
    )
    mpc_iterations: int = Field(150, ge=1, description="An MPC solve that needs more is given up")

    @model_validator(mode="after")
    def _has_an_objective(self) -> Self:
        if not (self.target_weight or self.price_weight or self.energy_weight):
            raise ValueError("give target_weight, price_weight or energy_weight a value above 0")
        return self


class MarketSettings(Settings):
    """The `[market]` table of a scenario: when prices become known, and until when the fleet may change its plan."""

    hindsight: bool | None = Field(
        None, description="Use a file's prices before they were published. If not set, only without imbalance prices"
    )
    published_hour: float = Field(
        12 + 55 / 60, ge=0, lt=24, description="The hour, in CET, from which tomorrow's day-ahead prices are known"
    )
    renominate_minutes: float | None = Field(
        None,
        ge=0,
        le=720,
        description="The plan may change until this long before delivery. If not set, 30 with imbalance prices",
    )
    intraday_spread_mwh: float = Field(
        5.0, ge=0, le=1000, description="What each MWh that is traded after the gate costs beyond the day-ahead price"
    )

    def with_imbalance_prices(self) -> Self:
        """Return the settings of a run that is settled at imbalance prices, and so keeps to the market's clock."""
        lead_minutes = RENOMINATE_MINUTES if self.renominate_minutes is None else self.renominate_minutes
        return self.model_copy(update={"hindsight": bool(self.hindsight), "renominate_minutes": lead_minutes})
