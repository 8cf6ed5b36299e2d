// Draws what the analysis and the reviewer say about the signal.

import { AXIS_PX, clamp, LEFT_PX, laneHeight, laneTop, pxPerS, TOP_PX, xOf } from "./geometry.js";
import { block, COLOURS, lines, write } from "./ink.js";
import { selectedPlace } from "./selection.js";
import { state } from "./state.js";
import { shownTrace } from "./traces.js";
import { LABELS, MARKS, seconds, timeOf } from "./words.js";

/** @typedef {import("./ink.js").Pen} Pen */

const PHASE_PX = 18;
const LABEL_Y = 31;
/** Slower paper has no room for marks. */
export const MARKED_SQUARE_S = 0.4;

/** Return a span's edges within the paper, or null. @param {Span} span @param {(timeS: number) => number} place */
function edges(span, place = xOf) {
  const [left, right] = [place(span.start_s), place(span.end_s)];
  if (right < LEFT_PX || left > state.size.width) return null;
  return [left, right].map((x) => clamp(x, LEFT_PX, state.size.width));
}

/** Name the phases along the top. @param {Pen} pen @param {(timeS: number) => number} place */
export function drawPhases(pen, place = xOf) {
  let writtenX = 0;
  for (const stretch of [...(state.about?.stretches ?? [])].sort((a, b) => a.start_s - b.start_s)) {
    const [left, right] = edges(stretch, place) ?? [];
    if (left === undefined) continue;
    block(pen, COLOURS.band, [left, 2, right, PHASE_PX]);
    const ends = [stretch.start_s, stretch.end_s].map((s) => [place(s), 2, place(s), PHASE_PX - 1]);
    lines(pen, COLOURS.accent, ends);
    if (right - left > 30 && left >= writtenX) {
      const style = { colour: COLOURS.accent, most: right - left - 8 };
      writtenX = left + Math.min(write(pen, stretch.phase, left + 5, 10.5, style), style.most);
    }
  }
  for (const { time_s, event } of state.about?.events ?? []) {
    write(pen, `▾ ${event}`, place(time_s) - 3, 10.5, { colour: COLOURS.trace, backed: true });
  }
}

/** @param {Pen} pen */
export function drawBeatLabels(pen) {
  const { time_s: timesS = [], labels = [] } = state.marks ?? {};
  const hasRoom = pxPerS() >= 20;
  let writtenX = 0;
  timesS.forEach((timeS, place) => {
    const [x, isOdd] = [xOf(timeS), labels[place] !== "normal"];
    if (x < LEFT_PX || x > state.size.width || !(hasRoom || isOdd)) return;
    const colour = isOdd ? COLOURS.odd : COLOURS.quiet;
    lines(pen, colour, [[x, TOP_PX - 5, x, TOP_PX - 1]]);
    if (x - writtenX < (hasRoom ? 9 : 16)) return;
    write(pen, LABELS[labels[place]] ?? "?", x, LABEL_Y - 1, {
      colour,
      align: "center",
      bold: isOdd,
    });
    writtenX = x;
  });
}

/** Hatch a lead's bad spans, and underline its ST episodes. @param {Pen} pen @param {string} lead */
export function drawSpans(pen, lead) {
  const [top, bottom] = [laneTop(lead), laneTop(lead) + laneHeight()];
  let writtenX = 0;
  for (const span of state.marks?.bad_spans ?? []) {
    const [left, right] = (span.lead === lead && edges(span)) || [];
    if (left === undefined) continue;
    pen.fillStyle = hatching(pen);
    pen.fillRect(left, top + 1, Math.max(right - left, 1.5), bottom - top - 2);
    if (right - left > 36 && left >= writtenX) {
      const why = span.reason === "review" ? "excluded" : span.reason;
      writtenX = left + 10 + write(pen, why, left + 5, top + 11, { backed: true });
    }
  }
  for (const episode of state.episodes) {
    const [left, right] = (episode.lead === lead && edges(episode)) || [];
    if (left === undefined) continue;
    const dash = episode.kind === "rejected" ? [4, 4] : [];
    lines(pen, COLOURS.episode, [[left, bottom - 4, right, bottom - 4]], 3, dash);
    const name = `ST episode, ${episode.kind.replace("_", "-")}`;
    const style = { colour: COLOURS.episode, backed: true };
    if (right - left > 130) write(pen, name, left + 5, bottom - 15, style);
  }
}

/** @type {CanvasPattern | null} */
let pattern = null;

/** @param {Pen} pen */
function hatching(pen) {
  if (!pattern) {
    const tile = Object.assign(document.createElement("canvas"), { width: 8, height: 8 });
    const tilePen = tile.getContext("2d");
    if (tilePen) {
      block(tilePen, "#59636f1c", [0, 0, 8, 8]);
      lines(tilePen, "#59636f55", [[-1, 8, 8, -1]]);
    }
    pattern = pen.createPattern(tile, "repeat");
  }
  return pattern ?? COLOURS.rule;
}

/** Onsets and ends are brackets, and peaks are dots. @param {Pen} pen @param {string} lead */
export function drawMarks(pen, lead) {
  const [marks, shown] = [state.marks?.marks[lead], shownTrace(lead)];
  if (!marks || !shown || state.hidesMarks || state.squareS > MARKED_SQUARE_S) return;
  const selected = lead === state.lead ? selectedPlace() : -1;
  pen.globalAlpha = lead === state.lead ? 1 : 0.4;
  pen.fillStyle = COLOURS.mark;
  for (const name of Object.keys(MARKS)) {
    const serif = name.endsWith("onset") ? 2 : name.endsWith("end") ? -2 : 0;
    marks[name].forEach((timeS, place) => {
      if (timeS === null || xOf(timeS) < LEFT_PX || xOf(timeS) > state.size.width) return;
      const [x, y, isSelected] = [xOf(timeS), shown.yAt(timeS), place === selected];
      if (serif) {
        const [left, middle, half] = [Math.floor(x), Math.round(y), isSelected ? 16 : 6];
        pen.fillRect(left, middle - half, 1, 2 * half);
        for (const end of [-half - 1, half])
          pen.fillRect(Math.min(left, left + serif), middle + end, 3, 1);
      } else {
        pen.beginPath();
        pen.arc(x, y, isSelected ? 3.2 : 1.7, 0, 2 * Math.PI);
        pen.fill();
      }
    });
  }
  pen.globalAlpha = 1;
}

/** Flag each edit under the paper, as soon as it is saved. @param {Pen} pen */
export function drawEdits(pen) {
  const y = state.size.height - AXIS_PX - 9;
  const style = { colour: COLOURS.edit, backed: true };
  /** @type {Record<string, string>} */
  const flags = { add: "added", delete: "deleted", relabel: "relabelled", move: "moved" };
  let writtenX = 0;
  for (const { row } of [...state.edits].sort((a, b) => timeOf(a.row) - timeOf(b.row) || 0)) {
    if (!(row.action in flags)) continue;
    const x = xOf(row.to_s ? seconds(row.to_s) : timeOf(row));
    if (row.end_s) lines(pen, COLOURS.edit, [[x, y + 7, xOf(seconds(row.end_s)), y + 7]], 2);
    if (x < LEFT_PX || x > state.size.width) continue;
    if (row.action === "delete" && !row.end_s)
      lines(pen, COLOURS.edit, [[x, TOP_PX, x, y]], 1, [2, 4]);
    write(pen, "▲", x, y, { colour: COLOURS.edit, align: "center" });
    if (x >= writtenX) writtenX = x + 16 + write(pen, flags[row.action], x + 9, y, style);
  }
}
