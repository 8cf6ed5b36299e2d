// Every command, with its keys. Buttons, the keyboard and the key to the shortcuts all use this list.

import { apply } from "./applying.js";
import { pickExclusion, pickLeads, pickSwap } from "./dialogs.js";
import { byId } from "./dom.js";
import { addBeat, deleteBeats, excludeSpan, judge, relabel, saveMark } from "./editing.js";
import { shownS } from "./geometry.js";
import { retrace } from "./history.js";
import { nextEpisode } from "./lists.js";
import {
  amplify,
  fittingSquareS,
  panTo,
  STANDARD_SQUARE_S,
  stepLead,
  zoom,
  zoomTo,
} from "./navigation.js";
import { stepRecording, toggleReviewed } from "./queue.js";
import { endSpan, nudge, release, startSpan, stepBeat, stepMark } from "./selection.js";
import { changed, state } from "./state.js";
import { nextOutlier } from "./trend.js";
import { LABELS } from "./words.js";

/**
 * What it does, and an action for each of its keys. A third entry names it for `data-command`.
 * @typedef {[string, Record<string, () => unknown>, string?]} Command
 */

/** @param {boolean} isShown */
function showShapes(isShown) {
  state.showsShapes = isShown;
  changed("view");
}

/** @param {"calipers" | "span"} tool */
function toggleTool(tool) {
  Object.assign(state, { tool: state.tool === tool ? null : tool, calipers: null });
  changed("selection");
}

/** @param {"wholeShape" | "hidesMarks"} choice */
function toggle(choice) {
  state[choice] = !state[choice];
  changed("selection");
}

/** @param {number} step */
const turnPage = (step) => panTo(state.startS + 0.9 * step * shownS());

const labelKeys = Object.keys(LABELS).map((label, place) => [place + 1, () => relabel(label)]);

/** @type {Record<string, Command[]>} */
export const COMMANDS = {
  Move: [
    ["Previous, next beat", { "←": () => stepBeat(-1), "→": () => stepBeat(1) }],
    ["Previous, next page", { "Shift ←": () => turnPage(-1), "Shift →": () => turnPage(1) }],
    ["Start, end", { Home: () => panTo(0), End: () => panTo(Number.MAX_VALUE) }],
    ["Lead above, below", { "↑": () => stepLead(-1), "↓": () => stepLead(1) }],
    [
      "Next, previous abnormal beat",
      { B: () => stepBeat(1, "odd"), "Shift B": () => stepBeat(-1, "odd") },
    ],
    ["Next outlier of the trend", { O: nextOutlier }, "outlier"],
    ["Next ST episode", { E: nextEpisode }],
    ["Go to a time", { T: () => byId("go-to").focus() }],
  ],
  View: [
    ["Zoom in, out", { "+": () => zoom(1), "-": () => zoom(-1) }],
    ["25 mm/s", { 0: () => zoomTo(STANDARD_SQUARE_S) }],
    ["The whole recording", { F: () => zoomTo(fittingSquareS()) }, "fit"],
    ["More, less gain", { G: () => amplify(1), "Shift G": () => amplify(-1) }],
    ["Choose leads", { L: pickLeads }, "leads"],
    ["Shapes", { S: () => showShapes(!state.showsShapes) }, "shapes"],
    ["Calipers", { C: () => toggleTool("calipers") }, "calipers"],
    ["Hide or show the marks", { H: () => toggle("hidesMarks") }],
    ["Hide or show the queue", { Q: () => byId("queue").toggleAttribute("hidden") }],
  ],
  Select: [
    ["Next, previous mark", { M: () => stepMark(1), "Shift M": () => stepMark(-1) }],
    ["Nudge the mark or cursor", { ",": () => nudge(-1), ".": () => nudge(1) }],
    ["Five times as far", { "<": () => nudge(-5), ">": () => nudge(5) }],
    ["Start, end of a span", { "[": startSpan, "]": endSpan }],
    ["Drag spans with the mouse", { "Shift S": () => toggleTool("span") }, "span"],
    ["All beats of this shape", { W: () => toggle("wholeShape") }],
    ["Let go", { Esc: release }],
  ],
  Edit: [
    ["Normal, ventricular, premature, paced, noisy", Object.fromEntries(labelKeys)],
    ["Add a beat at the cursor", { A: () => addBeat() }],
    ["Delete the beat or beats", { D: () => deleteBeats(), Del: () => deleteBeats() }],
    ["Save the moved mark", { Enter: saveMark }],
    [
      "Exclude the span: this lead, all",
      { X: () => excludeSpan(state.lead), "Shift X": () => excludeSpan("") },
    ],
    ["Exclude a lead or recording", { "Shift E": pickExclusion }, "exclude"],
    ["Accept, reject the ST episode", { Y: () => judge("accept"), N: () => judge("reject") }],
    ["Swap two leads", { "Shift L": pickSwap }, "swap"],
    ["Type a reason", { I: () => byId("reason").focus() }],
  ],
  Review: [
    ["Mark reviewed, and next", { R: toggleReviewed }, "reviewed"],
    ["Next, previous recording", { J: () => stepRecording(1), K: () => stepRecording(-1) }],
    ["Search", { "/": () => byId("search").focus() }],
    ["Undo", { "Ctrl Z": () => retrace("undo") }, "undo"],
    ["Redo", { "Ctrl Shift Z": () => retrace("redo") }, "redo"],
    ["Apply the edits", { "Ctrl Enter": apply }, "apply"],
  ],
};

export const showEcg = () => showShapes(false);
