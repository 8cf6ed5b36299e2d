// One index over the whole recording, with the part that the paper shows.

import { drawPhases } from "./annotations.js";
import { get, oneAtATime } from "./api.js";
import { byId, fill, make, sentence, tell, typed } from "./dom.js";
import { clamp, LEFT_PX, nearest, SQUARES_S, shownS } from "./geometry.js";
import { block, COLOURS, eachFrame, lines, penFor, write } from "./ink.js";
import { centreOn } from "./navigation.js";
import { goTo, SAME_BEAT_S } from "./selection.js";
import { changed, on, state } from "./state.js";
import { clock, number } from "./words.js";

const TOP_PX = 26;
const BOTTOM_PX = 24;
const RIGHT_PX = 14;
const HIT_PX = 10;
const LOADING = "Loading…";

const canvas = typed("trend", HTMLCanvasElement);
const picker = typed("index", HTMLSelectElement);

/** @type {Trend} */
const NONE = { time_s: [], value: [], usable: [], outliers_s: [] };
let trend = NONE;
let range = [0, 1];
let message = "";
let isLoading = false;
let nOutliersSeen = 0;

export const trendIndex = () => picker.value;

const durationS = () => state.about?.duration_s ?? 1;
const plotWidth = () => canvas.clientWidth - LEFT_PX - RIGHT_PX;
/** @param {number} x */
const timeAt = (x) => ((x - LEFT_PX) / plotWidth()) * durationS();

/** Return the functions from times and values to pixels. */
function scales() {
  const [perS, bottom] = [plotWidth() / durationS(), canvas.clientHeight - BOTTOM_PX];
  const [low, high] = range;
  return {
    bottom,
    xOf: (/** @type {number} */ timeS) => LEFT_PX + timeS * perS,
    yOf: (/** @type {number} */ value) =>
      bottom - clamp((value - low) / (high - low), 0, 1) * (bottom - TOP_PX),
  };
}

/** Return where the point of a beat is drawn. @param {number} place */
export function pointAt(place, { xOf, yOf } = scales()) {
  return [xOf(trend.time_s[place]), yOf(trend.value[place])];
}

/** @param {Trend} found @param {string} why */
function show(found, why) {
  [trend, message, isLoading] = [found, why, why === LOADING];
  // An interval matters most where the beat is not normal. Other indices do not count there.
  const counting = trend.value.filter(
    (_, place) => trend.usable[place] || picker.value === "rr_ms",
  );
  const values = counting.length ? counting : trend.value;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  range = low < high ? [low, high] : [low - 1, high + 1];
  fill(byId("trend-note"), trend.usable.includes(false) && "× a beat that is not used");
  drawPoints();
  redraw();
}

const load = oneAtATime(
  async () => {
    const { about, lead } = state;
    if (!about || !lead) return;
    isLoading = true;
    canvas.ariaBusy = "true";
    const found = await get("trend", { recording: about.recording, lead, index: picker.value });
    if (about !== state.about) return;
    show(found, found.time_s.length ? "" : `No beat has this index in ${lead}.`);
  },
  (error) => show(NONE, `⚠ ${sentence(error)}`),
);

const redraw = eachFrame(() => {
  if (!state.about || !canvas.clientWidth) return;
  const [pen, scale] = [penFor(canvas), scales()];
  const { xOf, yOf, bottom } = scale;
  const [right, axisY] = [xOf(durationS()), bottom + 6];
  drawPhases(pen, xOf);
  const shown = [xOf(state.startS), xOf(Math.min(state.startS + shownS(), durationS()))];
  block(pen, COLOURS.shade, [shown[0], TOP_PX - 6, shown[1], axisY]);
  lines(pen, COLOURS.rule, [[LEFT_PX, axisY, right, axisY]]);
  lines(pen, COLOURS.accent, [[shown[0], axisY, shown[1] + 2, axisY]], 3);
  const stepS = 5 * (SQUARES_S.find((s) => s >= 0.2 && xOf(5 * s) - LEFT_PX >= 70) ?? durationS());
  for (let timeS = 0; xOf(timeS) <= right - 10; timeS += stepS) {
    write(pen, clock(timeS), xOf(timeS), axisY + 10, { align: "center" });
  }
  for (const { lead, kind, start_s, end_s } of state.episodes) {
    const ends = [[xOf(start_s), TOP_PX - 5, xOf(end_s), TOP_PX - 5]];
    if (lead === state.lead)
      lines(pen, COLOURS.episode, ends, 3, kind === "rejected" ? [4, 4] : []);
  }
  canvas.ariaBusy = String(isLoading);
  if (message)
    return write(pen, message, (LEFT_PX + right) / 2, (TOP_PX + bottom) / 2, { align: "center" });
  for (const value of range) write(pen, number(value), LEFT_PX - 7, yOf(value), { align: "right" });
  ringSelected(pen, scale);
});

/** Thousands of points are drawn once, on a canvas of their own under the other. */
const drawPoints = eachFrame(() => {
  const [pen, scale] = [penFor(typed("trend-points", HTMLCanvasElement)), scales()];
  const isDense = trend.time_s.length > 600;
  const points = trend.usable.map((_, place) => pointAt(place, scale));
  const crosses = points
    .filter((_, place) => !trend.usable[place])
    .flatMap(([x, y]) => [
      [x - 2, y - 2, x + 2, y + 2],
      [x - 2, y + 2, x + 2, y - 2],
    ]);
  pen.globalAlpha = crosses.length > 400 ? 0.35 : 1;
  lines(pen, COLOURS.odd, crosses);
  pen.globalAlpha = 1;
  pen.fillStyle = COLOURS.trace;
  const half = isDense ? 0.9 : 1.6;
  points.forEach(([x, y], place) => {
    if (trend.usable[place]) pen.fillRect(x - half, y - half, 2 * half, 2 * half);
  });
});

/** @param {import("./ink.js").Pen} pen @param {ReturnType<typeof scales>} scale */
function ringSelected(pen, scale) {
  const selected = state.beatS === null ? -1 : nearest(trend.time_s, state.beatS, SAME_BEAT_S);
  if (selected < 0) return;
  const [x, y] = pointAt(selected, scale);
  pen.beginPath();
  pen.arc(x, y, 5.5, 0, 2 * Math.PI);
  pen.strokeStyle = COLOURS.mark;
  pen.lineWidth = 1.5;
  pen.stroke();
}

/** @param {MouseEvent} event */
function pointUnder({ offsetX, offsetY }) {
  const scale = scales();
  const points = trend.time_s.map((_, place) => pointAt(place, scale));
  return nearest(
    points.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY)),
    0,
    HIT_PX,
  );
}

/** Go to the next of the beats that lie furthest from their neighbours. */
export function nextOutlier() {
  if (!trend.outliers_s.length) return tell("This trend has no usable beats.");
  goTo(trend.outliers_s[nOutliersSeen++ % trend.outliers_s.length], picker.value !== "hfqrs_uv");
}

function listIndices() {
  const [wanted, indices] = [picker.value || "st_j60_uv", state.about?.indices ?? []];
  const options = indices.map(({ index, name, unit }) =>
    make("option", { value: index, selected: index === wanted }, `${name} (${unit})`),
  );
  fill(picker, ...options);
  show(NONE, LOADING);
}

export function startTrend() {
  let pressX = 0;
  canvas.onpointerdown = (event) => {
    pressX = event.offsetX;
  };
  canvas.onpointermove = (event) => {
    if (event.buttons && Math.abs(event.offsetX - pressX) > 3) centreOn(timeAt(event.offsetX));
    const place = pointUnder(event);
    canvas.title =
      place < 0 ? "" : `${number(trend.value[place])} at ${clock(trend.time_s[place], 1)}`;
  };
  canvas.onclick = (event) => {
    if (Math.abs(event.offsetX - pressX) > 3) return;
    const place = pointUnder(event);
    if (place < 0) centreOn(timeAt(event.offsetX));
    else goTo(trend.time_s[place], picker.value !== "hfqrs_uv");
  };
  picker.onchange = () => changed("lead");
  on(["recording"], listIndices);
  on(["recording", "lead"], () => {
    nOutliersSeen = 0;
  });
  on(["recording", "lead", "tables"], load);
  on(["view", "selection", "episodes"], redraw);
  for (const draw of [redraw, drawPoints]) new ResizeObserver(draw).observe(canvas);
}
