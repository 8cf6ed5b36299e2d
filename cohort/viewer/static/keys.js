// Binds the commands to keys and buttons, and shows the key to them.

import { COMMANDS, showEcg } from "./commands.js";
import { box, button, byId, closeDialog, make, remark, showDialog, typed } from "./dom.js";
import { state } from "./state.js";
import { isWaiting, perform } from "./turns.js";

/** @type {Record<string, string>} */
const KEY_NAMES = {
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  Escape: "Esc",
  Delete: "Del",
  Backspace: "Del",
  "=": "+",
};

const MOUSE = [
  ["Pan", "drag, or wheel"],
  ["Zoom", "Ctrl and wheel"],
  ["Select a beat and lead", "click"],
  ["Move one of its marks", "drag the mark"],
  ["Add a beat", "double-click"],
  ["Select a span", "Shift and drag"],
];

/** @param {string} title @param {(string | Node[])[][]} rows */
function section(title, rows) {
  const line = (/** @type {(string | Node[])[]} */ [what, how]) =>
    make(
      "tr",
      {},
      make("td", {}, ...[what].flat()),
      make("td", { className: "value quiet" }, ...[how].flat()),
    );
  return make("section", {}, make("h3", {}, title), make("table", {}, ...rows.map(line)));
}

function showHelp() {
  /** @param {object} actions */
  const caps = (actions) =>
    Object.keys(actions).flatMap((key) => [new Text(" "), make("kbd", {}, key)]);
  const sections = Object.entries(COMMANDS).map(([title, commands]) =>
    section(
      title,
      commands.map(([what, actions]) => [what, caps(actions)]),
    ),
  );
  showDialog(
    "Shortcuts",
    box("keys", ...sections, section("Mouse", MOUSE)),
    remark(`Edits are saved to ${state.server?.file}`),
    box(
      "line",
      remark("Research software, not a medical device."),
      button("Close", closeDialog, { className: "push" }),
    ),
  );
}

/** @type {import("./commands.js").Command[]} */
const all = [...Object.values(COMMANDS).flat(), ["Shortcuts", { "?": showHelp }, "help"]];
const byKey = new Map(all.flatMap(([, actions]) => Object.entries(actions)));

/** @param {KeyboardEvent} event */
function keyName(event) {
  // Shift and AltGr are part of how a keyboard makes a sign or a digit, and differ by layout.
  const isSign = /^[^\p{L}]$/u.test(event.key);
  const isControl = event.metaKey || (event.ctrlKey && !event.altKey);
  if (event.altKey && !isSign) return "";
  const key =
    KEY_NAMES[event.key] ?? (event.key.length === 1 ? event.key.toUpperCase() : event.key);
  return `${isControl ? "Ctrl " : ""}${event.shiftKey && !isSign ? "Shift " : ""}${key}`;
}

const returnToPaper = () => byId("paper").focus({ preventScroll: true });

/** @param {KeyboardEvent} event */
function onKey(event) {
  const { target } = event;
  if (typed("dialog", HTMLDialogElement).open) return;
  if (target instanceof HTMLInputElement && target.type !== "checkbox") {
    if (event.key === "Enter" || event.key === "Escape") target.blur();
    return;
  }
  const name = keyName(event);
  if (target instanceof HTMLSelectElement && /^[↑↓]|^Enter/.test(name)) return;
  const action = byKey.get(name);
  const isForControl = name === "Enter" && !isWaiting() && (state.mark?.toS ?? null) === null;
  if (!action || isForControl) return;
  event.preventDefault();
  // A key held down must neither pass recordings as reviewed, nor go on after it is let go.
  if (!(event.repeat && (name === "R" || isWaiting()))) perform(action);
}

export function startKeys() {
  document.onkeydown = onKey;
  for (const [what, actions, name] of all) {
    const [[key, action]] = Object.entries(actions);
    for (const control of document.querySelectorAll(`button[data-command="${name}"]`)) {
      control.setAttribute("title", `${what} (${key})`);
      control.addEventListener("click", () => perform(action));
    }
  }
  byId("show-ecg").onclick = showEcg;
  // After a choice with the mouse, the arrows belong to the paper again.
  for (const select of document.querySelectorAll("select")) {
    select.onpointerdown = () => select.addEventListener("change", returnToPaper, { once: true });
  }
}
