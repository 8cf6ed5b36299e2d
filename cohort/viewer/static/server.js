// Follows the server's state, by which other tabs' edits and new versions arrive.

import { get, oneAtATime } from "./api.js";
import { byId, fill, sentence } from "./dom.js";
import { changed, state } from "./state.js";
import { counted } from "./words.js";

const POLL_MS = 1000;

let wasAway = false;

export const refresh = oneAtATime(
  async () => {
    const before = state.server;
    /** @type {ServerState} */
    const now = await get("state");
    state.server = now;
    showBanner(
      now.problem &&
        `${now.file} cannot be used, so nothing can be edited until it is mended.\n${now.problem}`,
    );
    if (wasAway || JSON.stringify(now) !== JSON.stringify(before)) {
      showHeader(now);
      changed("server");
    }
    if (wasAway || now.revision !== before?.revision || now.version !== before.version)
      changed("file");
    wasAway = false;
  },
  (error) => {
    wasAway = true;
    showBanner(`${sentence(error)} The edits so far are in the corrections file.`);
  },
);

/** @param {string | null} text */
function showBanner(text) {
  const banner = byId("banner");
  if (text && banner.textContent !== `⚠ ${text}`) fill(banner, `⚠ ${text}`);
  banner.hidden = !text;
}

/** @param {ServerState} now */
function showHeader(now) {
  fill(byId("title"), now.title);
  fill(byId("version"), `version ${now.version}`);
  byId("simulated").hidden = !now.is_simulated;
  const nPending = now.n_new + now.n_withdrawn;
  const pending = nPending
    ? `${counted(nPending, "edit")} saved, not yet applied`
    : "No edits to apply";
  fill(byId("saved"), !now.problem && pending).title = now.file;
}

export function startPolling() {
  setInterval(() => document.hidden || refresh(), POLL_MS);
  document.onvisibilitychange = refresh;
  return refresh();
}
