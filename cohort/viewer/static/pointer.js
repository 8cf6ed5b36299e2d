// The mouse on the paper: pan, zoom, select, measure, drag a mark, and add a beat.

import { MARKED_SQUARE_S } from "./annotations.js";
import { byId, typed } from "./dom.js";
import { addBeat, saveMark } from "./editing.js";
import { LEFT_PX, leadAt, nearest, pxPerS, timeAt, xOf } from "./geometry.js";
import { activate, panTo, zoom } from "./navigation.js";
import { markTime, select, selectMark, selectSpan } from "./selection.js";
import { changed, state } from "./state.js";
import { shownTrace } from "./traces.js";
import { MARKS } from "./words.js";

const DRAG_PX = 3;
const MARK_PX = 6;
const MARK_HEIGHT_PX = 20;
/** A click selects a beat from this far, which takes in its P and T waves. */
const BEAT_S = 0.4;
const ZOOM_WHEEL_PX = 40;

const canvas = typed("paper", HTMLCanvasElement);

/** @typedef {{move: (event: MouseEvent) => void, end?: () => void}} Drag */

export function startPointer() {
  /** @type {{from: MouseEvent, x: number, y: number, drag: Drag | null} | null} */
  let press = null;
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    press = { from: event, x: event.offsetX, y: event.offsetY, drag: null };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!press) return hover(event);
    const isFar = Math.hypot(event.offsetX - press.x, event.offsetY - press.y) >= DRAG_PX;
    if (isFar) press.drag ??= startDrag(press.x, press.y, press.from.shiftKey);
    press.drag?.move(event);
  };
  canvas.onpointerup = () => {
    if (press?.drag) press.drag.end?.();
    else if (press) click(press.x, press.y);
    press = null;
  };
  canvas.onpointercancel = () => {
    press = null;
  };
  canvas.ondblclick = (event) => event.offsetX > LEFT_PX && addBeat(timeAt(event.offsetX));
  canvas.addEventListener("wheel", wheel, { passive: false });
}

/** Return the selected beat's mark under the pointer. @param {number} x @param {number} y */
function markAt(x, y) {
  const shown =
    state.beatS !== null &&
    !state.hidesMarks &&
    state.squareS <= MARKED_SQUARE_S &&
    shownTrace(state.lead);
  if (!shown) return undefined;
  const names = Object.keys(MARKS);
  const distances = names.map((name) => {
    const isHeld = state.mark?.name === name;
    const timeS = (isHeld ? state.mark?.toS : null) ?? markTime(name);
    if (timeS === null) return Number.NaN;
    const dx = Math.abs(xOf(timeS) - x);
    const dy = isHeld && leadAt(y) === state.lead ? 0 : Math.abs(shown.yAt(timeS) - y);
    return dx <= MARK_PX && dy <= MARK_HEIGHT_PX ? dx + dy / 4 : Number.NaN;
  });
  return names[nearest(distances, 0)];
}

/** @param {MouseEvent} event */
function hover(event) {
  const mark = state.tool ? undefined : markAt(event.offsetX, event.offsetY);
  canvas.style.cursor = mark ? "ew-resize" : state.tool || event.shiftKey ? "crosshair" : "default";
  canvas.title = mark ? MARKS[mark] : "";
}

/** @param {number} x @param {number} y */
function click(x, y) {
  const mark = markAt(x, y);
  if (mark) return selectMark(mark);
  activate(leadAt(y));
  if (x < LEFT_PX) return;
  const timesS = state.marks?.time_s ?? [];
  const timeS = Math.min(timeAt(x), state.about?.duration_s ?? 0);
  select(timesS[nearest(timesS, timeS, Math.max(BEAT_S, MARK_PX / pxPerS()))] ?? null, timeS);
}

/** @param {number} x @param {number} y @param {boolean} withShift @returns {Drag} */
function startDrag(x, y, withShift) {
  const [fromS, startS, mark] = [timeAt(x), state.startS, markAt(x, y)];
  if (withShift || state.tool === "span") {
    activate(leadAt(y));
    return { move: (event) => selectSpan(fromS, timeAt(event.offsetX)) };
  }
  /** @param {Partial<typeof state>} values */
  const show = (values) => {
    Object.assign(state, values);
    changed("selection");
  };
  if (state.tool === "calipers") {
    return {
      move: (to) =>
        show({ calipers: { fromS, fromY: y, toS: timeAt(to.offsetX), toY: to.offsetY } }),
    };
  }
  if (mark) {
    return { move: (to) => show({ mark: { name: mark, toS: timeAt(to.offsetX) } }), end: saveMark };
  }
  canvas.style.cursor = "grabbing";
  return { move: (event) => panTo(startS - (event.offsetX - x) / pxPerS()) };
}

let turnedPx = 0;

/** @param {WheelEvent} event */
function wheel(event) {
  const scroller = byId("paper-scroll");
  const isSideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
  const isZoom = event.ctrlKey || event.metaKey;
  if (!isZoom && !isSideways && scroller.scrollHeight > scroller.clientHeight + 1) return;
  event.preventDefault();
  if (!isZoom) return panTo(state.startS + (event.deltaX + event.deltaY) / pxPerS());
  turnedPx += event.deltaY;
  if (Math.abs(turnedPx) < ZOOM_WHEEL_PX) return;
  zoom(-Math.sign(turnedPx), timeAt(event.offsetX));
  turnedPx = 0;
}
