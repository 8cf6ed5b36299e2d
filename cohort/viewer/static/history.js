// Saves changes to the corrections file in order, and undoes this tab's own.

import { post } from "./api.js";
import { tell, typed } from "./dom.js";
import { refresh } from "./server.js";
import { changed } from "./state.js";
import { described } from "./words.js";

/** @typedef {"undo" | "redo"} Stack */

const STORED = `history ${location.pathname}`;
const MAX_STEPS = 500;

/** They outlast a reload. @type {Record<Stack, Change[][]>} */
const stacks = JSON.parse(sessionStorage.getItem(STORED) ?? '{"undo": [], "redo": []}');

/** @type {Promise<unknown>} */
let last = Promise.resolve();

/** Resolve to whether it was saved. @param {() => Promise<unknown>} saving */
function inTurn(saving) {
  const attempt = async () => {
    try {
      await saving();
      return true;
    } catch (error) {
      tell(`Not saved. ${error instanceof Error ? error.message : error}`);
      changed("tables"); // a dragged mark goes back
      return false;
    } finally {
      sessionStorage.setItem(STORED, JSON.stringify(stacks));
      showHistory();
      await refresh();
    }
  };
  const done = last.then(attempt);
  last = done;
  return done;
}

/** @param {Change[]} changes */
export function save(changes, route = "edits") {
  return inTurn(async () => {
    const { undo } = await post(route, changes);
    stacks.undo = [...stacks.undo, undo].slice(-MAX_STEPS);
    stacks.redo = [];
  });
}

/** @param {Stack} from */
export function retrace(from) {
  return inTurn(async () => {
    const changes = stacks[from].pop();
    if (!changes) return;
    stacks[from === "undo" ? "redo" : "undo"].push((await post("edits", changes)).undo);
    const row = changes[0]?.old ?? changes[0]?.new;
    if (row)
      tell(
        `${from === "undo" ? "Undone" : "Redone"}: ${described(row)} · ${row.recording ?? row.patient}`,
      );
  });
}

/** Wait until every edit made so far is saved. */
export const saved = () => last;

export function showHistory() {
  typed("undo", HTMLButtonElement).disabled = !stacks.undo.length;
  typed("redo", HTMLButtonElement).disabled = !stacks.redo.length;
}
