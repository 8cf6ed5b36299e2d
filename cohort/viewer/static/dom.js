// Elements are built from nodes and text. Nothing is ever parsed as HTML.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no #${id}.`);
  return found;
}

/** @template {HTMLElement} T @param {string} id @param {new () => T} kind */
export function typed(id, kind) {
  const found = byId(id);
  if (!(found instanceof kind)) throw new Error(`#${id} is no ${kind.name}.`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Partial<HTMLElementTagNameMap[K]>} properties @param {Child[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function make(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  return fill(element, ...children);
}

/** @template {HTMLElement} T @param {T} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  return element;
}

/** @param {string} className @param {Child[]} children */
export const box = (className, ...children) => make("div", { className }, ...children);

/** @param {string} text */
export const remark = (text) => make("p", { className: "quiet" }, text);

/** @param {string} text @param {() => unknown} action @param {Partial<HTMLButtonElement>} more */
export function button(text, action, more = {}) {
  return make("button", { type: "button", onclick: () => action(), ...more }, text);
}

/** @param {string} text @param {boolean} checked @param {(checked: boolean) => void} action */
export function checkbox(text, checked, action) {
  const input = make("input", { type: "checkbox", checked });
  input.onchange = () => action(input.checked);
  return make("label", {}, input, text);
}

/** The control on which the mouse is down. @type {Element | null} */
let pressed = null;
/** @type {Map<HTMLElement, () => void>} */
const postponed = new Map();

/**
 * Draw an element anew, but only after a click that is under way in it, which would be lost.
 * @param {HTMLElement} element @param {() => void} draw
 */
export function betweenClicks(element, draw) {
  postponed.delete(element);
  if (element.contains(pressed)) postponed.set(element, draw);
  else draw();
}

export function watchClicks() {
  document.addEventListener("pointerdown", ({ target }) => {
    pressed = target instanceof Element ? target.closest("a, button, canvas, input, label") : null;
  });
  const release = () => {
    pressed = null;
    setTimeout(() => {
      for (const [element, draw] of [...postponed]) betweenClicks(element, draw);
    });
  };
  for (const end of ["pointerup", "pointercancel", "contextmenu"]) {
    document.addEventListener(end, release);
  }
}

/** Show a dialog, or give the open one new content. @param {string} title @param {Child[]} rest */
export function showDialog(title, ...rest) {
  const dialog = typed("dialog", HTMLDialogElement);
  fill(dialog, make("h2", { id: "dialog-title" }, title), ...rest);
  if (!dialog.open) dialog.showModal();
  return dialog;
}

export const closeDialog = () => typed("dialog", HTMLDialogElement).close();

const TOAST_MS = 6000;
let toastTimer = 0;

/** @param {unknown} what A sentence, or an error. */
export function tell(what) {
  const toast = fill(byId("toast"), sentence(what));
  toast.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => {
    toast.hidden = true;
  }, TOAST_MS);
}

/** @param {unknown} what */
export const sentence = (what) => (what instanceof Error ? what.message : String(what));
