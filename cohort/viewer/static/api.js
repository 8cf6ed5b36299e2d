// Requests to the server. Addresses are relative, so they keep the token and a tunnel's port.

import { tell } from "./dom.js";

/** @typedef {Record<string, string | number | string[]>} Query */

/** @param {string} route @param {Query} query @param {RequestInit} options */
async function request(route, query, options = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value].flat().map((each) => [name, String(each)]),
  );
  const response = await fetch(`api/${route}?${new URLSearchParams(pairs)}`, options).catch(() => {
    throw new Error("The viewer does not answer. It was stopped, or its tunnel has closed.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** @param {string} route @param {Query} query */
export const get = async (route, query = {}) => (await request(route, query)).json();

/** @param {string} route @param {unknown} body */
export async function post(route, body = null) {
  const options = { method: "POST", body: JSON.stringify(body), keepalive: true };
  return (await request(route, {}, options)).json();
}

const HEAD_BYTES = 24;

/** @param {Query & {lead: string[]}} query @returns {Promise<Trace>} */
export async function getTrace(query) {
  const bytes = await (await request("signal", query)).arrayBuffer();
  const [startS, stepS, readShare] = new Float64Array(bytes, 0, 3);
  const extremesUv = new Float32Array(bytes, HEAD_BYTES);
  const nBins = extremesUv.length / 2 / query.lead.length;
  return { leads: query.lead, startS, stepS, nBins, readShare, extremesUv };
}

/**
 * Wrap a loader so that it never runs twice at once. Calls in the meantime make it run once more.
 * A call resolves after the first run that starts after it, so later polls cannot hold it up.
 * @param {() => Promise<unknown>} load @param {(error: unknown) => void} onError
 */
export function oneAtATime(load, onError = tell) {
  /** @type {Promise<unknown>} */
  let last = Promise.resolve();
  let isWanted = false;
  const run = () => {
    isWanted = false;
    return load().catch(onError);
  };
  return () => {
    if (!isWanted) last = last.then(run); // never at once, so several topics of one change ask once
    isWanted = true;
    return last;
  };
}
