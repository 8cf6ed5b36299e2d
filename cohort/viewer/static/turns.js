// What the reviewer asks for is done in that order, so a key typed ahead meets the right recording.

import { tell } from "./dom.js";

/** @type {Promise<unknown>} */
let last = Promise.resolve();
let nWaiting = 0;

export const isWaiting = () => nWaiting > 0;

/** Run an action after those before it, which may be awaiting an answer. @param {() => unknown} action */
export function perform(action) {
  nWaiting++;
  last = last
    .then(action)
    .catch(tell)
    .finally(() => nWaiting--);
}
