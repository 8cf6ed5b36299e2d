// The beats overlaid by shape, a card for each family.

import { get, oneAtATime } from "./api.js";
import { betweenClicks, box, button, byId, fill, make, remark, sentence } from "./dom.js";
import { beatCells, deleteBeats } from "./editing.js";
import { COLOURS, lines, penFor } from "./ink.js";
import { labelButtons } from "./inspector.js";
import { goTo } from "./selection.js";
import { on, state } from "./state.js";
import { counted, whole } from "./words.js";

const pane = byId("shapes");

/** @param {string} text */
const say = (text) => fill(pane, make("p", { className: "empty" }, text));

const load = oneAtATime(
  async () => {
    const { about, lead } = state;
    if (!about || !state.showsShapes) return;
    if (!about.has_signal) return say("There is no signal, so there are no shapes.");
    /** @type {Shapes} */
    const shapes = await get("shapes", { recording: about.recording, lead });
    if (about !== state.about) return;
    betweenClicks(pane, () => about === state.about && show(shapes, lead));
  },
  (error) => say(`⚠ ${sentence(error)}`),
);

/** @param {Shapes} shapes @param {string} lead */
function show(shapes, lead) {
  if (!shapes.families.length) return say("No beats were found in this recording.");
  const cards = shapes.families.map(card);
  const more = shapes.n_more ? ` ${counted(shapes.n_more, "smaller shape")} not shown.` : "";
  const key = `Lead ${lead}, on squares of 0.2 s × 0.5 mV. Up to 25 beats of each shape are drawn.`;
  fill(pane, remark(key + more), ...cards.map(({ element }) => element));
  const allUv = shapes.families.flatMap((family) => family.beats_uv.flat());
  const sizesUv = Float32Array.from(allUv, (value) => Math.abs(value ?? 0)).sort();
  const reachUv = Math.max(1.15 * sizesUv[Math.floor(0.999 * sizesUv.length)], 500);
  for (const [place, { canvas }] of cards.entries()) draw(canvas, shapes, place, reachUv);
}

/** @param {Family} family @param {number} place */
function card(family, place) {
  const cells = beatCells(family.time_s, true);
  const labels = Object.entries(family.labels).map(([label, n]) => `${whole(n)} ${label}`);
  const canvas = make("canvas", { title: "Go to one of these beats" });
  canvas.onclick = () => goTo(family.time_s);
  const shared = labels.length === 1 ? Object.keys(family.labels)[0] : undefined;
  const buttons = labelButtons(shared, cells);
  buttons.append(button("Delete", () => deleteBeats(cells)));
  const name = make("b", {}, `Shape ${place + 1}`);
  const heading = box("line", name, make("span", { className: "quiet push" }, labels.join(", ")));
  return { canvas, element: box("family", heading, canvas, buttons) };
}

/** @param {HTMLCanvasElement} canvas @param {Shapes} shapes @param {number} place @param {number} reachUv */
function draw(canvas, shapes, place, reachUv) {
  const pen = penFor(canvas);
  const [width, height, beatsUv] = [
    canvas.clientWidth,
    canvas.clientHeight,
    shapes.families[place].beats_uv,
  ];
  const perS = width / (beatsUv[0].length * shapes.step_s);
  /** @param {number} valueUv */
  const yOf = (valueUv) => (height / 2) * (1 - valueUv / reachUv);
  const grid = [-0.2, 0, 0.2, 0.4]
    .map((s) => (s - shapes.start_s) * perS)
    .map((x) => [x, 0, x, height]);
  for (let uv = -500 * Math.floor(reachUv / 500); uv <= reachUv; uv += 500) {
    grid.push([0, yOf(uv), width, yOf(uv)]);
  }
  lines(pen, COLOURS.grid, grid);
  pen.strokeStyle = COLOURS.trace;
  pen.globalAlpha = Math.max(1 / Math.sqrt(beatsUv.length), 0.3);
  for (const beatUv of beatsUv) {
    pen.beginPath();
    beatUv.forEach((valueUv, sample) => {
      const x = sample * shapes.step_s * perS;
      if (valueUv !== null) pen[beatUv[sample - 1] === null ? "moveTo" : "lineTo"](x, yOf(valueUv));
    });
    pen.stroke();
  }
}

export function startShapes() {
  let wasShown = false;
  const begin = () => {
    say("Sorting the beats by shape…");
    load();
  };
  on(["view"], () => {
    if (state.showsShapes && !wasShown) begin();
    wasShown = state.showsShapes;
  });
  on(["recording"], begin);
  on(["lead", "tables"], load);
}
