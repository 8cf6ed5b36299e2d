// How times, numbers, labels, marks and edits are written.

/** Each label's letter above its beat, so that none rests on colour. @type {Record<string, string>} */
export const LABELS = { normal: "N", ventricular: "V", premature: "A", paced: "P", noisy: "?" };

/** @type {Record<string, string>} */
export const MARKS = {
  p_onset: "P onset",
  p_peak: "P peak",
  p_end: "P end",
  qrs_onset: "QRS onset",
  q: "Q",
  r: "R",
  s: "S",
  r_prime: "R′",
  qrs_end: "J point",
  t_peak: "T peak",
  t_end: "T end",
};

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} count */
export const whole = (count) => count.toLocaleString("en");

/** Write m:ss, or h:mm:ss from an hour on. @param {number} timeS */
export function clock(timeS, decimals = 0) {
  const roundedS = Number(Math.max(timeS, 0).toFixed(decimals));
  const [hours, minutes] = [Math.floor(roundedS / 3600), Math.floor(roundedS / 60) % 60];
  const seconds = (roundedS % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${seconds}`;
}

/** Read seconds, m:ss or h:mm:ss. Anything else is NaN. @param {string | null | undefined} text */
export function seconds(text) {
  const typed = (text ?? "").trim().replace(",", ".");
  if (!/^(\d+:){0,2}(\d+\.?\d*|\.\d+)$/.test(typed)) return Number.NaN;
  return typed.split(":").reduce((total, part) => 60 * total + Number(part), 0);
}

/** @param {number} spanS */
export function duration(spanS) {
  const [size, unit] = spanS < 120 ? [1, "s"] : spanS < 7200 ? [60, "min"] : [3600, "h"];
  return `${Number((spanS / size).toPrecision(3))} ${unit}`;
}

/** @param {number | null | undefined} value */
export function number(value, digits = 3) {
  if (value === null || value === undefined) return "–";
  const size = Math.floor(Math.log10(Math.abs(value) || 1));
  const decimals = Number.isInteger(value) ? 0 : Math.min(Math.max(digits - 1 - size, 0), 6);
  return value.toFixed(decimals).replace("-", "−");
}

/** Write two numbers with enough digits to differ. @param {(number | null | undefined)[]} pair */
export function apart(pair) {
  const digits = [3, 4, 5].find((n) => number(pair[0], n) !== number(pair[1], n)) ?? 3;
  return pair.map((value) => number(value, digits));
}

/** Return the time that a row of the corrections file is about, or NaN. @param {Row} row */
export const timeOf = (row) => seconds(row.time_s ?? row.start_s);

/** @param {Row} row */
export function described(row) {
  const end = row.end_s ? clock(seconds(row.end_s), 1) : "the end";
  const span = row.start_s || row.end_s ? ` from ${clock(timeOf(row) || 0, 1)} to ${end}` : "";
  const at = ` at ${clock(timeOf(row), 2)}`;
  const one = row.scope === "shape" ? `all beats like the one${at}` : `the beat${at}`;
  const beats = row.end_s ? `the beats${span}` : one;
  const inLead = row.lead ? ` in ${row.lead}` : "";
  const all = span ? "all leads" : row.recording ? "the recording" : "the patient";
  /** @type {Record<string, string>} */
  const texts = {
    add: `Add a beat${at}`,
    delete: `Delete ${beats}`,
    relabel: `Label ${beats} ${row.label}`,
    move: `Move the ${MARKS[row.mark] ?? row.mark}${inLead} of ${one}`,
    swap: `Swap ${row.lead} and ${row.with_lead}`,
    exclude: `Exclude ${row.lead ?? all}${span}`,
    accept: `Accept the ST episode${inLead}${at}`,
    reject: `Reject the ST episode${inLead}${at}`,
    reviewed: "Reviewed",
  };
  return texts[row.action.toLowerCase()] ?? row.action;
}
