// Draws the leads' signals.

import { clamp, laneHeight, laneTop, pxPerUv, shownS, xOf } from "./geometry.js";
import { COLOURS } from "./ink.js";
import { state } from "./state.js";

const LEVEL_SAMPLES = 300;
/** On slower paper the beats merge into a band. */
const MAX_STROKED_SQUARE_S = 2;

/**
 * Return where a lead's level goes. The outer leads give way, so that their peaks stay on the paper.
 * @param {string} lead @param {number} abovePx @param {number} belowPx
 */
function levelY(lead, abovePx, belowPx) {
  const [top, height] = [laneTop(lead), laneHeight()];
  const paperTop = laneTop(state.leads[0]);
  const paperBottom = paperTop + state.leads.length * height;
  const y = clamp(top + 0.56 * height, paperTop + abovePx + 4, paperBottom - belowPx - 4);
  return clamp(y, top + 0.2 * height, top + 0.9 * height);
}

/** Return the part of a lead that is in view, and where its values lie. @param {string} lead */
export function shownTrace(lead) {
  const { trace } = state;
  const row = trace?.leads.indexOf(lead) ?? -1;
  if (!trace || row < 0) return null;
  const valuesUv = trace.extremesUv.subarray(2 * row * trace.nBins, 2 * (row + 1) * trace.nBins);
  /** @param {number} timeS */
  const binAt = (timeS) =>
    clamp(Math.round((timeS - trace.startS) / trace.stepS), 0, trace.nBins - 1);
  /** @param {number} bin */
  const middleUv = (bin) => (valuesUv[2 * bin] + valuesUv[2 * bin + 1]) / 2;
  const first = binAt(state.startS - trace.stepS);
  const last = binAt(state.startS + shownS() + trace.stepS);

  // A lead may lie millivolts from zero, so its median in view goes to the middle of its lane.
  const someUv = Float32Array.from({ length: LEVEL_SAMPLES }, (_, k) =>
    middleUv(first + Math.floor((k * (last - first)) / LEVEL_SAMPLES)),
  );
  const knownUv = someUv.filter(Number.isFinite).sort();
  const levelUv = knownUv[knownUv.length >> 1] ?? 0;
  const scale = pxPerUv();
  let [lowUv, highUv] = [levelUv, levelUv];
  for (let bin = first; bin <= last; bin++) {
    if (valuesUv[2 * bin] < lowUv) lowUv = valuesUv[2 * bin];
    if (valuesUv[2 * bin + 1] > highUv) highUv = valuesUv[2 * bin + 1];
  }
  const zeroY = levelY(lead, (highUv - levelUv) * scale, (levelUv - lowUv) * scale);
  /** @param {number} valueUv */
  const yOf = (valueUv) => zeroY - (valueUv - levelUv) * scale;
  /** @param {number} timeS */
  const yAt = (timeS) => {
    const bin = binAt(timeS);
    const isCrest = 2 * middleUv(bin) > middleUv(bin - 1) + middleUv(bin + 1);
    return yOf(valuesUv[2 * bin + Number(isCrest)]) || zeroY;
  };
  return { trace, valuesUv, first, last, yOf, yAt };
}

/** @param {import("./ink.js").Pen} pen @param {string} lead */
export function drawTrace(pen, lead) {
  const shown = shownTrace(lead);
  if (!shown) return;
  if (state.squareS > MAX_STROKED_SQUARE_S) return drawColumns(pen, lead, shown);
  const { trace, valuesUv, first, last, yOf } = shown;
  const halfBinS = Math.max(trace.stepS - 1 / (state.about?.fs_hz ?? 1), 0) / 2;
  let lastY = Number.NaN;
  pen.strokeStyle = COLOURS.trace;
  pen.beginPath();
  for (let bin = first; bin <= last; bin++) {
    const x = xOf(trace.startS + bin * trace.stepS + halfBinS);
    const [lowY, highY] = [yOf(valuesUv[2 * bin]), yOf(valuesUv[2 * bin + 1])];
    // Both extremes of a bin are drawn, the one nearer to the last point first.
    const [nearY, farY] = lowY - lastY < lastY - highY ? [lowY, highY] : [highY, lowY];
    if (Number.isNaN(lastY)) pen.moveTo(x, nearY);
    else pen.lineTo(x, nearY);
    if (farY !== nearY) pen.lineTo(x, farY);
    lastY = farY;
  }
  // A stroke of one screen pixel is drawn many times faster, and does not clot among dense beats.
  pen.lineWidth = state.squareS <= 0.4 ? 1 : 1 / devicePixelRatio;
  pen.stroke();
}

/**
 * Fill each column of screen pixels between its extremes, which is faster than a stroke.
 * @param {import("./ink.js").Pen} pen @param {string} lead
 * @param {NonNullable<ReturnType<typeof shownTrace>>} shown
 */
function drawColumns(pen, lead, { trace, valuesUv, first, last, yOf }) {
  /** @param {number} place */
  const snapped = (place) => Math.floor(place * devicePixelRatio) / devicePixelRatio;
  /** @param {number} bin */
  const leftOf = (bin) => snapped(xOf(trace.startS + bin * trace.stepS));
  const pixel = 1 / devicePixelRatio;
  // Neighbours differ in shade and shine through each other, so that neither hides the other's peaks.
  pen.fillStyle = state.leads.indexOf(lead) % 2 ? COLOURS.otherBand : COLOURS.oneBand;
  let [lowUv, highUv] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (let bin = first; bin <= last; bin++) {
    if (valuesUv[2 * bin] < lowUv) lowUv = valuesUv[2 * bin];
    if (valuesUv[2 * bin + 1] > highUv) highUv = valuesUv[2 * bin + 1];
    const [left, right] = [leftOf(bin), leftOf(bin + 1)];
    if (left === right && bin < last) continue;
    const [top, bottom] = [snapped(yOf(highUv)), snapped(yOf(lowUv))];
    if (lowUv <= highUv)
      pen.fillRect(left, top, Math.max(right - left, pixel), bottom - top + pixel);
    [lowUv, highUv] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  }
}
