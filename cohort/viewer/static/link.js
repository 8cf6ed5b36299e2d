// The address names the recording, the lead and the time, and the leads and scale shown.

import { GAINS_MM_MV, nearest, SQUARES_S } from "./geometry.js";
import { centreOn, focusS, showLeads } from "./navigation.js";
import { openRecording } from "./recording.js";
import { SAME_BEAT_S, select } from "./selection.js";
import { changed, on, state } from "./state.js";
import { perform } from "./turns.js";
import { seconds } from "./words.js";

/** Browsers limit how often the address may change. */
const WRITE_MS = 150;

/** @param {string} recording */
export const linkTo = (recording) => `#${new URLSearchParams({ recording })}`;

/** The link's time, until the beats around it are known. @type {number | null} */
let linkedS = null;
let nFollowing = 0;
let written = "";

/** Show what the address names. Resolve to false if it names nothing. */
export async function follow() {
  written = location.hash;
  const link = new URLSearchParams(location.hash.slice(1));
  const recording = link.get("recording");
  if (recording === null) return false;
  nFollowing++;
  const isOpen = await openRecording(recording);
  nFollowing--;
  if (!isOpen) return true;
  const lead = link.get("lead") ?? state.lead;
  const leads = [...(link.has("show") ? link.getAll("show") : state.leads), lead];
  if (leads.some((each) => state.about?.leads.includes(each))) showLeads(leads, lead);
  state.squareS = SQUARES_S.find((each) => each === Number(link.get("square_s"))) ?? state.squareS;
  state.gainMmMv = GAINS_MM_MV.find((each) => each === Number(link.get("gain"))) ?? state.gainMmMv;
  const timeS = Math.min(seconds(link.get("time_s")), state.about?.duration_s ?? 0);
  if (!Number.isNaN(timeS)) {
    linkedS = timeS;
    centreOn(timeS);
    select(null, timeS);
    selectLinkedBeat();
  }
  changed("view");
  return true;
}

/** Go to a recording, and resolve when it is open. @param {string} recording */
export function visit(recording) {
  history.pushState(null, "", linkTo(recording));
  return follow();
}

function selectLinkedBeat() {
  if (linkedS === null || linkedS !== state.cursorS) return;
  const timesS = state.marks?.time_s ?? [];
  const beatS = timesS[nearest(timesS, linkedS, SAME_BEAT_S)];
  if (beatS === undefined) return;
  linkedS = null;
  select(beatS);
}

function write() {
  const { about, lead, leads, squareS, gainMmMv } = state;
  if (!about || nFollowing) return;
  const link = new URLSearchParams({ recording: about.recording });
  if (lead) {
    const timeS = focusS() === state.cursorS ? (state.beatS ?? focusS()) : focusS();
    const shown = { lead, time_s: timeS.toFixed(3), square_s: squareS, gain: gainMmMv };
    for (const [name, value] of Object.entries(shown)) link.append(name, String(value));
    for (const each of leads) link.append("show", each);
  }
  history.replaceState(null, "", `#${link}`);
  written = location.hash;
}

export function startLinks() {
  let timer = 0;
  window.onhashchange = () => perform(follow);
  on(["marks"], selectLinkedBeat);
  on(["view", "lead", "selection"], () => {
    clearTimeout(timer);
    // An address that has just been typed or clicked must be followed, not overwritten.
    timer = setTimeout(() => location.hash === written && write(), WRITE_MS);
  });
}
