// Keeps the signal and the marks loaded for the view, and some way to either side of it.

import { get, getTrace, oneAtATime } from "./api.js";
import { byId, fill, sentence } from "./dom.js";
import { shownS } from "./geometry.js";
import { changed, on, state } from "./state.js";

/** In views to each side: how much is loaded, and how little of that may be left. */
const MARGIN = 0.5;
const MIN_MARGIN = 0.15;

/** What has been loaded, and the key of all else that it rests on. @typedef {Span & {key: string}} Held */

const held = /** @type {{trace: Held | null, marks: Held | null}} */ ({ trace: null, marks: null });
let tablesSeen = 0;
let problem = "";

function keys() {
  const swaps = state.edits.filter(({ row }) => row.with_lead).map(({ row }) => row);
  const common = [state.about?.recording, state.leads, state.squareS];
  return { trace: JSON.stringify([common, swaps]), marks: JSON.stringify([common, tablesSeen]) };
}

/** @param {number} margin */
function around(margin) {
  const endS = Math.min(state.startS + (1 + margin) * shownS(), state.about?.duration_s ?? 0);
  return { start_s: Math.max(state.startS - margin * shownS(), 0), end_s: endS };
}

/** @param {"trace" | "marks"} what @param {number} margin */
function holds(what, margin) {
  if (!state.leads.length || (what === "trace" && !state.about?.has_signal)) return true;
  const [has, wanted] = [held[what], around(margin)];
  return has?.key === keys()[what] && has.start_s <= wanted.start_s && has.end_s >= wanted.end_s;
}

export const isLoaded = () => holds("trace", 0) && holds("marks", 0);

/** @param {unknown} error */
function fail(error) {
  problem = `⚠ ${sentence(error)}`;
  showNote();
}

const loadTrace = oneAtATime(async () => {
  const { about } = state;
  if (!about || holds("trace", MIN_MARGIN)) return;
  const [key, span] = [keys().trace, around(MARGIN)];
  const n_bins = (devicePixelRatio * state.size.width * (span.end_s - span.start_s)) / shownS();
  const trace = await getTrace({ recording: about.recording, lead: state.leads, ...span, n_bins });
  if (about !== state.about) return;
  state.trace = trace;
  // A long span comes in instalments, the first time.
  held.trace = trace.readShare < 1 ? null : { key, ...span };
  if (!held.trace) loadTrace();
  problem = "";
  changed("trace");
}, fail);

const loadMarks = oneAtATime(async () => {
  const { about } = state;
  if (!about || holds("marks", MIN_MARGIN)) return;
  const [key, span] = [keys().marks, around(MARGIN)];
  const marks = await get("marks", { recording: about.recording, lead: state.leads, ...span });
  if (about !== state.about) return;
  [state.marks, held.marks] = [marks, { key, ...span }];
  changed("marks");
}, fail);

function showNote() {
  const { about, trace, marks } = state;
  const note =
    problem ||
    (about?.has_signal === false && "Its indices were imported, so there is no signal to show.") ||
    (trace && trace.readShare < 1 && `Reading the signal… ${Math.floor(100 * trace.readShare)}%`) ||
    (marks?.lacks_edits &&
      (state.squareS > 1 ? "Zoom in to see the beats as edited." : "Computing the edits…"));
  fill(byId("paper-note"), note).hidden = !note;
}

export function startLoading() {
  on(["recording"], () => {
    held.trace = held.marks = null;
    problem = "";
  });
  on(["tables"], () => tablesSeen++);
  on(["recording", "view", "edits"], loadTrace);
  on(["recording", "view", "tables"], loadMarks);
  on(["recording", "trace", "marks"], showNote);
}
