// Has the server compute the recording under its edits, and lists the numbers that move.

import { get, oneAtATime } from "./api.js";
import { byId, fill, make, remark, sentence } from "./dom.js";
import { shownS } from "./geometry.js";
import { numberTable } from "./inspector.js";
import { focusS } from "./navigation.js";
import { changed, on, state } from "./state.js";
import { clock, whole } from "./words.js";

/** A long recording is computed for two minutes around the view, which must fit in with its margins. */
const MAX_SHOWN_S = 50;

const [section, pane] = [byId("effect-section"), byId("effect")];

/** The view that was last computed because its marks lacked the edits. */
let askedFor = "";
let isCurrent = false;

const load = oneAtATime(
  async () => {
    const { about, lead } = state;
    if (!about) return;
    const needsTables = !isCurrent;
    isCurrent = true;
    pane.ariaBusy = "true";
    if (
      section.hidden &&
      state.edits.some((edit) => !edit.is_applied && edit.row.action !== "reviewed")
    ) {
      fill(pane, remark("Computing…"));
      section.hidden = false;
    }
    const around_s = shownS() <= MAX_SHOWN_S ? state.startS + shownS() / 2 : focusS();
    /** @type {Effect} */
    const effect = await get("effect", { recording: about.recording, lead, around_s });
    pane.ariaBusy = "false";
    if (about !== state.about) return;
    show(effect);
    // After a further edit, the server would answer with the version's own beats.
    if (isCurrent && (needsTables || effect.excerpt_s)) changed("tables");
  },
  (error) => {
    fill(pane, make("p", { className: "problem" }, `⚠ ${sentence(error)}`)).ariaBusy = "false";
    section.hidden = false;
  },
);

/** @param {Effect} effect */
function show({ rows, n_more, excerpt_s }) {
  section.hidden = rows === null;
  fill(
    pane,
    excerpt_s &&
      remark(
        `Computed from ${clock(excerpt_s[0])} to ${clock(excerpt_s[1])}. ` +
          "The rest of the trend and the ST episodes follow when the edits are applied.",
      ),
    rows?.length ? numberTable(rows) : remark("No count, Δ or level moves."),
    Boolean(n_more) && remark(`And ${whole(n_more ?? 0)} more.`),
  );
}

function compute() {
  isCurrent = false;
  load();
}

export function startEffect() {
  on(["recording"], () => {
    section.hidden = true;
    if (state.edits.length || state.server?.n_withdrawn) compute();
  });
  on(["file"], compute);
  on(["lead"], () => section.hidden || load());
  on(["marks"], () => {
    const view = `${state.about?.recording} ${Math.round(state.startS / 5)} ${state.squareS}`;
    const isLacking = state.marks?.lacks_edits && shownS() <= MAX_SHOWN_S;
    if (isLacking && view !== askedFor) compute();
    askedFor = isLacking ? view : "";
  });
}
