// Calls to the service, with the API key where it asks for one.
import { byId, saveFile } from "./dom.js";

const STORED_KEY = "leakloc-key";
let asking = null;
let unanswered = null; // the last write, until its answer has come

export class NoAnswer extends Error {
  message = "The service does not answer. Check the connection, and try again: nothing will count twice.";
}

function askForKey(wasRefused) {
  const dialog = byId("key");
  asking ??= new Promise((resolve) => {
    const input = dialog.querySelector("input");
    input.value = dialog.returnValue = "";
    dialog.querySelector(".notice").hidden = !wasRefused;
    dialog.onclose = () => {
      asking = null;
      if (dialog.returnValue) sessionStorage.setItem(STORED_KEY, input.value.trim());
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
  });
  return asking;
}

/** randomUUID is closed to pages that come over plain HTTP. */
export const newRequestKey = () => [...crypto.getRandomValues(new Uint32Array(4))].join("-");

/** A write that is tried again after a lost answer gets the same key, and so acts once. */
function keyOfWrite(path, { method, body }) {
  const content = body instanceof FormData ? [...body].map(([name, value]) => [name, value.name ?? value, value.size]) : body;
  const what = JSON.stringify([method, path, content]);
  if (unanswered?.what !== what) unanswered = { what, key: newRequestKey() };
  return unanswered.key;
}

/** To fetch, a file that has changed since it was chosen is a failure of the network. */
async function withFilesRead(fields) {
  const read = new FormData();
  for (const [name, value] of fields) {
    const changed = () => Promise.reject(new Error(`${value.name} has changed or moved since you chose it. Choose it again.`));
    read.append(name, value instanceof File ? new File([await value.arrayBuffer().catch(changed)], value.name) : value);
  }
  return read;
}

async function exchange(path, init) {
  try {
    // Relative to the page, which a proxy may serve under a path of its own.
    const response = await fetch(path.replace(/^\//, ""), init);
    if ([502, 504].includes(response.status)) throw new NoAnswer();
    return { status: response.status, content: await response.blob().finally(() => (byId("trouble").hidden = true)) };
  } catch {
    byId("trouble").hidden = false;
    throw new NoAnswer();
  }
}

/** Gives the answer as a Blob, or throws an Error with the service's message and `status`. `key` replaces the user's own. */
export async function request(path, options = {}) {
  const { json, key = sessionStorage.getItem(STORED_KEY), requestKey, patienceMs, ...init } = options;
  init.headers = { ...(key && { Authorization: `Bearer ${key}` }), ...(json && { "Content-Type": "application/json" }) };
  init.body = json ? JSON.stringify(json) : init.body && (await withFilesRead(init.body));
  if (patienceMs) init.signal = AbortSignal.timeout(patienceMs);
  if (init.method) init.headers["Idempotency-Key"] = requestKey ?? keyOfWrite(path, init);
  const { status, content } = await exchange(path, init);
  if (init.method) unanswered = null;
  if (status < 400) return content;
  if (status === 401 && !("key" in options) && (key !== sessionStorage.getItem(STORED_KEY) || (await askForKey(Boolean(key))))) {
    return request(path, options);
  }
  const { detail } = await new Response(content).json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? `The service answered with status ${status}.`), { status });
}

export const api = async (path, options) => JSON.parse((await (await request(path, options)).text()) || "null");

export const download = async (path, name) => saveFile(await request(path), name);

/** For `catch`, where a district may have no model, or a leak no place. */
export const nullIfLacking = (error) => ([404, 409].includes(error.status) ? null : Promise.reject(error));

export const modelPath = (name, rest = "") => `/v1/models/${encodeURIComponent(name)}${rest}`;

export const districtPath = (name, rest = "") => `/v1/districts/${encodeURIComponent(name)}${rest}`;

/** The path of the leak, the result or the alarm that an address names, if it names one. */
export function findingPath(name, { leak, result, alarm }) {
  if (!/^\d+$/.test(leak ?? result ?? alarm)) return null;
  return leak ? districtPath(name, `/leaks/${leak}`) : modelPath(name, result ? `/history/${result}` : `/alarms/${alarm}`);
}
