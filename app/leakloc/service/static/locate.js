// The Locate view: take readings, and show the answer on the map and beside it.
import { answerView, asItStands, forThePage, headline, introduction } from "./answer.js";
import { api, filledFields, findingPath, modelPath } from "./api.js";
import { byId, clockTime, el, empty, flow, listed, notice, number, turns, waiting } from "./dom.js";
import { NetworkMap } from "./map.js";

const CANDIDATES = 20; // with their positions and flows

/** Each case is a result, and the `params` of its address. */
const casesOf = ({ results, ids }) => results.map((result, row) => ({ result, params: { result: ids?.[row] } }));

/** A past result, or an alarm in the shape of one. */
async function recall(name, params) {
  const path = findingPath(name, params);
  if (params.result) return [[{ result: await api(path), params }], `Result ${params.result}`];
  const alarm = (await api(modelPath(name, "/alarms"))).alarms.find(({ id }) => id === Number(params.alarm));
  if (!alarm) throw new Error(`${name} has no alarm ${params.alarm}.`);
  return [[{ result: { ...alarm.latest, verdict: "leak", summary: alarm.summary, time: alarm.raised_at }, params }], `Alarm ${alarm.id}`];
}

function listenToDrops(target, sign, onFiles) {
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
    onFiles(...event.dataTransfer.files);
  });
}

export function mountLocate(root, page) {
  const map = new NetworkMap(byId("map"));
  const [form, pasted, options, cases] = ["readings", "pasted", "options", "cases"].map(byId);
  const caseChoice = cases.querySelector("select");
  const [answerTurn, renderTurn] = [turns(), turns()];
  let model; // undefined until the view first opens
  let mapLoaded = null;
  let shown = null; // { cases, origin, notes }
  let repeat = null; // sends the last file again
  let samples = 0;

  function say(content) {
    shown = null;
    renderTurn();
    cases.hidden = true;
    map.setResult(null);
    page.views.order.prepare(null);
    byId("answer").replaceChildren(content);
  }

  function showPipe(id) {
    map.showPipe(id);
    byId("map").scrollIntoView({ block: "nearest" });
  }

  function pinpoint({ id, length_m, diameter_mm }) {
    page.go("pipeline");
    page.views.pipeline.prefill({ pipe: id, length_m, diameter_mm });
  }

  /** `how` the case enters the browser's history. */
  async function render(how = "replaceState") {
    const isLatest = renderTurn();
    const { result, params } = shown.cases[caseChoice.selectedIndex];
    const [path, notes] = [findingPath(model.name, params), [...shown.notes]];
    if (result.model && result.model.version !== model.version) {
      notes.push(`Version ${result.model.version} gave this answer. The map shows version ${model.version}.`);
    }
    page.record("locate", params, how);

    function draw(search) {
      if (!isLatest()) return;
      const now = asItStands(result, search);
      const [orderAddress, placementAddress] = ["order", "placement"].map((view) => page.address(view, params));
      const context = { ...shown, notes, model, search, path, orderAddress, placementAddress, network: map.network, showPipe, pinpoint, onChange: draw };
      map.setResult(result.verdict === "leak" || search?.found ? now : null);
      byId("answer").replaceChildren(...answerView(now, context));
      byId("announcement").textContent = `${headline(now)}. ${now.summary}`;
      if (!root.hidden) page.views.order.prepare(search && path); // so that the browser's own Print has it
    }
    const [search] = await Promise.all([path && api(`${path}/search`).catch((error) => void notes.push(error.message)), mapLoaded]);
    draw(search);
  }

  function present(found, origin, notes = []) {
    shown = { cases: found, origin, notes };
    const results = found.map(({ result }) => result);
    const labels = results.map((result, row) => `${clockTime(result.time) || `Row ${row + 1}`} · ${headline(result)}`);
    caseChoice.replaceChildren(...labels.map((label) => el("option", {}, label)));
    caseChoice.selectedIndex = Math.max(results.findIndex((result) => result.verdict === "leak"), 0);
    cases.hidden = results.length < 2;
    const leaks = results.filter((result) => result.verdict === "leak").length;
    if (results.length > 1) notes.push(`${leaks} of ${results.length} rows show a leak. If they are one event, say so under Options.`);
    render(location.hash === page.address("locate", found[0].params) ? "replaceState" : "pushState");
  }

  /** `work` gives the arguments of `present`. */
  async function ask(work, meanwhile = "Locating…") {
    if (!model) return;
    const isLatest = answerTurn();
    say(waiting(meanwhile));
    try {
      const answer = await work(model.name);
      if (isLatest()) present(...answer);
    } catch (error) {
      if (isLatest()) say(el("section", { class: "verdict" }, el("h2", {}, "No answer"), notice(forThePage(error.message), "error")));
    }
  }

  function send(...files) {
    repeat = () => send(...files);
    return ask(async (name) => {
      const body = filledFields(form);
      for (const file of files) body.append("file", file);
      body.set("top", CANDIDATES);
      return [casesOf(await api(modelPath(name, "/locate/file"), { method: "POST", body })), listed(files.map((file) => file.name), 2)];
    });
  }

  async function trySample(name) {
    repeat = null;
    const { readings, leak } = await api(modelPath(name, `/sample?seed=${samples++}`));
    const body = new FormData();
    body.set("file", new File([JSON.stringify([readings])], "Simulated sample"));
    body.set("top", CANDIDATES);
    const answer = await api(modelPath(name, "/locate/file"), { method: "POST", body });
    const truth = `The simulated leak is on ${leak.pipe} at ${number(leak.position_m)} m, with ${flow(leak.flow_lps)} L/s.`;
    return [casesOf(answer), "Simulated sample", [truth]];
  }

  byId("choose").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    if (target.files.length) send(...target.files);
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
  caseChoice.onchange = () => render();
  for (const button of cases.querySelectorAll("button")) {
    button.onclick = () => {
      const last = caseChoice.length - 1;
      caseChoice.selectedIndex = Math.min(Math.max(caseChoice.selectedIndex + Number(button.dataset.step), 0), last);
      render();
    };
  }
  listenToDrops(root, byId("drop"), send);
  map.setNetwork(null, null, "Connecting…");

  function setModel(chosen) {
    const sameName = chosen && chosen.name === model?.name;
    model = chosen;
    mapLoaded = map.load(model);
    if (model) pasted.placeholder = `Paste a row of ${model.sensor_count} readings`;
    if (sameName) return;
    repeat = null;
    form.reset();
    options.classList.remove("changed");
    clear();
  }

  function clear() {
    answerTurn();
    say(model ? introduction(model) : empty("No model chosen", "Choose one above, or train one under Models."));
  }

  return {
    open(chosen, params) {
      if (chosen !== model) setModel(chosen);
      const path = model && findingPath(model.name, params);
      if (!path) return shown && clear();
      const row = shown?.cases.findIndex((entry) => findingPath(model.name, entry.params) === path) ?? -1;
      if (row >= 0 && params.result) {
        caseChoice.selectedIndex = row;
        return render();
      }
      repeat = null;
      ask((name) => recall(name, params), "Loading…");
      if (navigator.userActivation?.isActive) byId("answer").parentElement.focus({ preventScroll: true });
    },
  };
}
