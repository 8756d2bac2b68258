"""The charts in a run's report. Where a chart takes `times`, those are the run's quarter hours."""

import numpy as np
import plotly.graph_objects as go

from devices.common.schedule import HOUR_S, QUARTER_S
from devices.wire.batches import Kind
from simulator.loop.figures import device_savings
from simulator.loop.record import Record
from simulator.reports.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    add_band,
    add_line,
    add_stack,
    local_times,
    panels,
)

KIND_NAMES = {
    Kind.WATER_HEATER: "resistive tanks",
    Kind.HEAT_PUMP: "heat pumps",
    Kind.STORAGE_HEATER: "storage heaters",
}
HISTOGRAM_BINS = 40
SHOWN_BEFORE_ACTIVATION_S = HOUR_S
SHOWN_AFTER_ACTIVATION_S = 3 * HOUR_S  # long enough to show the rebound
MAX_DELIVERY_STEPS = 20_000  # keeps the page of a long run with regulation quick to draw


def power_chart(record: Record, times: list[str]) -> go.Figure:
    world = record.loop.world
    step_s = record.loop.step_s
    drawn_kw = record.means(record.controlled.power_kw, QUARTER_S)
    uncontrolled_kw = record.means(record.uncontrolled.power_kw, QUARTER_S)
    figure = panels(f"{world.currency}/MWh", "kW", heights=(110, 290))
    add_line(figure, "price", times, record.means(record.price, QUARTER_S), ORANGE, shape="hv")
    add_line(figure, "uncontrolled", times, uncontrolled_kw, GREY, row=2, shape="hv")
    add_line(figure, "actual", times, drawn_kw, BLUE, row=2, shape="hv", width=2.4)
    add_line(figure, "target", times, record.final_target_kw, INK, row=2, shape="hv", dash="dot", width=1.4)
    for activation in record.activations.values():
        start_s = world.start_s + activation.first_step * step_s
        duration_s = len(activation.twin_kw) * step_s
        start, end = local_times(start_s, duration_s, 2, world.zone)
        figure.add_vrect(
            start, end, fillcolor=GREEN, opacity=0.15, line_width=0, row=2, col=1, annotation_text="activation"
        )
    return figure


def power_by_kind_chart(record: Record, times: list[str]) -> go.Figure:
    figure = panels("controlled, kW", "uncontrolled, kW", heights=(170,))
    for row, trace in enumerate((record.controlled, record.uncontrolled), 1):
        kind_kw = record.means(trace.kind_kw, QUARTER_S)
        add_stack(figure, times, {name: kind_kw[:, kind] for kind, name in KIND_NAMES.items()}, row)
    return figure.update_traces(showlegend=False, row=2).update_yaxes(matches="y")


def comfort_chart(record: Record, times: list[str]) -> go.Figure:
    has_rooms = not np.isnan(record.controlled.above_min_k).all()
    titles = ["hot water, °C", "room over limit, K"] if has_rooms else ["hot water, °C"]
    figure = panels(*titles, heights=(190,))
    for name, trace, colour in (("uncontrolled", record.uncontrolled, GREY), ("controlled", record.controlled, BLUE)):
        add_band(figure, name, times, trace.outlet_c, colour)
        if has_rooms:
            add_band(figure, name, times, trace.above_min_k, colour, row=2)
    temperatures = record.controlled.fleet.temperatures()
    _add_limit(figure, float(np.nanmin(temperatures.water_min_c)), row=1)
    _add_limit(figure, float(np.nanmax(temperatures.water_max_c)), row=1)
    if has_rooms:
        _add_limit(figure, 0.0, row=2)
    return figure


def _add_limit(figure: go.Figure, limit: float, row: int) -> None:
    figure.add_hline(limit, line={"color": RED, "dash": "dash", "width": 1}, row=row, col=1)


def saving_by_home_chart(record: Record) -> go.Figure:
    world = record.loop.world
    home_savings = np.bincount(record.controlled.fleet.home_index, device_savings(record))
    counts, edges = np.histogram(home_savings / world.scenario.days, bins=HISTOGRAM_BINS)
    centres = (edges[1:] + edges[:-1]) / 2
    figure = panels("homes", heights=(170,)).update_xaxes(title_text=f"saving, {world.currency} a day")
    return figure.add_bar(x=centres, y=counts, marker_color=BLUE, name="homes")


def offer_chart(record: Record, times: list[str]) -> go.Figure:
    figure = panels("kW", heights=(170,))
    add_line(figure, "upward: draw less", times, record.offer_kw[:, 0], GREEN, shape="hv")
    add_line(figure, "downward: draw more", times, -record.offer_kw[:, 1], RED, shape="hv")
    return figure


def delivery_chart(record: Record) -> go.Figure:
    """Return the power in each step around the activations, of which the run must have one."""
    world = record.loop.world
    step_s = record.loop.step_s
    activated_steps = np.flatnonzero(record.requested_kw)
    first = max(activated_steps[0] - round(SHOWN_BEFORE_ACTIVATION_S / step_s), 0)
    after_rebound = activated_steps[-1] + round(SHOWN_AFTER_ACTIVATION_S / step_s)
    end = min(after_rebound, activated_steps[0] + MAX_DELIVERY_STEPS, len(record.price))
    times = local_times(world.start_s + first * step_s, step_s, end - first, world.zone)
    asked_kw = record.baseline_kw - record.requested_kw
    figure = panels("kW")
    add_line(figure, "baseline", times, record.baseline_kw[first:end], GREY, shape="hv")
    add_line(figure, "actual", times, record.controlled.power_kw[first:end], BLUE, shape="hv")
    add_line(figure, "asked for", times, asked_kw[first:end], GREEN, shape="hv", dash="dot")
    return figure
