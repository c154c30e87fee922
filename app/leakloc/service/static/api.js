// Calls to the service, with the API key where it asks for one.
import { byId } from "./dom.js";

const STORED_KEY = "leakloc-key";
let asking = null;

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

/** Like fetch, but it takes `json`, and throws an Error with the service's message. */
export async function request(path, options = {}) {
  const { json, ...init } = options;
  const headers = new Headers(init.headers);
  const key = sessionStorage.getItem(STORED_KEY);
  if (key) headers.set("Authorization", `Bearer ${key}`);
  if (json !== undefined) {
    headers.set("Content-Type", "application/json");
    init.body = JSON.stringify(json);
  }
  // Relative to the page, which a proxy may serve under a path of its own.
  const response = await fetch(path.replace(/^\//, ""), { ...init, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The service does not answer. Check that it is running.");
  });
  if (response.ok) return response;
  if (response.status === 401 && (key !== sessionStorage.getItem(STORED_KEY) || (await askForKey(Boolean(key))))) {
    return request(path, options);
  }
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.detail ?? `The service answered with status ${response.status}.`);
}

export const api = async (path, options) => (await request(path, options)).json();

export const modelPath = (name, rest = "") => `/v1/models/${encodeURIComponent(name)}${rest}`;

/** The path of the result or the alarm that an address names, if it names one. */
export function findingPath(name, { result, alarm }) {
  return /^\d+$/.test(result ?? alarm) ? modelPath(name, result ? `/history/${result}` : `/alarms/${alarm}`) : null;
}

/** A form's fields, without those left empty. */
export function filledFields(form) {
  const fields = new FormData();
  for (const [name, value] of new FormData(form)) {
    if (value instanceof File ? value.name : value.trim()) fields.append(name, value);
  }
  return fields;
}
