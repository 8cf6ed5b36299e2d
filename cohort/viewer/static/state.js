// All that the page knows, and the topics by which its parts hear of a change.

export const state = {
  server: /** @type {ServerState | null} */ (null),
  about: /** @type {About | null} */ (null),
  edits: /** @type {Edit[]} */ ([]),
  episodes: /** @type {Episode[]} */ ([]),
  trace: /** @type {Trace | null} */ (null),
  marks: /** @type {Marks | null} */ (null),

  leads: /** @type {string[]} */ ([]),
  /** The lead that the trend, the shapes and the edits are about. */
  lead: "",
  startS: 0,
  /** The time across a large square of the grid. */
  squareS: 0.2,
  gainMmMv: 10,
  size: { width: 800, height: 400, scrollTop: 0 },
  showsShapes: false,
  hidesMarks: false,
  tool: /** @type {"calipers" | "span" | null} */ (null),

  cursorS: /** @type {number | null} */ (null),
  beatS: /** @type {number | null} */ (null),
  /** A mark of that beat, and where it would go. */
  mark: /** @type {{name: string, toS: number | null} | null} */ (null),
  span: /** @type {Span | null} */ (null),
  calipers: /** @type {{fromS: number, toS: number, fromY: number, toY: number} | null} */ (null),
  /** Whether an edit of a beat goes for all beats of its shape. */
  wholeShape: false,
};

/**
 * `file` is the corrections file or the version. `tables` is what the server computed from them.
 * @typedef {"server" | "file" | "recording" | "edits" | "tables" | "episodes" | "view" | "lead"
 *   | "selection" | "trace" | "marks"} Topic
 */

/** @type {{topics: Topic[], listener: () => unknown}[]} */
const listeners = [];

/** @param {Topic[]} topics @param {() => unknown} listener */
export function on(topics, listener) {
  listeners.push({ topics, listener });
}

/** @param {Topic[]} topics */
export function changed(...topics) {
  for (const each of listeners) {
    if (each.topics.some((topic) => topics.includes(topic))) each.listener();
  }
}
