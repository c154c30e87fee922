// The Check view: readings against the chosen model's network, or against one that has no model yet.
import { filledFields, request } from "./api.js";
import { el, empty, field, notice, saveFile, turns, waiting } from "./dom.js";

export function mountInspection(root) {
  const turn = turns();
  const holder = el("div", { id: "inspection" }, empty("No readings checked yet", "Open or drop the loggers' files. The check names reversed meters, wrong units, swapped tags, wrong clocks and bursts."));
  const readings = el("input", { type: "file", name: "readings", multiple: true, hidden: true, onchange: () => check() });
  const save = el("button", { type: "button", class: "button", disabled: true }, "Save as HTML");
  const orders = [["", "Tell from the file"], ["true", "3 April"], ["false", "March 4"]];
  const form = el(
    "form",
    { class: "toolbar", "aria-label": "Readings to check", onsubmit: (event) => (event.preventDefault(), check()) },
    el("button", { type: "button", class: "button primary", onclick: () => readings.click() }, "Open files to check…"),
    readings,
    el("button", { class: "button" }, "Check again"),
    save,
    el(
      "details",
      { class: "options" },
      el("summary", { class: "button quiet" }, "Another network, and options"),
      el(
        "div",
        { class: "card" },
        field("Another network (.inp)", el("input", { type: "file", name: "network", accept: ".inp" }), "Without it, the chosen model's network and sensors are used."),
        field("Its sensors file", el("input", { type: "file", name: "sensors" })),
        field("Its time zone", el("input", { name: "timezone", placeholder: "Europe/London", autocomplete: "off" })),
        field("Order of dates: 03/04/2025 is", el("select", { name: "dayfirst" }, orders.map(([value, text]) => el("option", { value }, text)))),
        field("Names of the columns", el("input", { name: "columns", placeholder: "time=Logged,tag=Site,value=Average", autocomplete: "off" })),
      ),
    ),
  );
  let model = null;

  async function check() {
    if (!readings.files.length) return readings.click();
    const isLatest = turn();
    const body = filledFields(form);
    body.append("format", "html");
    if (model && !body.has("network")) body.append("model", model.name);
    form.querySelector("details").open = false;
    save.disabled = true;
    holder.replaceChildren(waiting("Checking the readings…", "This takes some seconds."));
    try {
      const srcdoc = await (await request("/v1/inspect", { method: "POST", body })).text();
      if (!isLatest()) return;
      holder.replaceChildren(el("iframe", { title: "Check of the readings", sandbox: true, srcdoc }));
      Object.assign(save, { disabled: false, onclick: () => saveFile(new Blob([srcdoc], { type: "text/html" }), "check.html") });
    } catch (error) {
      if (isLatest()) holder.replaceChildren(notice(error.message, "error"));
    }
  }

  root.ondragover = (event) => event.preventDefault();
  root.ondrop = (event) => {
    if (event.target.type === "file" || !event.dataTransfer.files.length) return;
    event.preventDefault();
    readings.files = event.dataTransfer.files;
    check();
  };
  root.append(form, holder);
  return { open: (chosen) => (model = chosen) };
}
