"""The day-ahead plan of a fleet that takes prices as given."""

import numpy as np

from controller.lp import Problem
from controller.planning.fleet import DayPlan, PlanRequest
from controller.planning.fleet_model import SOLVER_FLEET_SIZE, add_fleet
from controller.reserves.offers import FIRM_SHARE
from devices.common.columns import Array
from devices.common.schedule import QUARTER_S

USUAL_PRICE_MWH = 40.0  # an assumption, for when there are no prices to take a size from
SMALLEST_FLEET_KW = 1.0  # keeps an empty fleet from dividing by zero


def usual_price(price: Array) -> float:
    """Return the mean size of the prices, to which the plan's penalties and tie-breaking costs are scaled."""
    return float(np.abs(price).mean()) or USUAL_PRICE_MWH


class PricePlanner:
    """Plans for the lowest cost of energy, less the income from reserve."""

    def plan(self, request: PlanRequest) -> DayPlan:
        problem = Problem()
        scale = SOLVER_FLEET_SIZE / max(request.envelope.size_kw.sum(), SMALLEST_FLEET_KW)
        fleet = add_fleet(problem, request, QUARTER_S, usual_price(request.forecast.price), scale)
        price = fleet.by_step(request.forecast.price)
        problem.add_cost(price * fleet.step_h * fleet.power)
        if request.product:
            up_price, down_price = request.product.capacity_prices
            income_per_h = up_price * fleet.up + down_price * fleet.down
            problem.add_cost(-FIRM_SHARE * fleet.step_h * income_per_h)
        solution = problem.solve(request.settings.plan_time_limit_s)
        # The fleet does not move these prices, so nothing is lost if the devices answer them with another load.
        return fleet.read_plan(solution, price, firmness=0.0)

    def missing_input(self, start_s: float, end_s: float, has_prices: bool) -> str | None:
        if has_prices:
            return None
        return "prices, so it forecasts them from the days that have some, or else uses a flat price"
