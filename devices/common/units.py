"""Conversions between units, and constants of nature. Lengths of time are in `schedule`."""

W_PER_KW = 1000
KW_PER_MW = 1000
KWH_PER_MWH = 1000
MWH_PER_GWH = 1000
KJ_PER_KWH = 3600
PERCENT = 100  # times a share

ZERO_C_IN_K = 273.15
WATER_KJ_PER_L_K = 4.186
WATER_KWH_PER_L_K = WATER_KJ_PER_L_K / KJ_PER_KWH

LEAST_MEAN_KW = 1e-6  # stands in for a mean power of zero in a division
