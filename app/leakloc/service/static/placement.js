// The Loggers view: where more loggers should go, for the whole network or for one result's search area.
import { api, filledFields, findingPath, modelPath } from "./api.js";
import { areaSize, count, el, empty, grouped, notice, saveFile, table, turns, waiting } from "./dom.js";
import { NetworkMap } from "./map.js";
import { chart } from "./pipeline-chart.js";

const field = (name, hint, input, help) =>
  el("label", { class: "field" }, el("span", {}, name, hint && el("em", {}, hint)), input, help && el("small", {}, help));

/** A search, which has the crew's reports in it, in the form of a result. */
function asResult({ state, pipe, flow_lps, leak_probability, candidates, search_area }) {
  const verdict = state === "unsettled" ? "no_leak" : state;
  return { verdict, conclusive: state !== "unsettled", pipe, flow_lps, leak_probability, candidates, search_area };
}

function forecastChart(curve, width) {
  const [unit, metres] = curve[0].search_length_m > 5000 ? ["km", 1000] : ["m", 1];
  const line = { name: "Simulated: one reading, assumed noise", x: curve.map((point) => point.loggers), y: curve.map((point) => point.search_length_m / metres) };
  const labels = { title: "Expected search length", x_label: "New loggers", y_label: `Pipe to search, ${unit}` };
  return chart({ ...labels, series: [line], marks: [], counts: true }, width);
}

export function mountPlacement(root, page) {
  const turn = turns();
  const amount = el("input", { name: "count", type: "number", min: 1, max: 200, value: 3, required: true });
  const keep = el("input", { type: "checkbox", checked: true });
  const keepChoice = el("label", { class: "check" }, keep, el("span", {}, "Keep the loggers in place", el("small", {}, "Flow meters and tanks' levels always stay.")));
  const purpose = el("p", { class: "muted" });
  const submit = el("button", { class: "button primary" }, "Choose sites");
  const form = el(
    "form",
    { class: "card stack", onsubmit },
    el("div", {}, el("h2", {}, "Where to put loggers"), purpose),
    el("div", { class: "row" }, field("New loggers", "", amount), field("Leak sizes in L/s", "optional", el("input", { name: "leak_lps", placeholder: "0.3:1.5", size: 12 }))),
    keepChoice,
    field("Hydrants that can be reached", "optional", el("input", { type: "file", name: "candidates" }), "A list of junctions. Without it, every junction can be."),
    el("div", {}, submit),
  );
  const frame = el("div", { class: "map" });
  const answer = el("div", { class: "card stack placement-answer" });
  const map = new NetworkMap(frame);
  let [model, path, after, loading] = [null, null, null, null];

  async function onsubmit(event) {
    event.preventDefault();
    const isLatest = turn();
    const body = filledFields(form);
    body.set("keep_loggers", keep.checked || Boolean(after));
    if (after) body.set("after", new Blob([JSON.stringify(after)]), "the result");
    submit.disabled = true;
    map.setPins([]);
    answer.replaceChildren(waiting("Choosing sites…", "A large network can take a minute."));
    try {
      const placement = await api(modelPath(model.name, "/place"), { method: "POST", body });
      await loading;
      if (isLatest()) show(placement, body.get("keep_loggers") === "true");
    } catch (error) {
      if (isLatest()) answer.replaceChildren(notice(error.message, "error"));
    }
    if (isLatest()) submit.disabled = false;
  }

  function show({ loggers, curve, spare, warnings, sensors_csv }, kept) {
    const nodes = new Map(map.network?.nodes.map((node) => [node.id, node]));
    const lengths = new Map(curve.map((point) => [point.loggers, `${grouped(point.search_length_m)} m`]));
    const goTo = (id) => {
      if (nodes.has(id)) map.showItem(nodes.get(id));
      frame.scrollIntoView({ block: "nearest" });
    };
    const columns = [
      ["Order", ({ order }) => String(order)],
      ["Junction", ({ element, tag }) => [el("button", { class: "pipe-link", title: "Show on the map", onclick: () => goTo(element) }, element), tag !== element && el("small", {}, tag)]],
      ["Search length", ({ order }) => lengths.get(order) ?? "–", "num"],
    ];
    const save = () => saveFile(new Blob([sensors_csv], { type: "text/csv" }), `${model.name}-sensors.csv`);
    const notes = [
      spare.length > 0 && notice(`To move loggers, take those that this area needs least: ${spare.join(", ")}.`),
      !kept && notice("The map still shows the model's present loggers, which this plan does without."),
      ...warnings.map((text) => notice(text, "warning")),
    ];
    answer.replaceChildren(
      el("h2", {}, `With ${count(loggers.length, "new logger")}, expect to search ${lengths.get(loggers.length)} in place of ${lengths.get(0)}`),
      forecastChart(curve, answer.clientWidth - 2 * parseFloat(getComputedStyle(answer).paddingLeft)),
      table(columns, loggers.map((logger, index) => ({ ...logger, order: index + 1 }))),
      ...notes.filter(Boolean),
      el("div", {}, el("button", { class: "button", onclick: save }, "Save the sensors file"), el("small", {}, "Train with it under Models, once the loggers are in place.")),
    );
    map.setPins(loggers.flatMap(({ element }, index) => (nodes.has(element) ? [{ text: String(index + 1), point: nodes.get(element).point }] : [])));
  }

  return {
    async open(chosen, params) {
      if (!form.isConnected) root.append(el("div", { class: "placement" }, form, answer, frame));
      const wanted = chosen && findingPath(chosen.name, params);
      if (chosen && chosen === model && wanted === path) return;
      const isLatest = turn();
      [model, path, after, loading] = [chosen, wanted, null, map.load(chosen)];
      submit.disabled = !model || Boolean(path);
      keepChoice.hidden = Boolean(path);
      purpose.textContent = "The sites that best tell leaks in different pipes apart.";
      answer.replaceChildren(model ? empty("No sites chosen yet", "They appear here, and numbered on the map.") : empty("No model chosen"));
      if (!path) return;
      try {
        const [search] = await Promise.all([api(`${path}/search`), loading]);
        if (!isLatest()) return;
        after = asResult(search);
        const size = areaSize(search.search_area.pipes.length, search.search_area.length_m);
        const whole = el("a", { href: page.address("placement") }, "Plan for the whole network instead");
        purpose.replaceChildren(`The sites that best split the search area of ${params.result ? `result ${params.result}` : `alarm ${params.alarm}`} (${size}). `, whole);
        map.setResult({ ...search, pipe: null });
        submit.disabled = false;
      } catch (error) {
        if (isLatest()) answer.replaceChildren(notice(error.message, "error"));
      }
    },
  };
}
