// Building elements and spelling values. Text is always set as text, never as markup.
import { isRoutine, plain, plainDocument } from "./wording.js";

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/** Attributes named on... are listeners. Children may be text, elements, arrays, or null and false for none. */
export const el = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces an element's children, given as for `el`. */
export const fill = (node, ...children) => node.replaceChildren(...present(children));

const formats = [];

/** Halves round to even, as in the service's own sentences, which stand beside these figures. */
export function number(value, digits = 0) {
  formats[digits] ??= new Intl.NumberFormat("en", {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    roundingMode: "halfEven",
    useGrouping: false,
    signDisplay: "negative",
  });
  return Number.isFinite(value) ? formats[digits].format(value) : "–";
}

/** Rounding must not turn a doubt into a certainty. */
export function percent(share) {
  if (!Number.isFinite(share)) return "–";
  return share > 0.99 ? ">99 %" : share < 0.01 ? "<1 %" : `${number(100 * share)} %`;
}

export const flow = (lps) => number(lps, lps >= 10 ? 1 : lps >= 0.1 ? 2 : lps >= 0.01 ? 3 : 4);

export const grouped = (value) => Number(number(value)).toLocaleString("en");

export const count = (amount, noun) => `${grouped(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** An instant, in the viewer's time zone. */
export const localTime = (iso) => new Date(iso).toLocaleString("sv");

/** A reading's time, as its file wrote it. */
export const clockTime = (iso) => iso?.replace("T", " ") ?? "";

export const minute = (iso) => clockTime(iso).slice(0, 16);

export const listed = (names, most) => names.slice(0, most).join(", ") + (names.length > most ? ", …" : "");

const STATES = {
  leak: "Leak",
  no_leak: "No leak",
  unsettled: "Cannot tell",
  unexplained: "Unexplained",
  new: "New",
  assigned: "Assigned",
  found: "Found",
  repaired: "Repaired",
  stopped: "Stopped",
  withdrawn: "Withdrawn",
  dismissed: "Dismissed",
};

/** Readings that do not settle whether there is a leak must not look like an all-clear. */
export const stateOf = ({ found, state, verdict, conclusive }) =>
  found ? "found" : (state ?? (verdict === "no_leak" && conclusive === false ? "unsettled" : verdict));

export const badge = (state) => el("span", { class: `badge ${state}` }, STATES[state]);

export const section = (title, action, ...content) =>
  el("section", {}, el("div", { class: "heading" }, el("h3", {}, title), action), content);

export const card = (title, ...content) => el("div", { class: "card stack close" }, el("h2", {}, title), content);

export const figure = (name, value, detail) => el("div", {}, el("dt", {}, name), el("dd", {}, value, detail && el("small", {}, detail)));

export const notice = (text, kind = "") => el("p", { class: `notice ${kind}`, role: kind === "error" && "alert" }, plain(text));

/** The real warnings show, and routine notes fold away behind them. */
export function warnings(texts) {
  const routine = texts.filter(isRoutine);
  const folded = routine.length > 0 && el("details", {}, el("summary", {}, count(routine.length, "routine note")), el("ul", {}, routine.map((text) => el("li", {}, plain(text)))));
  return texts.length > 0 && el("div", { class: "warnings" }, texts.filter((text) => !isRoutine(text)).map((text) => notice(text, "warning")), folded);
}

/** A page that the service wrote, from its Blob. It can run no script. */
export async function framed(title, html) {
  return el("iframe", { title, sandbox: true, srcdoc: `<!doctype html>${plainDocument(await html.text()).documentElement.outerHTML}` });
}

export const empty = (title, text) => el("div", { class: "empty" }, el("strong", {}, title), text);

export const waiting = (title, text) =>
  el("div", { class: "empty", role: "status" }, el("i", { class: "spinner" }), el("strong", {}, title), text);

/** Each column is [heading, cell of a row, a class such as "num"]. Inside a .stacks, rows become cards on a phone. */
export function table(wanted, rows) {
  const columns = wanted.filter(Boolean);
  const head = columns.map(([heading, , kind]) => el("th", { scope: "col", class: kind }, heading));
  const cells = (row) =>
    columns.map(([heading, cell, kind]) => {
      const content = cell(row);
      return el("td", { class: kind, "data-label": heading || null, "data-blank": content === "–" }, content);
    });
  const body = rows.map((row) => el("tr", {}, cells(row)));
  return el("table", { class: "data" }, el("thead", {}, el("tr", {}, head)), el("tbody", {}, body));
}

export function saveFile(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Returns a function that starts a turn. A turn tells whether it is still the latest, so slow answers can be dropped. */
export function turns() {
  let latest = 0;
  return () => {
    const mine = ++latest;
    return () => mine === latest;
  };
}
