"""All that the money of a span is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from devices.common.columns import Array
from simulator.money.accounts import Accounts
from simulator.money.households import HouseholdFigures, household_figures
from simulator.money.trading import AggregatorFigures, Positions, aggregator_figures


@dataclass(frozen=True, eq=False)
class HomeBooks:
    accounts: Accounts
    twin_accounts: Accounts
    cooler_rooms_kwh: Array  # the electricity that each home saved by being cooler than its twin

    @classmethod
    def join(cls, parts: Sequence["HomeBooks"]) -> "HomeBooks":
        return cls(
            Accounts.join([part.accounts for part in parts]),
            Accounts.join([part.twin_accounts for part in parts]),
            np.sum([part.cooler_rooms_kwh for part in parts], axis=0),
        )

    def figures(self) -> HouseholdFigures:
        return household_figures(self.accounts, self.twin_accounts, self.cooler_rooms_kwh)


@dataclass(frozen=True, eq=False)
class Books:
    homes: HomeBooks | None  # only with a tariff
    positions: Positions
    twin_positions: Positions
    reserve_income: float
    credits: float

    @classmethod
    def join(cls, parts: Sequence["Books"]) -> "Books":
        """Return the books of the same homes over several spans, which must be in order."""
        homes = [part.homes for part in parts if part.homes]
        return cls(
            homes=HomeBooks.join(homes) if homes else None,
            positions=Positions.concat([part.positions for part in parts]),
            twin_positions=Positions.concat([part.twin_positions for part in parts]),
            reserve_income=sum(part.reserve_income for part in parts),
            credits=sum(part.credits for part in parts),
        )

    def households(self) -> HouseholdFigures | None:
        return self.homes.figures() if self.homes else None

    def aggregator(self) -> AggregatorFigures:
        return aggregator_figures(self.positions, self.twin_positions, self.reserve_income, self.credits)
