// The operator's actions. Each that moves the fleet is confirmed first.

import { act, dialog, field } from "./api.js";
import { element } from "./elements.js";
import { kw, MINUTE_S, MS_PER_S } from "./formats.js";

const DEFAULT_MINUTES = 60;
const LONGEST_MINUTES = 1440; // a day
const SMALLEST_ACTIVATION_KW = 0.1;

export function currentOffer(overview) {
  const begun = overview.offers.find((block) => block.start_s <= overview.now_s);
  return begun ?? { up_kw: 0, down_kw: 0 };
}

function minutesField() {
  return field("Minutes", { name: "minutes", type: "number", min: 1, max: LONGEST_MINUTES, value: DEFAULT_MINUTES });
}

function powerField(value_kw, min_kw) {
  return field("Power in kW", { name: "kw", type: "number", min: min_kw, step: "any", value: value_kw });
}

export function startActivation(overview) {
  const offer = currentOffer(overview);
  const power = powerField(offer.up_kw || null, SMALLEST_ACTIVATION_KW);
  const proposeOfferedPower = (event) => {
    const offered_kw = event.target.value > 0 ? offer.up_kw : offer.down_kw;
    power.querySelector("input").value = offered_kw || "";
  };
  const direction = element("select", { name: "sign", onchange: proposeOfferedPower },
    element("option", { value: 1 }, "Up: draw less"),
    element("option", { value: -1 }, "Down: draw more"));
  // The id is fixed before the first try, so that a second try amends that activation instead of adding another.
  const id = `activation-${Date.now().toString(36)}`;
  return dialog({
    title: "Start an activation",
    text: `It starts now. On offer: ${kw(offer.up_kw)} up and ${kw(offer.down_kw)} down. ` +
      "A larger activation may fall short.",
    fields: [element("label", null, "Direction", direction), power, minutesField()],
    submitText: "Start",
    run: (form) => act("POST", "activations", { id, kw: form.sign * form.kw, minutes: Number(form.minutes) }),
    successText: "The activation is started.",
  });
}

export function endActivation(activation) {
  return dialog({
    title: `End ${activation.id}?`,
    text: "What was delivered so far is settled, and the fleet makes up its heat gradually.",
    submitText: "End it",
    run: () => act("DELETE", `activations/${encodeURIComponent(activation.id)}`),
    successText: "The activation is ended.",
  });
}

export function setTarget(overview) {
  return dialog({
    title: "Set a target",
    text: "From now, the fleet aims for this power in place of the plan's. Comfort still comes first.",
    fields: [powerField(overview.figures.target_kw?.toFixed(1), 0), minutesField()],
    submitText: "Set",
    run: async (form) => {
      // The fleet's time is read again, since it has moved on while the dialog was open.
      const reply = await act("GET", "overview");
      const { now_s } = await reply.json();
      const start = new Date(MS_PER_S * now_s).toISOString();
      await act("POST", "targets", { start, step_s: MINUTE_S * form.minutes, target_kw: [Number(form.kw)] });
    },
    successText: "The target is set.",
  });
}

export function clearTargets() {
  return dialog({
    title: "Go back to the plan?",
    text: "This drops every target that an operator has set.",
    submitText: "Drop them",
    run: () => act("DELETE", "targets"),
    successText: "The fleet follows its plan.",
  });
}

export function releaseFleet() {
  return dialog({
    title: "Release the whole fleet?",
    text: "Devices go back to their own thermostats one by one, over half an hour. " +
      "Offers are withdrawn, and a running activation will fall short.",
    submitText: "Release",
    run: () => act("PUT", "release"),
    successText: "The fleet is being released.",
  });
}

export function takeFleetBack() {
  return dialog({
    title: "Take the fleet back?",
    text: "Every device that is not opted out is controlled again from the next step.",
    submitText: "Take back",
    run: () => act("DELETE", "release"),
    successText: "The fleet is under control.",
  });
}

export function eraseHome(home) {
  return dialog({
    title: `Erase ${home}?`,
    text: "This deletes its devices' models and telemetry, its wishes and its settlement shares for good. " +
      "Disconnect the home first: a device that describes itself again joins as a new one.",
    submitText: "Erase",
    run: async () => {
      await act("DELETE", `homes/${encodeURIComponent(home)}`);
      location.hash = "#/devices";
    },
    successText: "The home is erased.",
  });
}
