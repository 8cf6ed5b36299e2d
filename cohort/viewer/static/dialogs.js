// The dialogs that choose leads: to show, to swap and to exclude.

import { box, button, checkbox, closeDialog, make, remark, showDialog } from "./dom.js";
import { edit } from "./editing.js";
import { showLeads } from "./navigation.js";
import { state } from "./state.js";

const LIMB = ["I", "II", "III", "aVR", "aVL", "aVF"];
const CHEST = ["V1", "V2", "V3", "V4", "V5", "V6"];
const ELECTRODES = ["RA", "LA", "LL"];

export function pickLeads() {
  const { leads = [], recorded_leads = [] } = state.about ?? {};
  const sets = {
    Limb: LIMB,
    Chest: CHEST,
    "Standard 12": [...LIMB, ...CHEST],
    Recorded: recorded_leads,
  };
  const shortcuts = Object.entries(sets)
    .filter(([, some]) => some.some((lead) => leads.includes(lead)))
    .map(([name, some]) =>
      button(name, () => {
        showLeads(some);
        closeDialog();
      }),
    );
  const boxes = leads.map((lead) =>
    checkbox(lead, state.leads.includes(lead), (checked) => {
      const chosen = checked ? [...state.leads, lead] : state.leads.filter((each) => each !== lead);
      if (chosen.length) showLeads(chosen);
      else pickLeads(); // the last lead stays
    }),
  );
  const done = button("Done", closeDialog, { className: "primary" });
  showDialog(
    "Leads to show",
    box("line", ...shortcuts),
    box("lead-boxes", ...boxes),
    box("line", done),
  );
}

/** @param {string} text @param {string[][]} options Values and their names. @param {string} chosen */
function choice(text, options, chosen) {
  const items = options.map(([value, name]) =>
    make("option", { value, selected: value === chosen }, name),
  );
  const select = make("select", { ariaLabel: text }, ...items);
  return { select, label: make("label", { className: "field" }, text, select) };
}

/** @param {string} text @param {() => unknown} action */
function confirmation(text, action) {
  const confirm = () => {
    closeDialog();
    action();
  };
  return box(
    "line",
    button("Cancel", closeDialog),
    button(text, confirm, { className: "primary" }),
  );
}

export function pickSwap() {
  if (!state.about?.has_signal) return;
  const recorded = state.about.recorded_leads;
  const hasLimbs = recorded.filter((lead) => LIMB.includes(lead)).length >= 2;
  const electrodes = hasLimbs ? ELECTRODES.filter((name) => !recorded.includes(name)) : [];
  const options = [...recorded.map((x) => [x, x]), ...electrodes.map((x) => [x, `${x} electrode`])];
  const one = choice("Lead", options, state.lead);
  const other = choice("With lead", options, recorded[recorded.indexOf(state.lead) + 1]);
  const swap = () =>
    edit(
      { action: "swap", lead: one.select.value, with_lead: other.select.value },
      "cables swapped",
    );
  const hint = hasLimbs && remark("For reversed arms, swap the electrodes RA and LA.");
  showDialog("Swap two leads", one.label, other.label, hint, confirmation("Swap", swap));
}

export function pickExclusion() {
  const leads = (state.about?.leads ?? []).map((lead) => [lead, `Lead ${lead}`]);
  const what = choice("Leave out", [["", "The whole recording"], ...leads], state.lead);
  const exclude = () => edit({ action: "exclude", lead: what.select.value }, "unusable signal");
  const hint = remark("To leave out only a span, drag over it with Shift.");
  showDialog("Exclude from the results", what.label, hint, confirmation("Exclude", exclude));
}
