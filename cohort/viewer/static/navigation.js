// Moves the view: in time, in zoom and gain, and among the leads.

import { clamp, GAINS_MM_MV, SQUARES_S, shownS } from "./geometry.js";
import { changed, state } from "./state.js";

export const STANDARD_SQUARE_S = 0.2;

/** @param {number} startS */
export function panTo(startS) {
  const within = clamp(startS, 0, (state.about?.duration_s ?? 0) - shownS());
  if (within === state.startS) return;
  state.startS = within;
  changed("view");
}

/** @param {number} timeS */
export const centreOn = (timeS) => panTo(timeS - shownS() / 2);

/** @param {number} timeS */
export function reveal(timeS) {
  const share = (timeS - state.startS) / shownS();
  if (share < 0.06 || share > 0.92) centreOn(timeS);
}

/** Return the cursor's time if it is in view, and otherwise the middle of the view. */
export function focusS() {
  const { cursorS, startS } = state;
  const endS = Math.min(startS + shownS(), state.about?.duration_s ?? 0);
  return cursorS !== null && cursorS >= startS && cursorS <= endS ? cursorS : (startS + endS) / 2;
}

/** Change the speed, keeping `fixedS` in its place. @param {number} squareS */
export function zoomTo(squareS, fixedS = focusS()) {
  const share = (fixedS - state.startS) / shownS();
  state.squareS = squareS;
  panTo(fixedS - share * shownS());
  changed("view");
}

/** Return the fastest speed that shows a time whole. */
export function fittingSquareS(spanS = state.about?.duration_s ?? 0) {
  return SQUARES_S.find((squareS) => shownS(squareS) >= spanS) ?? SQUARES_S[SQUARES_S.length - 1];
}

/** @param {number} step Positive zooms in. */
export function zoom(step, fixedS = focusS()) {
  const slowestS = Math.max(fittingSquareS(), STANDARD_SQUARE_S);
  zoomTo(Math.min(stepped(SQUARES_S, state.squareS, -step), slowestS), fixedS);
}

/** @param {number} gainMmMv */
export function setGain(gainMmMv) {
  state.gainMmMv = gainMmMv;
  changed("view");
}

/** @param {number} step */
export const amplify = (step) => setGain(stepped(GAINS_MM_MV, state.gainMmMv, step));

/** Make a lead the active one, and show it. @param {string} lead */
export function activate(lead) {
  if (lead === state.lead) return;
  showLeads([...state.leads, lead], lead);
}

/** @param {number} step */
export const stepLead = (step) => activate(stepped(state.leads, state.lead, step));

/** Show those of these leads that the recording has. @param {string[]} leads */
export function showLeads(leads, active = state.lead) {
  const shown = state.about?.leads.filter((lead) => leads.includes(lead)) ?? [];
  if (active === state.lead && String(shown) === String(state.leads)) return;
  state.leads = shown;
  state.lead = shown.includes(active) ? active : (shown[0] ?? "");
  state.mark = null;
  changed("lead", "view");
}

/** @template T @param {T[]} choices @param {T} now @param {number} step */
function stepped(choices, now, step) {
  return choices[clamp(choices.indexOf(now) + step, 0, choices.length - 1)];
}
