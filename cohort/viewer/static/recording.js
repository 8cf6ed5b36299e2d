// Opens a recording, and keeps its edits and episodes current.

import { get, oneAtATime } from "./api.js";
import { byId, fill, make, sentence } from "./dom.js";
import { reviewedRow } from "./editing.js";
import { STANDARD_SQUARE_S, showLeads } from "./navigation.js";
import { measure } from "./paper.js";
import { changed, on, state } from "./state.js";
import { counted, duration, whole } from "./words.js";

const USUAL_LEADS = ["II", "V2", "V5"];

let wanted = "";

/** Resolve to whether it is now the open one. @param {string} recording */
export async function openRecording(recording) {
  wanted = recording;
  if (recording === state.about?.recording) return true;
  try {
    const asked = ["recording", "edits"].map((route) => get(route, { recording }));
    const [about, { edits }] = await Promise.all(asked);
    if (wanted === recording) show(about, edits);
  } catch (error) {
    if (wanted === recording) showNone(`This recording cannot be opened.\n${sentence(error)}`);
  }
  return recording === state.about?.recording;
}

/** @param {string} why */
export function showNone(why) {
  state.about = null;
  fill(byId("no-recording"), why).hidden = false;
  byId("recording").hidden = byId("panel").hidden = true;
  changed("recording");
}

/** @param {About} about @param {Edit[]} edits */
function show(about, edits) {
  const selection = { cursorS: null, beatS: null, mark: null, span: null, calipers: null };
  const loaded = { about, edits, episodes: [], trace: null, marks: null };
  Object.assign(state, loaded, selection, { startS: 0, wholeShape: false });
  state.squareS = Math.min(state.squareS, STANDARD_SQUARE_S);
  const choices = [state.leads, USUAL_LEADS].map((some) =>
    some.filter((x) => about.leads.includes(x)),
  );
  showLeads(choices.find((leads) => leads.length > 1) ?? about.leads.slice(0, 3));
  byId("no-recording").hidden = true;
  byId("recording").hidden = byId("panel").hidden = false;
  describe(about);
  changed("recording", "lead", "view", "edits", "episodes", "selection");
  measure();
}

/** @param {About} about */
function describe(about) {
  document.title = `${about.patient} · ECG review`;
  fill(byId("patient"), about.patient);
  const facts = [
    about.recording,
    about.group,
    about.leads.length && duration(about.duration_s),
    about.has_signal && counted(about.recorded_leads.length, "lead"),
    about.fs_hz && `${whole(about.fs_hz)} Hz`,
  ];
  const text = facts.filter(Boolean).join(" · ");
  fill(byId("facts"), text).title = text;
  const failure = about.reason
    ? `It could not be processed.\n${about.reason}`
    : "It holds no leads.";
  fill(byId("failure"), failure).hidden = about.leads.length > 0;
  fill(byId("notes"), ...about.notes.map((note) => make("li", {}, note)));
  byId("note-section").hidden = !about.notes.length || !about.leads.length;
  byId("swap").hidden = !about.has_signal;
}

/** Return a loader for one list of the open recording. @param {"edits" | "episodes"} what */
function loaderOf(what) {
  return oneAtATime(async () => {
    const { about } = state;
    if (!about) return;
    const found = await get(what, { recording: about.recording });
    if (about !== state.about || JSON.stringify(found[what]) === JSON.stringify(state[what]))
      return;
    state[what] = found[what];
    changed(what);
  });
}

/** A new version may have other warnings. */
async function describeAgain() {
  const { about } = state;
  if (about) describe(Object.assign(about, await get("recording", { recording: about.recording })));
}

export function startRecording() {
  on(["file", "tables"], loaderOf("edits"));
  on(["recording", "tables"], loaderOf("episodes"));
  let version = 0;
  on(["server"], () => {
    if (version !== state.server?.version) oneAtATime(describeAgain)();
    version = state.server?.version ?? 0;
  });
  on(["edits"], () => {
    const isReviewed = Boolean(reviewedRow());
    fill(byId("reviewed"), isReviewed ? "✓ Reviewed" : "Mark reviewed, and next").ariaPressed =
      String(isReviewed);
  });
}
