// Draws the ECG paper: its grid, its axes, and what is selected on it.

import { drawBeatLabels, drawEdits, drawMarks, drawPhases, drawSpans } from "./annotations.js";
import { byId, typed } from "./dom.js";
import {
  AXIS_PX,
  clamp,
  LEFT_PX,
  laneHeight,
  laneTop,
  MM_PX,
  paperHeight,
  pxPerS,
  pxPerUv,
  SQUARE_PX,
  TOP_PX,
  xOf,
} from "./geometry.js";
import { block, COLOURS, eachFrame, lines, penFor, write } from "./ink.js";
import { isLoaded } from "./loading.js";
import { panTo } from "./navigation.js";
import { markTime } from "./selection.js";
import { changed, on, state } from "./state.js";
import { drawTrace } from "./traces.js";
import { clock, duration, MARKS, number } from "./words.js";

/** @typedef {import("./ink.js").Pen} Pen */

const canvas = typed("paper", HTMLCanvasElement);
const scroller = byId("paper-scroll");

export function startPaper() {
  const redraw = eachFrame(draw);
  on(["view", "lead", "selection", "trace", "marks", "edits", "episodes", "tables"], () => {
    canvas.ariaBusy = "true";
    redraw();
  });
  on(["lead"], revealLead);
  new ResizeObserver(measure).observe(scroller);
  scroller.onscroll = () => {
    state.size.scrollTop = scroller.scrollTop;
    redraw();
  };
}

/** Take the paper's size from the page. */
export function measure() {
  if (!scroller.clientWidth) return;
  Object.assign(state.size, { width: scroller.clientWidth, height: scroller.clientHeight });
  fitLanes();
  panTo(state.startS);
  changed("view");
}

function fitLanes() {
  const hiddenPx = Math.floor(laneHeight() * state.leads.length - paperHeight());
  byId("paper-rest").style.height = `${Math.max(hiddenPx, 0)}px`;
}

function revealLead() {
  fitLanes();
  const top = state.leads.indexOf(state.lead) * laneHeight();
  scroller.scrollTop = clamp(scroller.scrollTop, top + laneHeight() - paperHeight(), top);
}

function draw() {
  if (!state.about || !canvas.clientWidth) return;
  const pen = penFor(canvas);
  const { width, height } = state.size;
  const bottom = height - AXIS_PX;
  const inView = state.leads.filter(
    (lead) => laneTop(lead) < bottom + laneHeight() && laneTop(lead) > TOP_PX - 2 * laneHeight(),
  );
  within(pen, [LEFT_PX, TOP_PX, width, bottom], () => {
    drawGrid(pen);
    for (const lead of inView) drawSpans(pen, lead);
    for (const lead of inView) drawTrace(pen, lead);
    for (const lead of inView) drawMarks(pen, lead);
    drawEdits(pen);
  });
  within(pen, [0, TOP_PX, LEFT_PX, bottom], () => drawLeadNames(pen, inView));
  within(pen, [LEFT_PX, 0, width, height], () => {
    drawPhases(pen);
    drawSelection(pen);
    drawBeatLabels(pen);
    drawCalipers(pen);
  });
  drawTimes(pen);
  const nBelow = state.leads.filter((lead) => laneTop(lead) + laneHeight() / 2 > bottom).length;
  if (nBelow) write(pen, `▾ ${nBelow}`, 6, bottom + 13, { colour: COLOURS.accent, bold: true });
  canvas.ariaBusy = String(!isLoaded());
}

/** @param {Pen} pen @param {number[]} edges @param {() => void} drawing */
function within(pen, [left, top, right, bottom], drawing) {
  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  drawing();
  pen.restore();
}

/** @param {Pen} pen */
function drawGrid(pen) {
  const { width, height, scrollTop } = state.size;
  const right = Math.min(xOf(state.about?.duration_s ?? 0), width);
  block(pen, COLOURS.paper, [LEFT_PX, TOP_PX, right, height]);
  for (const step of [MM_PX, SQUARE_PX]) {
    pen.fillStyle = step === MM_PX ? COLOURS.fineGrid : COLOURS.grid;
    for (let x = LEFT_PX + ((xOf(0) - LEFT_PX) % step); x <= right; x += step) {
      pen.fillRect(Math.floor(x), TOP_PX, 1, height);
    }
    for (let y = TOP_PX - (scrollTop % step); y < height; y += step) {
      pen.fillRect(LEFT_PX, Math.floor(y), right - LEFT_PX, 1);
    }
  }
}

/** @param {Pen} pen @param {string[]} leads */
function drawLeadNames(pen, leads) {
  for (const lead of leads) {
    const [top, isActive] = [laneTop(lead), lead === state.lead];
    if (isActive) {
      block(pen, COLOURS.band, [0, top, LEFT_PX, top + laneHeight()]);
      block(pen, COLOURS.accent, [0, top, 3, top + laneHeight()]);
    }
    const style = {
      colour: isActive ? COLOURS.accent : COLOURS.trace,
      bold: true,
      most: LEFT_PX - 12,
    };
    write(pen, lead, 9, top + 0.56 * laneHeight(), style);
  }
}

/** @param {Pen} pen */
function drawTimes(pen) {
  const [stepS, top] = [5 * state.squareS, state.size.height - AXIS_PX];
  const right = Math.min(xOf(state.about?.duration_s ?? 0), state.size.width - 16);
  const decimals = stepS === 0.25 ? 2 : stepS < 1 ? 1 : 0;
  for (let k = Math.ceil(state.startS / stepS); xOf(k * stepS) <= right; k++) {
    const x = xOf(k * stepS);
    lines(pen, COLOURS.quiet, [[x, top, x, top + 4]]);
    write(pen, clock(k * stepS, decimals), x, top + 13, { align: "center" });
  }
}

/** @param {Pen} pen */
function drawSelection(pen) {
  const { span, beatS, cursorS, mark } = state;
  const [top, bottom] = [TOP_PX - 20, state.size.height - AXIS_PX];
  if (span) {
    const [left, right] = [xOf(span.start_s), xOf(span.end_s)];
    block(pen, COLOURS.shade, [left, top, right, bottom]);
    lines(
      pen,
      COLOURS.accent,
      [left, right].map((x) => [x, top, x, bottom]),
    );
  }
  if (beatS !== null) {
    const [x, half] = [xOf(beatS), Math.max(0.07 * pxPerS(), 8)];
    block(pen, COLOURS.shade, [x - half, top, x + half, bottom]);
    pen.strokeStyle = COLOURS.accent;
    pen.lineWidth = 1.5;
    pen.strokeRect(x - 8, top, 16, 16);
  }
  if (cursorS !== null && cursorS !== beatS && !mark) {
    lines(pen, COLOURS.accent, [[xOf(cursorS), TOP_PX, xOf(cursorS), bottom]], 1, [5, 3]);
  }
  const fromS = mark && markTime(mark.name);
  const atS = mark?.toS ?? fromS;
  if (mark && atS !== null) {
    const [x, y] = [xOf(atS), Math.max(laneTop(state.lead), TOP_PX)];
    lines(pen, COLOURS.edit, [[x, y, x, Math.min(y + laneHeight(), bottom)]], 1.5);
    const byMs = fromS === null ? 0 : Math.round(1000 * (atS - fromS));
    const text = `${MARKS[mark.name]}${byMs ? ` ${byMs > 0 ? "+" : ""}${number(byMs)} ms` : ""}`;
    write(pen, text, x + 6, y + 11, { colour: COLOURS.edit, bold: true, backed: true });
  }
}

/** @param {Pen} pen */
function drawCalipers(pen) {
  if (!state.calipers) return;
  const { fromS, toS, fromY, toY } = state.calipers;
  const [x0, x1, spanS] = [xOf(fromS), xOf(toS), Math.abs(toS - fromS)];
  const [top, bottom] = [Math.min(fromY, toY) - 26, Math.max(fromY, toY) + 12];
  const legs = [x0, x1].map((x) => [x, top, x, bottom]);
  const tips = [
    [x0 - 5, fromY, x0 + 5, fromY],
    [x1 - 5, toY, x1 + 5, toY],
  ];
  lines(pen, COLOURS.accent, [...legs, ...tips, [x0, top, x1, top]], 1.5);
  const parts = [
    spanS < 10 ? `${Math.round(1000 * spanS)} ms` : duration(spanS),
    ...(spanS >= 0.2 && spanS <= 3 ? [`${Math.round(60 / spanS)}/min`] : []),
    `${number(Math.round((fromY - toY) / pxPerUv()))} µV`,
  ];
  canvas.ariaDescription = `Calipers: ${parts.join(" · ")}`;
  const x = clamp((x0 + x1) / 2, LEFT_PX + 90, state.size.width - 90);
  write(pen, parts.join(" · "), x, top - 11, {
    colour: COLOURS.accent,
    align: "center",
    bold: true,
    backed: true,
  });
}
