// Turns numbers, names and times into text.

export const MS_PER_S = 1000;
export const MINUTE_S = 60;
export const HOUR_S = 3600;
const MINUTES_PER_HOUR = 60;
const PERCENT = 100;
const WHOLE_KW_FROM = 100; // smaller powers are shown with a decimal
const WHOLE_HOURS_FROM = 10; // shorter durations are shown with their minutes
const NO_VALUE = "–";

export function number(value, unit = "", digits = 0) {
  if (value == null) return NO_VALUE;
  const text = value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const withoutNegativeZero = text.replace(/^-(?=[0.]+$)/, "");
  return `${withoutNegativeZero} ${unit}`.trim();
}

export const digitsForKw = (power_kw) => (Math.abs(power_kw) < WHOLE_KW_FROM ? 1 : 0);
export const kw = (value) => number(value, "kW", digitsForKw(value));
export const kwh = (value) => number(value, "kWh", 1);
export const celsius = (value) => number(value, "°C", 1);
export const percent = (share) => (share == null ? NO_VALUE : `${number(PERCENT * share)}%`);

// Returns an activation's power and direction, such as "25.0 kW up".
export function activationSize(activation) {
  const direction = activation.kw > 0 ? "up" : "down";
  return `${kw(Math.abs(activation.kw))} ${direction}`;
}

// Turns a name of the API, such as "mpc_failed", into words, such as "MPC failed".
export function words(name) {
  const capitalised = name[0].toUpperCase() + name.slice(1);
  return capitalised.replaceAll("_", " ").replace("Mpc", "MPC").replace("Openadr", "OpenADR");
}

export function duration(duration_s) {
  if (duration_s == null) return NO_VALUE;
  const totalMinutes = Math.max(Math.round(duration_s / MINUTE_S), 0);
  const hours = Math.floor(totalMinutes / MINUTES_PER_HOUR);
  const minutes = totalMinutes % MINUTES_PER_HOUR;
  if (hours === 0) return `${minutes} min`;
  if (minutes === 0 || hours >= WHOLE_HOURS_FROM) return `${hours} h`;
  return `${hours} h ${minutes} min`;
}

// Times are shown in the fleet's zone, wherever the browser is.
let fleetZone = null;
let localFormat = null;

export function setZone(timeZone) {
  if (timeZone === fleetZone) return;
  fleetZone = timeZone;
  // The Swedish locale is used for its format, which is "2026-01-12 06:00:00".
  localFormat = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
}

const localStamp = (time_s) => localFormat.format(MS_PER_S * time_s);

// Returns a time such as "2026-01-12 06:00".
export const dateTime = (time_s) => (time_s == null ? NO_VALUE : localStamp(time_s).slice(0, -":00".length));

// Returns a time such as "06:00".
export const clock = (time_s) => localStamp(time_s).slice(-"06:00:00".length, -":00".length);

// Returns the seconds by which the fleet's clock is ahead of UTC at a time.
export function zoneOffsetS(time_s) {
  const localReadAsUtc_s = Date.parse(`${localStamp(time_s).replace(" ", "T")}Z`) / MS_PER_S;
  return localReadAsUtc_s - Math.floor(time_s);
}

// Returns the time at which the fleet's clock shows a value such as "2026-01-12T06:00".
export function fleetTimeS(localText) {
  const localReadAsUtc_s = Date.parse(`${localText}Z`) / MS_PER_S;
  const nearly_s = localReadAsUtc_s - zoneOffsetS(localReadAsUtc_s); // off by an hour near a change of the clocks
  return localReadAsUtc_s - zoneOffsetS(nearly_s);
}
