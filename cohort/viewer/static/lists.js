// The lists of the open recording's edits and ST episodes.

import { betweenClicks, box, button, byId, fill, make, remark, tell } from "./dom.js";
import { episodeAtCursor, judge, verdictOn } from "./editing.js";
import { save } from "./history.js";
import { activate, centreOn, fittingSquareS, zoomTo } from "./navigation.js";
import { goTo, select } from "./selection.js";
import { on, state } from "./state.js";
import { clock, described, duration, number, timeOf } from "./words.js";

/** @param {Edit} edit */
function editItem({ row, is_applied, problem }) {
  const visit = () => {
    if (state.about?.leads.includes(row.lead)) activate(row.lead);
    if (!Number.isNaN(timeOf(row))) goTo(timeOf(row), Boolean(row.time_s));
  };
  const reason = make("input", {
    value: row.reason ?? "",
    ariaLabel: "Reason",
    title: "Change the reason",
  });
  reason.onchange = async () => {
    if (!(await save([{ old: row, new: { ...row, reason: reason.value } }]))) drawEdits();
  };
  const remove = { className: "remove", ariaLabel: "Remove this edit", title: "Remove this edit" };
  const heading = box(
    "line",
    button(described(row), visit, { className: "plain" }),
    is_applied && make("span", { className: "tag" }, "applied"),
    button("✕", () => save([{ old: row }]), remove),
  );
  const warning = problem && make("p", { className: "problem" }, `⚠ ${problem}`);
  return make("li", {}, heading, row.action !== "reviewed" && reason, warning);
}

const drawEdits = () => betweenClicks(byId("edits"), fillEdits);

function fillEdits() {
  const list = byId("edits");
  if (list.querySelector("input:focus")) {
    // A reason is being typed. The change event comes first, and saves it.
    return list.addEventListener("focusout", () => setTimeout(drawEdits), { once: true });
  }
  const none = state.server?.problem ? "The file cannot be read." : "None in this recording.";
  const items = state.edits.map(editItem).reverse();
  fill(list, ...(items.length ? items : [make("li", {}, remark(none))]));
}

/** Show an episode whole, with as much again around it. @param {Episode} episode */
function visitEpisode(episode) {
  state.showsShapes = false;
  activate(episode.lead);
  select(null, episode.peak_s);
  zoomTo(fittingSquareS(2 * (episode.end_s - episode.start_s)));
  centreOn((episode.start_s + episode.end_s) / 2);
}

/** Go to the extreme of the next episode. */
export function nextEpisode() {
  const { episodes } = state;
  if (!episodes.length) return tell("This recording has no ST episodes.");
  const now = episodeAtCursor();
  const next = episodes[((now ? episodes.indexOf(now) : -1) + 1) % episodes.length];
  activate(next.lead);
  goTo(next.peak_s, false);
}

/** @param {Episode} episode */
function episodeItem(episode) {
  const verdict = verdictOn(episode)?.action;
  const name = `${episode.lead} at ${clock(episode.start_s)}, ${duration(episode.end_s - episode.start_s)}`;
  /** @param {"accept" | "reject"} action @param {string} text */
  const choice = (action, text) =>
    button(verdict === action ? `${text}ed` : text, () => judge(action, episode), {
      ariaPressed: String(verdict === action),
    });
  const facts = `${number(episode.peak_uv)} µV, ${episode.kind.replace("_", "-")}`;
  return make(
    "li",
    {},
    button(name, () => visitEpisode(episode), { className: "plain" }),
    box(
      "line",
      remark(facts),
      box("wrap push", choice("accept", "Accept"), choice("reject", "Reject")),
    ),
  );
}

export function startLists() {
  on(["edits"], drawEdits);
  on(["edits", "episodes"], () => {
    byId("episode-section").hidden = !state.episodes.length;
    const list = byId("episodes");
    betweenClicks(list, () => fill(list, ...state.episodes.map(episodeItem)));
  });
}
