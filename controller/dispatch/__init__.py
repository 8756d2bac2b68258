"""From the fleet's power to each device's setpoint.

Each step, a shard's `dispatcher` and the coordinator exchange three messages (`exchange`):

1. The coordinator sends a `BidRequest`.
2. The `bidder` asks the safety filter (`water_guard`, `space_guard`) which devices must heat and which can, and reads
   each one's bid from its plan (`bids`, and `debts` for a room). The bids are sorted into the priority `stack`, which
   goes back as a `Curve`.
3. The coordinator, corrected by its `tracker`, answers with a `Clearing`: how far up the stack devices run. The
   dispatcher turns that into setpoints, with `steering` and `floating` for a heat pump's room, and notes its `reasons`.

Prices are in *usual prices*, so 1 is an ordinary kWh of electricity. A device's *bid* is what a kWh is worth to it now,
and its *surplus* is that bid less the price on which it planned. The *slow price* is the surplus at which the fleet has
cleared over about the last ten minutes. A *compressor* is a device with a minimum run time, and a *relay* one without.
A device heats *water* in its tank, or *space*: its room, or for a storage heater its core.
"""
