import heatfleet
from tests.simulator.studies.tiny import run_tiny

CHOICES = {"sources": ("gas_boiler", "ground_heat_pump"), "emitters": ("floor_heating",)}


def test_a_cap_forces_the_heat_pump_and_run_takes_its_scenario(tmp_path, step_s):
    free = run_tiny("design", tmp_path, design=CHOICES).summary
    assert free["chosen"]["source"] == "gas_boiler" and "no boiler" in free["not_emulated"][0]
    cap_t = 0.8 * free["chosen"]["co2_t"]
    prices = tmp_path / "prices.csv"
    prices.write_text(
        "time,price_eur_mwh\n" + "".join(f"2026-01-{12 + h // 24}T{h % 24:02}:00+01:00,50\n" for h in range(168))
    )
    capped = run_tiny("design", tmp_path, prices=prices, design=CHOICES | {"co2_cap_t": cap_t}).summary
    assert capped["chosen"]["source"] == "ground_heat_pump" and capped["chosen"]["co2_t"] <= cap_t + 1e-4
    assert capped["chosen"]["cost"] > free["chosen"]["cost"] and capped["room_error_k"] < 0.2

    changes = {"fleet": {"homes": 3}, "reserve": {"offer": False}, "transport": "direct", "warm_up_days": 1}
    scenario = heatfleet.load_scenario(tmp_path / "design.toml", out=tmp_path / "run", **changes)
    assert scenario.prices == prices
    assert scenario.fleet.ground_source_share == scenario.fleet.floor_heating_share == 1
    assert list(heatfleet.run(scenario).summary.saving_pct_by_kind) == ["heat_pump"]
