// Check readings against a district's network, or against one that is uploaded. Nothing is stored.
import { request } from "../kit/api.js";
import { el, fill, framed, saveFile } from "../kit/dom.js";
import { columnsField, dateOrderField, fileField, form, options, submitButton, timezoneField } from "../kit/forms.js";

export async function showInspection(page) {
  const [result, model] = [el("div", { class: "stack" }), page.name && (await page.model())];

  async function check(body) {
    body.set("format", "html");
    if (model) body.set("model", page.name);
    fill(result);
    const html = await request("/v1/inspect", { method: "POST", body });
    const save = el("button", { class: "button", onclick: () => saveFile(html, "check.html") }, "Save as HTML");
    fill(result, el("div", {}, save), el("div", { class: "framed tall" }, await framed("Check of the readings", html)));
  }

  const fields = [
    fileField("Loggers' files", "readings", { multiple: true, required: true }),
    !model && [fileField("EPANET network (.inp)", "network", { accept: ".inp", required: true }), fileField("Sensors", "sensors")],
  ];
  const about = `This names reversed meters, wrong units, swapped tags, wrong clocks and bursts${model ? `, by the network of ${page.name}` : ""}. Nothing is stored.`;
  const title = el("div", {}, el("h1", {}, "Check readings"), el("p", { class: "muted" }, about));
  const content = [title, el("div", { class: "fields" }, fields), options("Options", timezoneField(), dateOrderField(), columnsField()), submitButton("Check")];
  return el("div", { class: "page" }, form({ class: "card stack" }, check, content), result);
}
