// What the next edit is about: the cursor, a beat, one of its marks, or a span.

import { get } from "./api.js";
import { tell } from "./dom.js";
import { clamp, nearest, pxPerS } from "./geometry.js";
import { centreOn, focusS, reveal, STANDARD_SQUARE_S, zoomTo } from "./navigation.js";
import { changed, state } from "./state.js";
import { MARKS } from "./words.js";

/** An edit may shift a beat by this much, and it is still the same. */
export const SAME_BEAT_S = 0.1;

/** @type {{anchorS: number, span: Span | null} | null} */
let growing = null;

/** Return the selected beat's place among the loaded ones, or -1. */
export function selectedPlace() {
  return state.beatS === null ? -1 : nearest(state.marks?.time_s ?? [], state.beatS, SAME_BEAT_S);
}

/** Return the time of a mark of the selected beat, in the active lead. @param {string} name */
export const markTime = (name) => state.marks?.marks[state.lead]?.[name][selectedPlace()] ?? null;

/** @param {number | null} beatS @param {number | null} cursorS */
export function select(beatS, cursorS = beatS) {
  state.cursorS = cursorS;
  if (beatS !== null && growSpan(beatS + SAME_BEAT_S)) return;
  if (beatS !== state.beatS) state.wholeShape = false;
  Object.assign(state, { beatS, mark: null, span: null });
  changed("selection");
}

/** Show a time on the ECG at a legible speed, and select its beat if `isBeat`. @param {number} timeS */
export function goTo(timeS, isBeat = true) {
  const withinS = clamp(timeS, 0, state.about?.duration_s ?? 0);
  state.showsShapes = false;
  zoomTo(state.squareS > 2 * STANDARD_SQUARE_S ? STANDARD_SQUARE_S : state.squareS);
  centreOn(withinS);
  select(isBeat ? withinS : null, withinS);
}

/** Select the next beat in one direction, or the next that is not normal. @param {number} step */
export async function stepBeat(step, only = "any") {
  const { about, marks } = state;
  if (!about) return;
  const fromS = state.cursorS === focusS() ? (state.beatS ?? focusS()) : state.startS;
  const place =
    fromS === state.beatS && only === "any" && !marks?.is_thinned ? selectedPlace() : -1;
  const query = { recording: about.recording, time_s: fromS, step, only };
  const timeS = (place >= 0 && marks?.time_s[place + step]) || (await get("beside", query)).time_s;
  if (about !== state.about) return;
  if (timeS === null) {
    const side = step > 0 ? "later" : "earlier";
    return tell(only === "any" ? `There is no ${side} beat.` : `Every ${side} beat is normal.`);
  }
  if (only !== "any") return goTo(timeS);
  select(timeS);
  reveal(timeS);
}

/** @param {string} name */
export function selectMark(name) {
  // A mark that was not found starts from the cursor.
  state.mark = { name, toS: markTime(name) === null ? state.cursorS : null };
  changed("selection");
}

/** @param {number} step */
export function stepMark(step) {
  const names = Object.keys(MARKS).filter((name) => markTime(name) !== null);
  if (!names.length) return tell("Select a beat that has marks in this lead.");
  const place = state.mark ? names.indexOf(state.mark.name) : Math.min(-step, 0);
  selectMark(names[(place + step + names.length) % names.length]);
}

/** Move the selected mark, by 2 ms a step, or else the cursor. @param {number} steps */
export function nudge(steps) {
  const { mark } = state;
  if (mark) {
    mark.toS = (mark.toS ?? markTime(mark.name) ?? focusS()) + 0.002 * steps;
  } else {
    state.cursorS = clamp(focusS() + (2 * steps) / pxPerS(), 0, state.about?.duration_s ?? 0);
    state.beatS = null;
    growSpan(state.cursorS);
    reveal(state.cursorS);
  }
  changed("selection");
}

/** @param {number} oneS @param {number} otherS */
export function selectSpan(oneS, otherS) {
  const [start_s, end_s] = [oneS, otherS]
    .map((timeS) => clamp(timeS, 0, state.about?.duration_s ?? 0))
    .sort((a, b) => a - b);
  Object.assign(state, { span: { start_s, end_s }, beatS: null, mark: null });
  changed("selection");
}

/** Start a span at the cursor, or just before the selected beat. It grows as the cursor moves. */
export function startSpan() {
  const anchorS = focusS() - (state.beatS === null ? 0 : SAME_BEAT_S);
  selectSpan(anchorS, focusS() + SAME_BEAT_S);
  growing = { anchorS, span: state.span };
}

export function endSpan() {
  growing = null;
}

/** Return whether a span is being made, which then reaches to this time. @param {number} timeS */
function growSpan(timeS) {
  if (!growing || growing.span !== state.span) return false;
  selectSpan(growing.anchorS, timeS);
  growing.span = state.span;
  return true;
}

/** Let go of the mark, or else of everything. */
export function release() {
  if (!state.mark) Object.assign(state, { beatS: null, span: null, calipers: null, tool: null });
  state.mark = null;
  changed("selection");
}
