// What the office says of a leak: its status, who has it, its job number and notes.
import { api } from "../kit/api.js";
import { el, fill, notice } from "../kit/dom.js";
import { field, form, onTheirClock, select, submitButton, textField } from "../kit/forms.js";

const STATUSES = [["new", "New"], ["assigned", "Assigned"], ["found", "Found"], ["repaired", "Repaired"], ["dismissed", "Dismissed: no leak"], ["withdrawn", "Withdrawn by the readings"]];

export function recordForm(path, district, refresh) {
  const repaired = textField("Repaired at", "repaired_at", { type: "datetime-local" }, "By default, at the latest reading.");
  const status = select({ name: "status", onchange: () => showRepairTime() }, STATUSES);
  const fields = [field("Status", status), textField("Assignee", "assignee", { maxlength: 200 }), textField("Job number", "job", { maxlength: 200 }), repaired];
  const node = form({}, save, el("div", { class: "fields" }, fields), field("Notes", el("textarea", { name: "note", rows: 2, maxlength: 2000 })), submitButton("Save", ""));
  const facts = el("dl", { class: "facts only-reads" });
  const showRepairTime = () => (repaired.hidden = status.value !== "repaired");
  let saved = {};
  status.lastChild.disabled = true;

  /** Only what the user changed is sent, so that nothing that a crew or a colleague did meanwhile is undone. */
  const changed = () => Object.keys(saved).filter((name) => node.elements[name].value !== saved[name] && !(name === "repaired_at" && repaired.hidden));

  async function save() {
    const json = Object.fromEntries(changed().map((name) => [name, node.elements[name].value.trim() || null]));
    if (!Object.keys(json).length) return notice("Nothing has changed.");
    if (json.repaired_at) json.repaired_at = onTheirClock(json.repaired_at, district.latest_reading);
    const leak = await api(path, { method: "PATCH", json });
    saved = {};
    show(leak);
    await refresh();
    if (!json.status || json.status === leak.status) return notice("Saved.");
    return notice(`Saved. It counts as ${leak.status} all the same, by the readings or the crew's reports.`, "warning");
  }

  function show(leak) {
    const edited = changed();
    saved = { status: leak.status, assignee: leak.assignee ?? "", job: leak.job ?? "", note: leak.note ?? "", repaired_at: leak.repaired_at?.slice(0, 16) ?? "" };
    for (const [name, value] of Object.entries(saved)) if (!edited.includes(name)) node.elements[name].value = value;
    showRepairTime();
    fill(facts, [["Assignee", leak.assignee], ["Job number", leak.job], ["Notes", leak.note]].map(([name, text]) => [el("dt", {}, name), el("dd", {}, text ?? "–")]));
  }

  return { node: [node, facts], show };
}
