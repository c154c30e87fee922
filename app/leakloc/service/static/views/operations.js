// Planned work, whose readings the monitor does not judge.
import { card, el, fill, flow, grouped, minute, table } from "../kit/dom.js";
import { action, field, form, onTheirClock, select, submitButton, textField } from "../kit/forms.js";

const KINDS = { flushing: "Flushing", valve: "Valve work", repair: "Repair", test: "Hydrant test" };

function outcomeOf({ outcome }) {
  if (!outcome) return null;
  if (outcome.leak) return `It ended leak ${outcome.leak}.`;
  if (outcome.verdict !== "leak") return outcome.problem ?? "It was not seen as a leak.";
  const miss = outcome.distance_m == null ? "" : `, placed ${grouped(outcome.distance_m)} m away`;
  return `${outcome.in_area ? "In" : "Outside"} the search area${miss}, ${flow(outcome.flow_lps)} L/s.`;
}

/** `change(route, options)` makes a request of the district's monitor, and refreshes the view. */
export function operationsCard(change) {
  const list = el("div", { class: "stacks" });
  let latest = null;

  async function declare(fields, node) {
    const { from, to, ...rest } = Object.fromEntries(fields);
    await change("/operations", { method: "POST", json: { from: onTheirClock(from, latest), to: onTheirClock(to, latest), ...rest } });
    node.reset();
  }

  const when = { type: "datetime-local", required: true };
  const fields = [
    textField("From", "from", when),
    textField("To", "to", when),
    field("Kind", select({ name: "kind" }, Object.entries(KINDS))),
    textField("A test's node, or a repair's pipe", "element"),
    textField("What", "note", { maxlength: 2000 }),
  ];
  const columns = [
    ["When", ({ from, to }) => [minute(from), el("small", {}, `to ${minute(to)}`)]],
    ["What", (operation) => [[KINDS[operation.kind], operation.element, operation.note].filter(Boolean).join(" · "), el("small", {}, outcomeOf(operation))]],
    ["", ({ id }) => action("Take back", () => change(`/operations/${id}`, { method: "DELETE" }), { kind: "quiet", ask: "Take this back? Its readings are then judged." }), "num"],
  ];
  const about = el("p", { class: "muted" }, "Declared work raises no alarm. Times are as the readings have them.");
  return {
    node: card("Planned work", about, form({}, declare, el("div", { class: "fields" }, fields), submitButton("Declare", "")), list),
    show(operations, latestReading) {
      latest = latestReading;
      fill(list, operations.length > 0 && table(columns, operations.toReversed()));
    },
  };
}
