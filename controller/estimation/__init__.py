"""What the controller believes about each device.

`estimator` takes each telemetry message through these tables, in this order:

    readings        the last credible values that each device reported
    meters          how far its meter and its rating can be trusted, and the power behind a coarse counter
    activity        what it was told, and whether it is running
    refusals        whether it draws nothing although it needs heat
    supply          the hours in which its circuit is live
    climate         whether its heat pump cools, and whether its room reads high
    tanks           the heat in its tank
    draw_profiles   its household's hot-water use, and its tank's loss
    volumes         whether that tank is smaller than described
    warming         whether its tank warms when it may heat
    cut_outs        where that tank's thermostat stops it, and its sensors' offsets
    stirring        whether a circulation loop stirs it
    sensorless      the heat that a tank without a sensor lacks
    pumps           how its heat pump modulates
    part_load       what part load does to that heat pump's efficiency
    rooms           its room's temperature and thermal model, and a storage heater's core
    thermostats     how warm the room would be without control

`households` holds what the people in each home have asked for. After each step, `harms` tells `watch` what each home
suffers and what is wrong with each device. `beliefs` holds all tables, and says which devices can be relied on.
`memo` keeps such answers for the rest of a part of the step.

A table holds one row for each device that it applies to (see `registry`). An array "by device" has a row for every
device. One "by tank", "by room" or "by heat pump" has the rows of `Tanks`, `Rooms` or `Pumps`.
"""
