// The work order, as the service writes it. It is also what printing a result gives.
import { findingPath, request } from "./api.js";
import { el, empty, notice, saveFile, turns, waiting } from "./dom.js";

export function mountOrder(root, page) {
  const turn = turns();
  const [status, paper] = [el("div"), el("div", { class: "paper" })];
  // Its own styles stay inside, and unlike a frame it breaks into pages.
  const sheet = paper.attachShadow({ mode: "open" });
  const back = el("a", { class: "button" }, "‹ Back to the map");
  const actions = el("div", { class: "row" });
  root.append(el("div", { class: "toolbar" }, back, actions), status, paper);

  /** With no path, there is nothing to print. */
  async function prepare(path) {
    const isLatest = turn();
    root.classList.remove("ready");
    for (const holder of [sheet, actions]) holder.replaceChildren();
    status.replaceChildren(path ? waiting("Preparing the work order…") : empty("No result chosen"));
    try {
      const html = path && (await (await request(`${path}/work-order`)).text());
      if (!html || !isLatest()) return;
      sheet.append(...new DOMParser().parseFromString(html, "text/html").querySelectorAll("head > style, body > article"));
      const save = () => saveFile(new Blob([html], { type: "text/html" }), "work-order.html");
      actions.append(el("button", { class: "button primary", onclick: () => print() }, "Print"), el("button", { class: "button", onclick: save }, "Save"));
      status.replaceChildren();
      root.classList.add("ready");
    } catch (error) {
      if (isLatest()) status.replaceChildren(notice(error.message, "error"));
    }
  }

  return {
    prepare,
    open(model, params) {
      back.href = page.address("locate", params);
      prepare(model && findingPath(model.name, params));
    },
  };
}
