// Where times and leads lie on the paper.

import { state } from "./state.js";

/** A millimetre of ECG paper, and the large square of five. */
export const MM_PX = 4;
export const SQUARE_PX = 5 * MM_PX;
/** Lead names go left of the paper, phases and beat labels above it, and times below. */
export const LEFT_PX = 52;
export const TOP_PX = 42;
export const AXIS_PX = 22;
const MIN_LANE_PX = 3 * SQUARE_PX;

/** The times that a large square can stand for. Five of them are a round time. */
export const SQUARES_S = [
  0.02, 0.05, 0.1, 0.2, 0.4, 1, 2, 6, 12, 24, 60, 120, 360, 720, 1440, 2160, 2880, 8640, 34560,
];
export const GAINS_MM_MV = [2.5, 5, 10, 20, 40, 80];

export const pxPerS = () => SQUARE_PX / state.squareS;
export const pxPerUv = () => (state.gainMmMv * MM_PX) / 1000;
export const shownS = (squareS = state.squareS) =>
  ((state.size.width - LEFT_PX) * squareS) / SQUARE_PX;

/** @param {number} timeS */
export const xOf = (timeS) => LEFT_PX + (timeS - state.startS) * pxPerS();
/** @param {number} x */
export const timeAt = (x) => state.startS + (x - LEFT_PX) / pxPerS();

export const paperHeight = () => state.size.height - TOP_PX - AXIS_PX;
export const laneHeight = () => Math.max(paperHeight() / (state.leads.length || 1), MIN_LANE_PX);

/** @param {string} lead */
export const laneTop = (lead) =>
  TOP_PX + state.leads.indexOf(lead) * laneHeight() - state.size.scrollTop;

/** @param {number} y */
export function leadAt(y) {
  const lane = Math.floor((y - TOP_PX + state.size.scrollTop) / laneHeight());
  return y < TOP_PX ? state.lead : (state.leads[lane] ?? state.lead);
}

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

/** Return the place of the value nearest to `target`, or -1. @param {number[]} values @param {number} target */
export function nearest(values, target, within = Number.POSITIVE_INFINITY) {
  let [found, least] = [-1, within];
  values.forEach((value, place) => {
    if (Math.abs(value - target) <= least) [found, least] = [place, Math.abs(value - target)];
  });
  return found;
}
