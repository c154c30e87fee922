// The Locate view: take readings, and show the answer on the map and beside it.
import { answerView, forThePage, headline, introduction } from "./answer.js";
import { api, filledFields, modelPath } from "./api.js";
import { byId, clockTime, el, empty, flow, notice, number, turns, waiting } from "./dom.js";
import { NetworkMap } from "./map.js";
import { Network } from "./network.js";

const CANDIDATES = 20; // enough to colour the map

function listenToDrops(target, sign, onFile) {
  const hasFiles = (event) => !target.hidden && event.dataTransfer.types.includes("Files");
  const onFileField = (event) => event.target.matches?.("input[type=file]");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    sign.hidden = onFileField(event);
    event.preventDefault();
  });
  addEventListener("dragleave", (event) => event.relatedTarget || (sign.hidden = true));
  addEventListener("drop", (event) => {
    sign.hidden = true;
    if (!hasFiles(event) || onFileField(event)) return;
    event.preventDefault();
    onFile(event.dataTransfer.files[0]);
  });
}

/** `pinpoint(pipe)` hands a pipe over to the single-pipe methods. */
export function mountLocate({ pinpoint }) {
  const map = new NetworkMap(byId("map"));
  const [form, pasted, options, cases] = ["readings", "pasted", "options", "cases"].map(byId);
  const caseChoice = cases.querySelector("select");
  const [answerTurn, networkTurn] = [turns(), turns()];
  let model = null;
  let shown = null; // { results, origin, notes }
  let repeat = null; // sends the last file again
  let samples = 0;

  function say(content) {
    shown = null;
    cases.hidden = true;
    map.setResult(null);
    byId("answer").replaceChildren(content);
  }

  function render() {
    const result = shown.results[caseChoice.selectedIndex];
    const notes = [...shown.notes];
    if (result.model && result.model.version !== model.version) {
      notes.push(`Version ${result.model.version} gave this answer. The map shows version ${model.version}.`);
    }
    const showPipe = (id) => {
      map.showPipe(id);
      byId("map").scrollIntoView({ block: "nearest" });
    };
    map.setResult(result.verdict === "leak" ? result : null);
    byId("answer").replaceChildren(...answerView(result, { ...shown, notes, network: map.network, showPipe, pinpoint }));
    byId("announcement").textContent = result.summary ?? headline(result);
  }

  function present(results, origin, notes = []) {
    shown = { results, origin, notes };
    const labels = results.map((result, row) => `${clockTime(result.time) || `Row ${row + 1}`} · ${headline(result)}`);
    caseChoice.replaceChildren(...labels.map((label) => el("option", {}, label)));
    caseChoice.selectedIndex = Math.max(results.findIndex((result) => result.verdict === "leak"), 0);
    cases.hidden = results.length < 2;
    const leaks = results.filter((result) => result.verdict === "leak").length;
    if (results.length > 1) notes.push(`${leaks} of ${results.length} rows show a leak. If they are one event, say so under Options.`);
    render();
  }

  /** `work` gives the arguments of `present`. */
  async function ask(work) {
    if (!model) return;
    const isLatest = answerTurn();
    say(waiting("Locating…"));
    try {
      const answer = await work(model.name);
      if (isLatest()) present(...answer);
    } catch (error) {
      if (isLatest()) say(el("section", { class: "verdict" }, el("h2", {}, "No answer"), notice(forThePage(error.message), "error")));
    }
  }

  function send(file) {
    repeat = () => send(file);
    return ask(async (name) => {
      const body = filledFields(form);
      body.set("file", file);
      body.set("top", CANDIDATES);
      return [(await api(modelPath(name, "/locate/file"), { method: "POST", body })).results, file.name];
    });
  }

  async function trySample(name) {
    repeat = null;
    const { readings, leak } = await api(modelPath(name, `/sample?seed=${samples++}`));
    const body = new FormData();
    body.set("file", new File([JSON.stringify([readings])], "Simulated sample"));
    body.set("top", CANDIDATES);
    const { results } = await api(modelPath(name, "/locate/file"), { method: "POST", body });
    const truth = `The simulated leak is on ${leak.pipe} at ${number(leak.position_m)} m, with ${flow(leak.flow_lps)} L/s.`;
    return [results, "Simulated sample", [truth]];
  }

  byId("choose").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) send(target.files[0]);
    target.value = ""; // so that the same file, saved again, can be chosen again
  };
  byId("sample").onclick = () => ask(trySample);
  form.onsubmit = (event) => {
    event.preventDefault();
    if (pasted.value.trim()) send(new File([pasted.value], "Pasted readings"));
    else if (repeat) repeat();
    else pasted.focus();
  };
  pasted.onkeydown = (event) => {
    if (event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    form.requestSubmit();
  };
  options.onchange = () => {
    options.classList.toggle("changed", !filledFields(form).keys().next().done);
    repeat?.();
  };
  options.onkeydown = (event) => {
    if (event.key !== "Escape") return;
    options.open = false;
    options.querySelector("summary").focus();
  };
  addEventListener("pointerdown", (event) => options.contains(event.target) || (options.open = false));
  caseChoice.onchange = render;
  for (const button of cases.querySelectorAll("button")) {
    button.onclick = () => {
      const last = caseChoice.length - 1;
      caseChoice.selectedIndex = Math.min(Math.max(caseChoice.selectedIndex + Number(button.dataset.step), 0), last);
      render();
    };
  }
  listenToDrops(byId("view-locate"), byId("drop"), send);
  map.setNetwork(null, null, "Connecting…");

  async function setModel(chosen) {
    const sameName = chosen && chosen.name === model?.name;
    const isLatest = networkTurn();
    model = chosen;
    map.setNetwork(null, null, model ? "Loading the network…" : "");
    if (!sameName) {
      answerTurn();
      repeat = null;
      form.reset();
      options.classList.remove("changed");
      say(model ? introduction(model) : empty("No model yet", "Train one under Models."));
    }
    if (!model) return;
    pasted.placeholder = `Paste a row of ${model.sensor_count} readings`;
    try {
      const network = new Network(await api(modelPath(model.name, "/network")));
      if (!isLatest()) return;
      map.setNetwork(network, model);
      if (shown) render();
    } catch (error) {
      if (isLatest()) map.setNetwork(null, null, error.message);
    }
  }

  function show(result, origin) {
    answerTurn();
    repeat = null;
    present([{ verdict: "leak", ...result }], origin);
    byId("answer").parentElement.focus({ preventScroll: true });
  }

  return { setModel, show };
}
