// Planned flushings and valve operations, whose readings the monitor does not judge.
import { clockTime, el, table } from "./dom.js";

const minute = (iso) => clockTime(iso).slice(0, 16);
const field = (label, attributes) => el("label", { class: "field" }, el("span", {}, label), el("input", attributes));

// `change(route, options)` makes a request of the model's monitor, and resolves to true if it was accepted.
export function operationsCard(change) {
  let offset = "";
  const list = el("div", { class: "scrolls stacks" });
  const form = el(
    "form",
    { class: "row monitor-form", onsubmit: declare },
    field("From", { name: "from", type: "datetime-local", required: true }),
    field("To", { name: "to", type: "datetime-local", required: true }),
    field(["What", el("em", {}, "optional")], { name: "note", maxlength: 2000 }),
    el("button", { class: "button" }, "Declare"),
  );
  const columns = [
    ["From", ({ from }) => minute(from)],
    ["To", ({ to }) => minute(to)],
    ["What", ({ note }) => note ?? "", "whole"],
    [el("span", { class: "unseen" }, "Action"), ({ id }) => el("button", { class: "button quiet", onclick: () => change(`/operations/${id}`, { method: "DELETE" }) }, "Take back"), "num"],
  ];

  async function declare(event) {
    event.preventDefault();
    const { from, to, note } = Object.fromEntries(new FormData(form));
    if (await change("/operations", { method: "POST", json: { from: from + offset, to: to + offset, note: note || null } })) form.reset();
  }

  return {
    node: el(
      "div",
      { class: "card stack monitor-intake" },
      el("h2", {}, "Planned operations"),
      el("p", {}, "A flushing or a valve operation that is declared here raises no alarm. Give the times as the readings have them."),
      form,
      list,
    ),
    show(operations, latest) {
      offset = latest?.match(/[+-]\d\d:\d\d$/)?.[0] ?? "";
      list.replaceChildren(...(operations.length ? [table(columns, operations.toReversed())] : []));
    },
  };
}
