"""Where the published data files lie. docs/data.md says where each comes from."""

import os
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
DATA_VARIABLE = "HEATFLEET_DATA"
DATA = Path(os.environ.get(DATA_VARIABLE) or CHECKOUT.parent / "shared" / "data").resolve()
BELGIUM = DATA / "system" / "be_2019.csv"
MEASURED_DRAWS = DATA / "measured" / "draws_site_10292.csv"
DUTCH_HOMES = DATA / "measured" / "nl_225_homes_rc_models.csv"
