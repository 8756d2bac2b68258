// The device list, and the page that says why one device has its setpoint.

import { eraseHome } from "./actions.js";
import { actAndTell, download, explain, get } from "./api.js";
import { chart, COVERS_STEP_BEFORE, draw, line } from "./charts.js";
import { button, card, element, figures, fill, heading, link, list, note, row, table, tag, title } from "./elements.js";
import { celsius, dateTime, kwh, MINUTE_S, number, percent, words } from "./formats.js";
import { connectionItems, householdItems } from "./household.js";

const DEVICES_PER_PAGE = 50;
const HISTORY_EVERY_MS = 15_000; // a day's history is large and changes slowly, so it is not read at every refresh
const MAINS_C = 10; // a setpoint that keeps a heat pump off its tank while it heats the room

// A device's reason says why it has its setpoint. One that is not listed here is plain, and shown by its own name.
const REASON_TONES = {
  not_reporting: "bad",
  no_sensor: "bad",
  ignores_commands: "bad",
  handed_back: "bad",
  water_low: "warn",
  room_low: "warn",
  home_fuse: "warn",
  home_limit: "warn",
  disinfecting: "good",
  minimum_run: "good",
  boost: "good",
  chosen: "good",
};
const REASON_LABELS = { chosen: "Heating", full: "Store full", no_sensor: "Sensor fault" };
const reasonLabel = (reason) => REASON_LABELS[reason] ?? words(reason);
const reasonTag = (device) => tag(REASON_TONES[device.reason] ?? "plain", reasonLabel(device.reason));
const troubleTag = (device) => device.trouble && tag("bad", words(device.trouble));

const COLUMNS = [
  { label: "Device", cell: (device) => link(device.id, "devices", device.id) },
  { label: "Home", cell: (device) => device.home, style: "optional" },
  { label: "Kind", cell: (device) => words(device.kind), style: "optional" },
  { label: "Power", cell: (device) => number(device.power_kw, "kW", 1), style: "number" },
  { label: "Water", cell: (device) => celsius(device.water_c), style: "number optional" },
  { label: "Room", cell: (device) => celsius(device.room_c), style: "number optional" },
  { label: "State", cell: (device) => [reasonTag(device), " ", troubleTag(device)] },
];

export function devicesPage(page) {
  let offset = 0;
  let latestLoad = 0; // loads are numbered, so that one that a newer has overtaken can stop
  const search = element("input", {
    type: "search",
    placeholder: "Search by device, home or group",
    "aria-label": "Search",
    oninput: () => showFrom(0),
  });
  const reasonChoice = element("select", { "aria-label": "State", onchange: () => showFrom(0) });
  const results = element("div");
  const pager = row();
  page.append(card("wide", row(title("Devices"), search, reasonChoice), results, pager));

  function showFrom(newOffset) {
    offset = newOffset;
    load().catch((error) => fill(results, note(explain(error))));
  }

  async function load() {
    const query = new URLSearchParams({ q: search.value.trim(), offset, limit: DEVICES_PER_PAGE });
    if (reasonChoice.value) query.set("reason", reasonChoice.value);
    latestLoad += 1;
    const thisLoad = latestLoad;
    const { total, devices } = await get(`devices?${query}`);
    if (thisLoad !== latestLoad) return;
    const pastTheEnd = offset > 0 && !devices.length;
    if (pastTheEnd) return showFrom(0);
    fill(results, table(COLUMNS, devices, "No device matches."));
    fill(pager, total > 0 && pagerItems(devices.length, total));
  }

  function pagerItems(shown, total) {
    return [
      element("div", { class: "soft" }, `${number(offset + 1)} to ${number(offset + shown)} of ${number(total)}`),
      button("Previous", () => showFrom(offset - DEVICES_PER_PAGE), { disabled: !offset }),
      button("Next", () => showFrom(offset + DEVICES_PER_PAGE), { disabled: offset + DEVICES_PER_PAGE >= total }),
    ];
  }

  return (overview) => {
    fill(reasonChoice, reasonOptions(overview.reasons));
    return load();
  };
}

function reasonOptions(countByReason) {
  const options = Object.entries(countByReason).map(([reason, count]) =>
    element("option", { value: reason }, `${reasonLabel(reason)} (${number(count)})`));
  return [element("option", { value: "" }, "Any state"), options];
}

export function devicePage(page, id) {
  const path = `devices/${encodeURIComponent(id)}`;
  const summary = list();
  const historyNote = note();
  const historyChart = chart("The last day's readings");
  const limits = list();
  const household = list();
  const connection = list();
  const homeData = list();
  page.append(
    card("wide", summary),
    card("wide", heading("Its household"), household),
    card("wide", heading("Its home's connection"), connection),
    card("wide", heading("The last day"), historyNote, historyChart),
    card("two", heading("Its limits"), limits),
    card("", heading("Its home's data"), homeData),
  );

  function showHistory(rows) {
    historyNote.textContent = rows.length ? "" : "Nothing is stored yet.";
    drawHistory(historyChart, rows);
  }

  let historyRead_ms = -Infinity;
  return async (overview) => {
    const device = await get(path);
    const description = device.state.description;
    const shadowNote = overview.shadow && " In shadow mode, this is not sent.";
    fill(summary,
      row(element("div", null, title(id), note(describeDevice(device))), optOutButton(device, path)),
      element("p", { id: "why" }, reasonTag(device), " ", device.why, shadowNote),
      device.trouble && element("p", { id: "trouble" }, troubleTag(device), " ", device.trouble_why),
      readingFigures(device, description));
    fill(household, householdItems(device, overview));
    fill(connection, connectionItems(device, overview));
    fill(limits, limitFigures(description), device.supply && note(describeSupply(device.supply)));
    fill(homeData, homeActions(device.home));
    if (performance.now() - historyRead_ms < HISTORY_EVERY_MS) return;
    historyRead_ms = performance.now();
    get(`${path}/history`).then(showHistory, (error) => (historyNote.textContent = explain(error)));
  };
}

function describeDevice(device) {
  const facts = [words(device.kind), device.home, device.group, `last report ${dateTime(device.seen_s)}`];
  return facts.filter(Boolean).join(" · ");
}

// `supply` has the spans of each day, or those of all days under "daily".
function describeSupply(supply) {
  const days = Object.entries(supply).map(([day, spans]) => `${words(day)} ${spans.join(", ") || "none"}`);
  return `Hours of supply: ${days.join(" · ").replaceAll("-", "–")}`;
}

function optOutButton(device, path) {
  if (device.opted_out) return button("Opt in", () => actAndTell("DELETE", `${path}/opt-out`, "Opted in."));
  return button("Opt out", () => actAndTell("PUT", `${path}/opt-out`, "Opted out."));
}

function homeActions(home) {
  return [
    note(`All that is held on ${home}: models, telemetry, commands, wishes, credits and settlement shares.`),
    row(
      button("Export", () => download(`homes/${encodeURIComponent(home)}`, "home.json")),
      button("Erase", () => eraseHome(home), { class: "danger" }),
    ),
  ];
}

const heatsWater = (description) => description.water_min_c != null;
const hasWaterSensor = (description) => description.sensor_heights.some((height) => height != null);
const heatsRoom = (description) => description.room_min_c != null;
const hasCore = (description) => description.core_capacity_kwh != null;

function readingFigures(device, description) {
  const setpoint = (value, format) => {
    if (!device.enable) return "Held off";
    return value == null ? "Its own" : format(value);
  };
  const formatWaterSetpoint = (setpoint_c) => (setpoint_c <= MAINS_C ? "Held off" : celsius(setpoint_c));
  const topSensor = ["Water, top sensor", celsius(device.water_c)];
  return figures([
    ["Power", number(device.power_kw, "kW", 2)],
    heatsWater(description) && (hasWaterSensor(description) ? topSensor : ["Water", "No sensor"]),
    heatsWater(description) && ["Water setpoint", setpoint(device.water_setpoint_c, formatWaterSetpoint)],
    heatsRoom(description) && ["Room", celsius(device.room_c)],
    heatsRoom(description) && ["Room setpoint", setpoint(device.room_setpoint_c, celsius)],
    hasCore(description) && ["Charge", percent(device.charge)],
    hasCore(description) && ["Charge setpoint", setpoint(device.charge_setpoint, percent)],
  ]);
}

function limitFigures(description) {
  const waterRange = `${number(description.water_min_c)}–${number(description.water_max_c)}`;
  const roomRange = `${number(description.room_min_c, "", 1)}–${number(description.room_max_c, "", 1)}`;
  const hasCycleLimits = description.min_on_s + description.min_off_s > 0;
  const cycleMinutes = `${number(description.min_on_s / MINUTE_S)}, ${number(description.min_off_s / MINUTE_S)}`;
  return figures([
    ["Rated power", number(description.rated_power_kw, "kW", 1)],
    heatsWater(description) && ["Tank", number(description.water_volume_l, "L")],
    heatsWater(description) && ["Water, °C", waterRange],
    heatsRoom(description) && ["Room, °C", roomRange],
    description.room_setback_k > 0 && ["Setback", number(description.room_setback_k, "K", 1)],
    hasCore(description) && ["Core", kwh(description.core_capacity_kwh)],
    hasCycleLimits && ["Run and rest, min", cycleMinutes],
  ]);
}

function drawHistory(container, reports) {
  const column = (name) => reports.map((report) => report[name] ?? null);
  const times_s = column("time_s");
  const powerStyle = { width: 1, shape: COVERS_STEP_BEFORE };
  const traces = [
    line("Power", times_s, column("power_kw"), "blue", powerStyle, { yaxis: "y2", opacity: 0.6 }),
    line("Water 1", times_s, column("water_c_0"), "heat"),
    line("Water 2", times_s, column("water_c_1"), "bad"),
    line("Room", times_s, column("room_c"), "good"),
    line("Main meter", times_s, column("grid_kw"), "soft", powerStyle, { yaxis: "y2", opacity: 0.6 }),
    line("Solar", times_s, column("pv_kw"), "warn", powerStyle, { yaxis: "y2", opacity: 0.6 }),
  ];
  return draw(container, traces, { unit: "°C", secondUnit: "kW", fromZero: false });
}
