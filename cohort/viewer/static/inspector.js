// The selected beat or span, with its values and the buttons that edit it.

import { get, oneAtATime } from "./api.js";
import { betweenClicks, box, button, byId, checkbox, fill, make, remark } from "./dom.js";
import { addBeat, deleteBeats, excludeSpan, relabel, saveMark } from "./editing.js";
import { markTime, selectedPlace, selectMark } from "./selection.js";
import { changed, on, state } from "./state.js";
import { trendIndex } from "./trend.js";
import { apart, capital, clock, duration, LABELS, MARKS, number } from "./words.js";

/** Listed for every beat. Other values are listed when an edit changes them. */
const USUAL = ["rr_ms", "pr_ms", "qrs_ms", "qt_ms", "st_j60_uv"];

/** @type {(BeatChange & {key: string}) | null} */
let beat = null;
let drawn = "";

const beatKey = () => JSON.stringify([state.about?.recording, state.lead, state.beatS]);

const load = oneAtATime(async () => {
  const [{ about, lead, beatS }, key] = [state, beatKey()];
  if (!about || beatS === null) return;
  beat = { key, ...(await get("beat", { recording: about.recording, lead, time_s: beatS })) };
  draw();
});

/** @param {string | undefined} now @param {Row | undefined} cells The default is the selection. */
export function labelButtons(now, cells = undefined) {
  const buttons = Object.entries(LABELS).map(([label, letter], place) =>
    button(capital(label), () => relabel(label, cells), {
      ariaPressed: String(label === now),
      title: `Shown as ${letter}${cells ? "" : `. Key: ${place + 1}`}`,
    }),
  );
  return box("wrap", ...buttons);
}

/** @param {Moved[]} rows */
export function numberTable(rows) {
  const line = (/** @type {Moved} */ { name, where, unit, before, after }) => {
    const [old, now] = apart([before, after]);
    const value = old === now ? [number(after)] : [`${old} → `, make("b", {}, now)];
    const place = where && make("span", { className: "quiet" }, ` ${where}`);
    const cell = make(
      "td",
      { className: "value" },
      ...value,
      unit && (before ?? after) !== null && ` ${unit}`,
    );
    return make("tr", {}, make("td", {}, name, place), cell);
  };
  return make("table", {}, ...rows.map(line));
}

function values() {
  const known = beat?.key === beatKey() ? beat : null;
  const rows = (state.about?.indices ?? []).flatMap(({ index, name, unit }) => {
    const [before, after] = [known?.before, known?.after].map(
      (each) => each?.values[index] ?? null,
    );
    const isListed = USUAL.includes(index) || (index === trendIndex() && index !== "hfqrs_uv");
    const isSame = number(before) === number(after);
    const isMoved = before !== null && after !== null && !isSame;
    return isListed || isMoved ? [{ name, unit, before: isSame ? after : before, after }] : [];
  });
  const isLeftOut = known?.after && !known.after.values.usable;
  return [numberTable(rows), isLeftOut && remark(`Not used in the results of ${state.lead}.`)];
}

/** @param {number} place */
function beatParts(place) {
  const { mark, marks, lead } = state;
  const chips = Object.entries(MARKS).map(([name, text]) =>
    button(text, () => selectMark(name), {
      ariaPressed: String(name === mark?.name),
      className: markTime(name) === null ? "absent" : "",
    }),
  );
  const actions = labelButtons(marks?.labels[place]);
  fill(
    actions,
    ...actions.children,
    button("Delete", () => deleteBeats()),
    addButton(),
  );
  return [
    make("h3", {}, `Beat at ${clock(marks?.time_s[place] ?? 0, 3)}, in ${lead}`),
    actions,
    checkbox("Edit all beats of this shape", state.wholeShape, (checked) => {
      state.wholeShape = checked;
      changed("selection");
    }),
    state.about?.has_signal && box("wrap", ...chips),
    mark?.toS === null &&
      make(
        "p",
        { className: "quiet" },
        "Drag it, or nudge it with ",
        make("kbd", {}, ","),
        " ",
        make("kbd", {}, "."),
      ),
    mark &&
      mark.toS !== null &&
      button("Save the mark here (Enter)", saveMark, { className: "primary" }),
    ...values(),
  ];
}

const addButton = () =>
  state.about?.has_signal &&
  button("Add", () => addBeat(), { title: "Add a beat at the cursor (A)" });

/** @param {Span} span */
function spanParts({ start_s, end_s }) {
  return [
    make("h3", {}, `${clock(start_s, 2)} to ${clock(end_s, 2)}, ${duration(end_s - start_s)}`),
    remark("Label all its beats:"),
    labelButtons(undefined),
    box(
      "wrap",
      button("Delete its beats", () => deleteBeats()),
      button(`Exclude in ${state.lead}`, () => excludeSpan(state.lead)),
      button("Exclude in all leads", () => excludeSpan("")),
    ),
  ];
}

function parts() {
  if (state.span) return spanParts(state.span);
  if (selectedPlace() >= 0) return beatParts(selectedPlace());
  return [
    make(
      "h3",
      {},
      state.cursorS === null ? "Nothing selected" : `Cursor at ${clock(state.cursorS, 3)}`,
    ),
    remark("Click a beat to edit it, double-click to add one, or drag with Shift for a span."),
    state.cursorS !== null && box("wrap", addButton()),
  ];
}

function draw() {
  const section = byId("selection");
  section.hidden = !state.leads.length;
  const fresh = make("div", {}, ...parts());
  // Replacing equal buttons would take the focus from one.
  const looks = `${fresh.innerHTML}${state.wholeShape}`;
  if (looks !== drawn) betweenClicks(section, () => fill(section, ...fresh.childNodes));
  drawn = looks;
}

export function startInspector() {
  on(["selection", "lead", "marks"], draw);
  on(["selection", "lead"], () => beat?.key === beatKey() || load());
  on(["tables"], load);
}
