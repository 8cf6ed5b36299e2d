// Applies the edits as a new version, and shows how far that is.

import { get, post } from "./api.js";
import { box, button, closeDialog, fill, make, remark, showDialog, tell, typed } from "./dom.js";
import { save, saved } from "./history.js";
import { refresh } from "./server.js";
import { on, state } from "./state.js";
import { counted, whole } from "./words.js";

const POLL_MS = 250;

const applyButton = typed("apply", HTMLButtonElement);

/** Whether this tab has seen the run that is going on, and so owes its outcome. */
let isWatching = false;

export async function apply() {
  await saved();
  const { server } = state;
  if (server?.applying?.status === "running") return showProgress();
  if (!server || applyButton.disabled) return tell("There are no edits to apply.");
  const newest = (await get("newest")).version;
  if (newest === server.version) return confirmWithdrawn(server);
  const text = `You are reviewing version ${server.version}. The new version would be made from that, without what has changed since.`;
  showDialog(
    `The lake has a newer version, ${newest}`,
    make("p", {}, text),
    remark("To keep those changes, start the viewer again. Your edits are in the file."),
    box(
      "line",
      button("Cancel", closeDialog),
      button(`Apply to version ${server.version}`, () => confirmWithdrawn(server)),
    ),
  );
}

/** @param {ServerState} server */
function confirmWithdrawn(server) {
  if (!server.n_withdrawn) return start();
  const keep = async () => (await save([], "restore")) && start();
  showDialog(
    "Take back applied corrections?",
    make(
      "p",
      {},
      `Version ${server.version} holds ${counted(server.n_withdrawn, "correction")} that the file no longer has.`,
    ),
    remark(server.file),
    box(
      "line",
      button("Cancel", closeDialog),
      button("Put them back in the file", keep),
      button("Apply without them", start, { className: "primary" }),
    ),
  );
}

async function start() {
  try {
    await post("apply");
  } catch (error) {
    closeDialog();
    return tell(error);
  }
  await refresh();
  isWatching = true;
  showProgress();
  update();
}

const bar = make("progress", { ariaLabel: "Progress" });
const step = make("p", { role: "status" });

function showProgress() {
  const hint = remark("Only what the edits touch is computed again. You may go on reviewing.");
  showDialog("Applying the edits", step, bar, hint, box("line", button("Hide", closeDialog)));
}

function update() {
  const { server } = state;
  const now = server?.applying;
  if (!server) return;
  const isRunning = now?.status === "running";
  applyButton.disabled = !isRunning && !(server.n_new + server.n_withdrawn);
  fill(applyButton, isRunning ? "Applying…" : "Apply edits");
  if (now?.status === "running") {
    isWatching = true;
    fill(
      step,
      now.total ? `${now.what}: ${whole(now.done)} of ${whole(now.total)}` : `${now.what}…`,
    );
    if (now.done < now.total) Object.assign(bar, { max: now.total, value: now.done });
    else bar.removeAttribute("value");
  } else if (now && isWatching) {
    isWatching = false;
    showOutcome(now.status === "done", now.notes, server.version);
  }
}

/** @param {boolean} isDone @param {string[]} notes @param {number} version */
function showOutcome(isDone, notes, version) {
  const [title, text] = isDone
    ? [
        `Version ${version} is ready`,
        "Its tables hold the edits, and this page now shows it. The earlier versions stay in the lake.",
      ]
    : ["The edits were not applied", "No version was made, and the edits are still in the file."];
  const items = notes.map((note) => make("li", { className: "problem" }, `⚠ ${note}`));
  const close = button("Close", closeDialog, { className: "primary" });
  showDialog(
    title,
    make("p", {}, text),
    items.length > 0 && make("ul", {}, ...items),
    box("line", close),
  );
  close.focus();
}

export function startApplying() {
  on(["server"], update);
  setInterval(() => isWatching && refresh(), POLL_MS);
}
