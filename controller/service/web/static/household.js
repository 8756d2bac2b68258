// What a device's household has asked for, and the buttons that ask on its behalf.

import { act, actAndTell, dialog, field } from "./api.js";
import { button, note, row } from "./elements.js";
import { dateTime, fleetTimeS, MS_PER_S } from "./formats.js";

const USUAL_BOOST_MINUTES = 120;
const LONGEST_BOOST_MINUTES = 360;

const wishPath = (home, wish) => `households/${encodeURIComponent(home)}/${wish}`;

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

function goAway(home, away_until_s, overview) {
  const inputValue = (time_s) => (time_s == null ? null : dateTime(time_s).replace(" ", "T"));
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
