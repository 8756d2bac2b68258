// What a device's household has asked for, a grid operator's limit on its home, and the buttons that set them.

import { act, actAndTell, dialog, field } from "./api.js";
import { button, note, row } from "./elements.js";
import { dateTime, fleetTimeS, MS_PER_S, number } from "./formats.js";

const USUAL_BOOST_MINUTES = 120;
const LONGEST_BOOST_MINUTES = 360;

const wishPath = (home, wish) => `households/${encodeURIComponent(home)}/${wish}`;
const inputValue = (time_s) => (time_s == null ? null : dateTime(time_s).replace(" ", "T"));

export function householdItems(device, overview) {
  const { home, away_until_s, boost_until_s } = device;
  const isAway = away_until_s != null;
  const isBoosted = boost_until_s != null;
  const end = (wish, successText) => () => actAndTell("DELETE", wishPath(home, wish), successText);
  return [
    note(
      isAway ? `Away until ${dateTime(away_until_s)}.` : "At home.",
      isBoosted && ` Boosted until ${dateTime(boost_until_s)}.`,
    ),
    row(
      isBoosted ? button("End the boost", end("boost", "The boost is ended.")) : button("Boost now", () => boost(home)),
      button("Away until…", () => goAway(home, away_until_s, overview)),
      // This one comes and goes, so it is last: a refresh must not put another button under a finger.
      isAway && button("We are back", end("away", "The absence is ended.")),
    ),
  ];
}

export function connectionItems(device, overview) {
  const { home, limit_until_s, limit_kw } = device;
  const { tariff, fuse_kw } = device.state.description;
  const isLimited = limit_until_s != null;
  const power = limit_kw == null ? "the least that §14a guarantees" : number(limit_kw, "kW", 1);
  return [
    note(
      isLimited ? `Limited to ${power} until ${dateTime(limit_until_s)}.` : "No limit from the grid operator.",
      tariff && ` This device names the tariff “${tariff}”.`,
      fuse_kw != null && ` The fuse carries ${number(fuse_kw, "kW", 1)}.`,
    ),
    row(
      button("Limit until…", () => limit(device, overview)),
      isLimited && button("End the limit", () => actAndTell("DELETE", wishPath(home, "limit"), "The limit is ended.")),
    ),
  ];
}

function limit({ home, limit_until_s, limit_kw }, overview) {
  const until = { name: "until", type: "datetime-local", min: inputValue(overview.now_s) };
  const power = { name: "kw", type: "number", min: 0, step: "any", required: false };
  return dialog({
    title: `Limit ${home}?`,
    text: "From now, its devices together draw no more than this from the grid. " +
      "Leave the power empty for the least that §14a guarantees them.",
    fields: [
      field(`Until (${overview.timezone})`, { ...until, value: inputValue(limit_until_s) }),
      field("Power, kW", { ...power, value: limit_kw }),
    ],
    submitText: "Limit",
    run: (form) => act("PUT", wishPath(home, "limit"), {
      until: new Date(MS_PER_S * fleetTimeS(form.until)),
      kw: form.kw === "" ? null : Number(form.kw),
    }),
    successText: "The limit is set.",
  });
}

function goAway(home, away_until_s, overview) {
  const attributes = { name: "until", type: "datetime-local", min: inputValue(overview.now_s) };
  return dialog({
    title: `Is ${home} away?`,
    text: "From now, its rooms are kept only at a low, safe temperature, and its tank is left cool. " +
      "On its return the home is warm, and its water disinfected.",
    fields: [field(`Back at (${overview.timezone})`, { ...attributes, value: inputValue(away_until_s) })],
    submitText: "Set",
    run: (form) => act("PUT", wishPath(home, "away"), { until: new Date(MS_PER_S * fleetTimeS(form.until)) }),
    successText: "The absence is set.",
  });
}

function boost(home) {
  const attributes = { name: "minutes", type: "number", min: 1, max: LONGEST_BOOST_MINUTES };
  return dialog({
    title: `Boost ${home}?`,
    text: "Its tank is filled and its rooms are warmed at once, whatever the price.",
    fields: [field("Minutes", { ...attributes, value: USUAL_BOOST_MINUTES })],
    submitText: "Boost",
    run: (form) => act("PUT", wishPath(home, "boost"), { minutes: Number(form.minutes) }),
    successText: "The boost is started.",
  });
}
