// Files and folders that are dropped on the page.
import { el } from "./dom.js";

async function filesOf(entry) {
  if (entry.isFile) return [{ path: entry.fullPath.slice(1), file: await new Promise((done, fail) => entry.file(done, fail)) }];
  const [reader, entries] = [entry.createReader(), []];
  for (let batch; (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length; ) entries.push(...batch);
  return (await Promise.all(entries.map(filesOf))).flat();
}

export const withPaths = (files) => [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

/** `onDrop` gets a `{ path, file }` for each file, those inside folders too. `sign()` says what a drop will do. */
export function takeDrops(node, sign, onDrop) {
  const cover = el("div", { class: "drop", hidden: true });
  const isOurs = (event) => event.dataTransfer.types.includes("Files") && !event.target.matches?.("input[type=file]:not([hidden])");
  node.ondragover = (event) => {
    Object.assign(cover, { hidden: !isOurs(event), textContent: sign() });
    if (isOurs(event)) event.preventDefault();
  };
  node.ondragleave = (event) => (cover.hidden ||= !node.contains(event.relatedTarget));
  node.ondrop = async (event) => {
    cover.hidden = true;
    if (!isOurs(event)) return;
    event.preventDefault();
    const [entries, files] = [[...event.dataTransfer.items].map((item) => item.webkitGetAsEntry()), withPaths(event.dataTransfer.files)];
    onDrop(entries.some((entry) => entry?.isDirectory) ? (await Promise.all(entries.filter(Boolean).map(filesOf))).flat() : files);
  };
  node.append(cover);
  return node;
}

/** A button that opens the browser's dialog, and hands on the choice at once. */
export function chooser(label, attributes, onChoice, kind = "") {
  const input = el("input", { type: "file", multiple: true, hidden: true, ...attributes });
  input.onchange = () => {
    if (input.files.length) onChoice(withPaths(input.files));
    input.value = ""; // so that the same file, saved again, can be chosen again
  };
  return [el("button", { type: "button", class: `button ${kind}`, onclick: () => input.click() }, label), input];
}
