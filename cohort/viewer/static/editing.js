// Turns what is selected into rows of the corrections file.

import { tell, typed } from "./dom.js";
import { save } from "./history.js";
import { isLoaded } from "./loading.js";
import { SAME_BEAT_S, select, selectedPlace } from "./selection.js";
import { changed, state } from "./state.js";
import { timeOf } from "./words.js";

/** @param {number} timeS */
const cell = (timeS) => String(Number(timeS.toFixed(4)));

/** @param {Span} span */
const spanCells = (span) => ({ start_s: cell(span.start_s), end_s: cell(span.end_s) });

/** @param {number} timeS @returns {Row} */
export function beatCells(timeS, wholeShape = state.wholeShape) {
  return { time_s: cell(timeS), scope: wholeShape ? "shape" : "" };
}

/** @param {Row} cells @param {string} stockReason */
export function edit(cells, stockReason) {
  const reason = typed("reason", HTMLInputElement).value.trim() || stockReason;
  return save([{ new: { recording: state.about?.recording ?? "", ...cells, reason } }]);
}

/** Return the cells that name the selected span or beat. */
function selectedCells() {
  if (state.span) return spanCells(state.span);
  const beatS = state.marks?.time_s[selectedPlace()] ?? (isLoaded() ? null : state.beatS);
  if (beatS !== null) return beatCells(beatS);
  tell("Select a beat or a span first.");
  return null;
}

/** @param {string} label @param {Row | null} cells */
export function relabel(label, cells = selectedCells()) {
  if (cells) edit({ action: "relabel", ...cells, label }, `looks ${label}`);
}

/** @param {Row | null} cells */
export function deleteBeats(cells = selectedCells()) {
  if (!cells) return;
  edit({ action: "delete", ...cells }, "false detection");
  const { marks } = state;
  const place = cells.time_s && !cells.scope ? selectedPlace() : -1;
  if (marks && place >= 0) {
    // It goes at once, so that the arrows pass over it before the server has computed.
    const ofLeads = Object.values(marks.marks).flatMap((lead) => Object.values(lead ?? {}));
    for (const column of [marks.time_s, marks.labels, ...ofLeads]) column.splice(place, 1);
  }
  select(null, state.cursorS);
}

export function addBeat(timeS = state.cursorS) {
  if (timeS === null) return tell("Click where the beat is first.");
  if (selectedPlace() >= 0 && Math.abs((state.beatS ?? 0) - timeS) < SAME_BEAT_S) {
    return tell("There is a beat here already.");
  }
  edit({ action: "add", time_s: cell(timeS) }, "missed beat");
  select(timeS);
}

/** Save the selected mark at the place to which it was moved. */
export function saveMark() {
  const { mark, marks, lead } = state;
  const place = selectedPlace();
  if (!mark || mark.toS === null || !marks || place < 0) return;
  const cells = { lead, ...beatCells(marks.time_s[place]), mark: mark.name, to_s: cell(mark.toS) };
  edit({ action: "move", ...cells }, "mark misplaced");
  // It stays where it was dropped until the server has measured the beat again.
  marks.marks[lead]?.[mark.name].splice(place, 1, mark.toS);
  mark.toS = null;
  changed("selection");
}

/** @param {string} lead Empty for all. */
export function excludeSpan(lead) {
  if (!state.span) return tell("Select a span first: drag with Shift, or press [ and ].");
  edit({ action: "exclude", lead, ...spanCells(state.span) }, "unusable signal");
  select(null, state.cursorS);
}

/** Return the row that accepts or rejects an episode. @param {Episode} episode */
export function verdictOn(episode) {
  const isAbout = (/** @type {Edit} */ { row }) =>
    ["accept", "reject"].includes(row.action) &&
    (row.lead ?? episode.lead) === episode.lead &&
    timeOf(row) >= episode.start_s &&
    timeOf(row) <= episode.end_s;
  return state.edits.findLast(isAbout)?.row;
}

/** @param {"accept" | "reject"} action @param {Episode | undefined} episode */
export function judge(action, episode = episodeAtCursor()) {
  if (!episode) return tell("Go to an ST episode first.");
  const earlier = verdictOn(episode);
  // The same time as before makes the new row replace the old.
  const cells = { action, lead: episode.lead, time_s: earlier?.time_s ?? cell(episode.peak_s) };
  edit(cells, action === "accept" ? "true ST change" : "no true ST change");
}

export function episodeAtCursor() {
  const { cursorS, lead, episodes } = state;
  if (cursorS === null) return undefined;
  return episodes.find((e) => e.lead === lead && e.start_s <= cursorS && cursorS <= e.end_s);
}

export const reviewedRow = () => state.edits.find(({ row }) => row.action === "reviewed")?.row;
