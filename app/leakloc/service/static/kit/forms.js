// Forms and buttons that wait for the service, and say beside themselves how it went.
import { el, fill, notice } from "./dom.js";

/** One at a time. What `run` gives, or its error, shows in `outcome`. */
function guarded(holder, outcome, run) {
  return async (event) => {
    event.preventDefault();
    if (holder.ariaBusy) return;
    holder.ariaBusy = "true";
    fill(outcome);
    fill(outcome, await (async () => run(event))().catch((error) => notice(error.message, "error")));
    holder.ariaBusy = null;
    if (outcome.firstChild) outcome.scrollIntoView({ block: "nearest" });
  };
}

/** A form's fields, without those left empty. */
export function filledFields(node) {
  const fields = new FormData();
  for (const [name, value] of new FormData(node)) if (value instanceof File ? value.name : value.trim()) fields.append(name, value);
  return fields;
}

/** `submit(fields, form)`. A read-only user does not see it. */
export function form(attributes, submit, ...content) {
  const outcome = el("div", { class: "outcome", role: "status" });
  const node = el("form", { ...attributes, class: `writes ${attributes.class ?? "stack"}` }, content, outcome);
  node.onsubmit = guarded(node, outcome, () => submit(filledFields(node), node));
  return node;
}

/** A button. It is taken to change something, unless it only `reads`. With `ask`, the user must confirm. */
export function action(label, run, { reads = false, ask = null, kind = "", name = null } = {}) {
  const [button, outcome] = [el("button", { type: "button", class: `button ${kind}`, "aria-label": name }, label), el("div", { class: "outcome", role: "status" })];
  const node = el("div", { class: `action ${reads ? "" : "writes"}` }, button, outcome);
  button.onclick = guarded(node, outcome, (event) => (!ask || confirm(ask) ? run(event) : null));
  return node;
}

export const submitButton = (label, kind = "primary") => el("div", {}, el("button", { class: `button ${kind}` }, label));

export const field = (label, control, hint) => el("label", { class: "field" }, el("span", {}, label), control, hint && el("small", {}, hint));

export const textField = (label, name, attributes, hint) => field(label, el("input", { name, autocomplete: "off", ...attributes }), hint);

export const numberField = (label, name, attributes, hint) => textField(label, name, { type: "number", step: "any", min: 0, ...attributes }, hint);

export const fileField = (label, name, attributes, hint) => field(label, el("input", { type: "file", name, ...attributes }), hint);

export const checkField = (label, attributes, hint) =>
  el("label", { class: "check" }, el("input", { type: "checkbox", value: "true", ...attributes }), el("span", {}, label, hint && el("small", {}, hint)));

/** `choices` are pairs of a value and its text. */
export const select = (attributes, choices, chosen) =>
  el("select", attributes, choices.map(([value, text]) => el("option", { value, selected: String(value) === String(chosen ?? "") }, text)));

export const dateOrderField = (chosen) =>
  field("Order of dates", select({ name: "dayfirst" }, [["", "Tell from the file"], [true, "03/04 is 3 April"], [false, "03/04 is March 4"]], chosen));

export const columnsField = (value) => textField("Columns", "columns", { value, placeholder: "time=Logged,tag=Site,value=Average" }, "Only if they are not recognised.");

export const timezoneField = (value) => textField("Time zone", "timezone", { value, placeholder: "Europe/London" });

export const crsField = (value) => textField("Coordinate system", "crs", { value, placeholder: "EPSG:27700" });

export const leakSizesField = (value) => textField("Leak sizes in L/s", "leak_lps", { value, placeholder: "0.3:1.5" });

/** Fields that fold away, but only while they are empty: the page acts on nothing that is out of sight. */
export function options(title, ...fields) {
  const node = el("details", { class: "options" }, el("summary", {}, title), el("div", { class: "fields" }, fields));
  const isSet = (control) => (control.type === "checkbox" ? control.checked : control.value);
  node.ontoggle = () => (node.open ||= [...node.querySelectorAll("input, select")].some(isSet));
  return node;
}

/** A time that the user typed, on the clock of the readings, whose `latest` shows their offset if they have one. */
export const onTheirClock = (time, latest) => time + (latest?.match(/[+-]\d\d:\d\d$/)?.[0] ?? "");
