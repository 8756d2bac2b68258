"""What a run means in money, for the households and for the aggregator.

1. `accounts` keeps each home's ledger, and `households` compares it with its twin's.
2. `fair_forecast` gives the uncontrolled twin positions in the market, and `trading` settles both fleets' positions.
3. `books` holds all of that for one span, and joins the spans of a back-test.
"""
