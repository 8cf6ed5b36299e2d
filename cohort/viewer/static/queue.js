// The queue of recordings, a page at a time.

import { get, oneAtATime } from "./api.js";
import { betweenClicks, box, byId, fill, make, tell, typed } from "./dom.js";
import { reviewedRow } from "./editing.js";
import { save } from "./history.js";
import { linkTo, visit } from "./link.js";
import { on, state } from "./state.js";
import { perform } from "./turns.js";
import { whole } from "./words.js";

const search = typed("search", HTMLInputElement);
const show = typed("show", HTMLSelectElement);
const list = byId("queue-rows");

let offset = 0;
/** @type {QueuePage} */
let page = { rows: [], offset: 0, page_rows: 0, n_found: 0, n_recordings: 0, n_reviewed: 0 };

export const loadQueue = oneAtATime(async () => {
  page = await get("queue", { search: search.value, show: show.value, offset });
  if (!page.rows.length && offset > 0) turn(-1);
  else betweenClicks(list, draw);
});

/** @param {number} step */
function turn(step) {
  offset = Math.max(offset + step * page.page_rows, 0);
  list.scrollTop = 0;
  return loadQueue();
}

function draw() {
  fill(list, ...page.rows.map(item));
  markCurrent();
  fill(byId("reviewed-count"), `${whole(page.n_reviewed)} of ${whole(page.n_recordings)} reviewed`);
  const none = { all: "This version has no recordings.", open: "Every recording is reviewed." }[
    show.value
  ];
  const why = search.value.trim() ? "No recording matches." : (none ?? "None is reviewed yet.");
  fill(byId("queue-empty"), why).hidden = page.rows.length > 0;
  const last = page.offset + page.rows.length;
  byId("pages").hidden = page.n_found <= page.page_rows;
  fill(byId("page-place"), `${whole(page.offset + 1)}–${whole(last)} of ${whole(page.n_found)}`);
  typed("earlier-page", HTMLButtonElement).disabled = page.offset === 0;
  typed("later-page", HTMLButtonElement).disabled = last >= page.n_found;
}

/** @param {QueueRow} row */
function item(row) {
  const done = row.is_reviewed && make("span", { className: "done push" }, "✓ Reviewed");
  const why = `why ${row.why && !row.is_reviewed ? "problem" : "quiet"}`;
  const link = make(
    "a",
    { href: linkTo(row.recording), title: `${row.recording}\n${row.why}` },
    box("line", make("b", {}, row.patient), done),
    make("span", { className: "path quiet" }, make("bdi", {}, row.recording)),
    make("span", { className: why }, row.why || "No doubts"),
  );
  return make("li", {}, link);
}

const currentPlace = () => page.rows.findIndex((row) => row.recording === state.about?.recording);

function markCurrent() {
  const links = [...list.querySelectorAll("a")];
  for (const [place, link] of links.entries()) link.ariaCurrent = String(place === currentPlace());
  return links[currentPlace()];
}

/** Return the recording before or after the open one, on whichever page. @param {number} step */
async function beside(step) {
  const place = currentPlace() < 0 ? 0 : currentPlace() + step;
  if (page.rows[place]) return page.rows[place].recording;
  if (page.offset + place < 0 || page.offset + place >= page.n_found) return undefined;
  await turn(step);
  return page.rows.at(step > 0 ? 0 : -1)?.recording;
}

/** @param {number} step */
export async function stepRecording(step) {
  const next = await beside(step);
  if (next === undefined) tell(`This is the ${step > 0 ? "end" : "top"} of the queue.`);
  else await visit(next);
}

export const firstRecording = () =>
  (page.rows.find((row) => !row.is_reviewed) ?? page.rows[0])?.recording;

/** Mark the recording as reviewed and open the next, or take that mark back. */
export async function toggleReviewed() {
  const [old, recording] = [reviewedRow(), state.about?.recording];
  if (old || recording === undefined) return old && save([{ old }]);
  const next = await beside(1); // before the row leaves a filtered queue
  if (!(await save([{ new: { action: "reviewed", recording } }]))) return;
  if (next === undefined) tell("Reviewed. This is the end of the queue.");
  else await visit(next);
}

async function openFirstFound() {
  await loadQueue();
  if (page.rows.length) await visit(page.rows[0].recording);
}

export function startQueue() {
  search.oninput = show.onchange = () => turn(-Number.MAX_SAFE_INTEGER);
  search.onkeydown = (event) => {
    if (event.key === "Enter") perform(openFirstFound);
  };
  byId("earlier-page").onclick = () => turn(-1);
  byId("later-page").onclick = () => turn(1);
  on(["file"], loadQueue);
  on(["recording"], () => markCurrent()?.scrollIntoView({ block: "nearest" }));
}
