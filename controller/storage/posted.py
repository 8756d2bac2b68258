"""Prices and weather that came through the API, and past prices, in the form in which they are saved."""

import numpy as np
from pydantic import BaseModel

from controller.inputs.series import Series


class Posted(BaseModel):
    """The values of one quantity, such as the price, at even steps from a start."""

    quantity: str
    start_s: float
    step_s: float
    values: list[float]

    def series(self) -> Series:
        return Series(self.start_s, self.step_s, np.array(self.values), "posted")
