// Colours and strokes that all canvases share.

export const COLOURS = {
  trace: "#161d26",
  quiet: "#59636f",
  rule: "#d9dde3",
  paper: "#fffdfb",
  fineGrid: "#f9ebe8",
  grid: "#edc9c3",
  accent: "#17507d",
  mark: "#0b6bb5",
  odd: "#b04300",
  edit: "#6d3aa3",
  episode: "#9a6a00",
  shade: "#17507d16",
  oneBand: "#161d26b8",
  otherBand: "#3f6a8fb0",
  band: "#e4eef7",
};

/** @typedef {CanvasRenderingContext2D} Pen */

/** Size a canvas to its box at the screen's resolution, and clear it. @param {HTMLCanvasElement} canvas */
export function penFor(canvas) {
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error("This browser cannot draw on a canvas.");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.textBaseline = "middle";
  pen.lineJoin = "bevel";
  return pen;
}

/** Return the middle of a pixel, where a thin line is sharp. @param {number} place */
export const crisp = (place) => Math.floor(place) + 0.5;

/** Stroke straight lines. @param {Pen} pen @param {string} colour @param {number[][]} ends @param {number[]} dash */
export function lines(pen, colour, ends, width = 1, dash = []) {
  pen.beginPath();
  for (const [x0, y0, x1, y1] of ends) {
    pen.moveTo(crisp(x0), crisp(y0));
    pen.lineTo(crisp(x1), crisp(y1));
  }
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

/** @param {Pen} pen @param {string} colour @param {[number, number, number, number]} edges Left, top, right, bottom. */
export function block(pen, colour, [left, top, right, bottom]) {
  pen.fillStyle = colour;
  pen.fillRect(left, top, Math.max(right - left, 1), bottom - top);
}

/**
 * Write a text, and return its width.
 * @param {Pen} pen @param {string} text @param {number} x @param {number} y
 * @param {{colour?: string, align?: CanvasTextAlign, bold?: boolean, backed?: boolean, most?: number}} style
 */
export function write(pen, text, x, y, { colour, align = "left", bold, backed, most } = {}) {
  pen.font = `${bold ? 600 : 400} 12px system-ui, "Liberation Sans", sans-serif`;
  pen.textAlign = align;
  const { width } = pen.measureText(text);
  if (backed) {
    const left = x - (align === "center" ? width / 2 : align === "right" ? width : 0);
    block(pen, "#ffffffe0", [left - 3, y - 8, left + width + 3, y + 8]);
  }
  pen.fillStyle = colour ?? COLOURS.quiet;
  pen.fillText(text, x, y, most);
  return width;
}

/** Wrap a drawing so that it runs at most once a frame. @param {() => void} draw */
export function eachFrame(draw) {
  let isWanted = false;
  return () => {
    if (isWanted) return;
    isWanted = true;
    requestAnimationFrame(() => {
      isWanted = false;
      draw();
    });
  };
}
