// A work order or a step test, as the service writes it, to print.
import { findingPath, request } from "../kit/api.js";
import { el, saveFile } from "../kit/dom.js";
import { serviceAddress } from "../kit/navigation.js";
import { plainDocument } from "../kit/wording.js";

async function showSheet(page, route, fileName) {
  const { leak, result, alarm } = page.params;
  const path = findingPath(page.name, page.params);
  if (!path) throw new Error("This address names no leak and no result.");
  const html = await (await request(path + route)).text();
  const paper = el("div", { class: "paper" });
  // Its own styles stay inside, and unlike a frame it breaks into pages.
  paper.attachShadow({ mode: "open" }).append(...plainDocument(html).querySelectorAll("head > style, body > article"));
  const back = el("a", { class: "button", href: page.address(leak ? "leak" : "locate", { leak, result, alarm }) }, "‹ Back");
  const save = () => saveFile(new Blob([html], { type: "text/html" }), fileName);
  const buttons = el("div", { class: "row" }, el("button", { class: "button primary", onclick: () => print() }, "Print"), el("button", { class: "button", onclick: save }, "Save"));
  return el("div", { class: "with-toolbar" }, el("div", { class: "toolbar spread" }, back, buttons), paper);
}

export const showWorkOrder = (page) => showSheet(page, `/work-order?${new URLSearchParams({ page: serviceAddress() })}`, "work-order.html");

export const showStepSheet = (page) => showSheet(page, `/step-tests/${encodeURIComponent(page.params.test)}/sheet`, "step-test.html");
