// The controls above the paper, and the line below it that gives its scale.

import { byId, fill, make, tell, typed } from "./dom.js";
import { GAINS_MM_MV, SQUARES_S } from "./geometry.js";
import { activate, fittingSquareS, STANDARD_SQUARE_S, setGain, zoomTo } from "./navigation.js";
import { goTo } from "./selection.js";
import { on, state } from "./state.js";
import { clock, counted, duration, LABELS, seconds } from "./words.js";

const speed = typed("speed", HTMLSelectElement);
const gain = typed("gain", HTMLSelectElement);
const lead = typed("lead", HTMLSelectElement);
const time = typed("go-to", HTMLInputElement);

/** @param {number} squareS */
function speedName(squareS) {
  const [perS, unit] = squareS <= 2 ? [1, "s"] : squareS <= 120 ? [60, "min"] : [3600, "h"];
  return `${Number(((5 * perS) / squareS).toPrecision(3))} mm/${unit}`;
}

/** @param {HTMLSelectElement} select @param {number[]} values @param {(value: number) => string} name @param {number} now */
function offer(select, values, name, now) {
  if (select.length !== values.length) {
    fill(select, ...values.map((value) => make("option", { value: String(value) }, name(value))));
  }
  select.value = String(now);
}

function draw() {
  const { showsShapes, squareS, gainMmMv, leads, tool } = state;
  const slowestS = Math.max(fittingSquareS(), STANDARD_SQUARE_S, squareS);
  offer(
    speed,
    SQUARES_S.filter((each) => each <= slowestS),
    speedName,
    squareS,
  );
  offer(gain, GAINS_MM_MV, (each) => `${each} mm/mV`, gainMmMv);
  fill(byId("pick-leads"), `${counted(leads.length, "lead")}…`);
  const pressed = {
    "show-ecg": !showsShapes,
    "show-shapes": showsShapes,
    "tool-calipers": tool === "calipers",
    "tool-span": tool === "span",
  };
  for (const [id, isPressed] of Object.entries(pressed)) byId(id).ariaPressed = String(isPressed);
  byId("trend-pane").hidden = byId("tools").hidden = !leads.length;
  byId("paper-pane").hidden = byId("scale").hidden = !leads.length || showsShapes;
  byId("shapes").hidden = !leads.length || !showsShapes;
  for (const control of document.querySelectorAll(".of-ecg"))
    control.toggleAttribute("hidden", showsShapes);
  const labels = Object.entries(LABELS).map(([label, letter]) => `${letter} ${label}`);
  const square = `Square: ${duration(squareS)} × ${5 / gainMmMv} mV`;
  fill(byId("scale"), [square, labels.join("  "), "[ onset  ] end  • peak"].join("      "));
}

export function startToolbar() {
  speed.onchange = () => zoomTo(Number(speed.value));
  gain.onchange = () => setGain(Number(gain.value));
  lead.onchange = () => activate(lead.value);
  on(["lead"], () => {
    const names = state.about?.leads ?? [];
    fill(lead, ...names.map((value) => make("option", { value }, value))).value = state.lead;
  });
  time.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    const [timeS, endS] = [seconds(time.value), state.about?.duration_s ?? 0];
    if (!(timeS <= endS)) return tell(`Type seconds, m:ss or h:mm:ss, up to ${clock(endS)}.`);
    time.value = "";
    goTo(timeS, false);
  };
  on(["recording", "view", "selection"], draw);
}
