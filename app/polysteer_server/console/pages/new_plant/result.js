// The new plant's fit, and a first step to paste into a shell.

import { count, reading } from "../../format.js";
import { byName, valueOf } from "../../live/plant.js";
import { followPlant } from "../../live/sources.js";
import { plantAddress } from "../../routes.js";
import { plantPath, request, urlOf } from "../../service/api.js";
import { session } from "../../service/session.js";
import { repeat } from "../../timers.js";
import { fill, flag, h, hint, nameOf, panel, setText, table, whenChanged } from "../../widgets/dom.js";
import { button, outcomeLine } from "../../widgets/forms.js";
import { qualityOf } from "../../widgets/quality.js";
import { slicesPanel } from "../plant/model.js";

const LISTED = 10;

export function resultOf({ stored, receipt, model }, signal) {
  const open = h("a", { class: "button primary", href: plantAddress(stored.name), autofocus: true }, "Open the plant");
  const plant = followPlant(stored.name, signal);
  const slices = h("div");
  const showSlices = whenChanged(() => fill(slices, plant.document && slicesPanel(plant, plant.scope(signal).signal).node));
  repeat(100, signal, () => showSlices(plant.shape));
  const left = h("div", { class: "stack" }, stepPanel(stored), slices);
  return [
    panel("3. Fit", open, receiptOf(stored.name, receipt)),
    h("div", { class: "columns" }, left, panel("Quality", null, h("div", { class: "stack" }, qualityOf(stored, model)))),
  ];
}

function receiptOf(name, { accepted, rejected }) {
  const total = rejected.reduce((sum, row) => sum + (row.count ?? 1), 0);
  const rows = rejected.slice(0, LISTED).map(({ row, column, reason }) => [row, nameOf(column ?? ""), reason]);
  const listing = h(
    "details",
    {},
    h("summary", {}, total > rows.length ? `The first ${rows.length}` : "Which"),
    table(["Line#", "Column", "Reason"], rows),
  );
  return h(
    "div",
    { class: "stack tight" },
    h("p", {}, h("strong", {}, nameOf(name)), ` has ${count(accepted, "observation")} and a model.`),
    total > 0 && [flag("warning", `${count(total, "row")} could not be used.`), listing],
  );
}

function stepPanel(plant) {
  const [line, outcome] = [h("code"), outcomeLine()];

  async function copy() {
    getSelection().selectAllChildren(line);
    // Browsers keep the clipboard from plain HTTP pages, which a plant network's often are.
    if (!navigator.clipboard) return "Selected; copy it with the keyboard.";
    await navigator.clipboard.writeText(line.textContent);
    return "Copied.";
  }

  outcome.run(async () => setText(line, curlLine(await firstStep(plant))))();
  const keyNote = session.identity.keys_required && " Put a key in POLYSTEER_KEY first.";
  const note = hint("Send next_input to the plant, then step again from there.", keyNote);
  const content = h("div", { class: "stack tight" }, h("pre", {}, line), note, outcome.node);
  return panel("First step", button("Copy", outcome.run(copy)), content);
}

/** Return a step from one of the file's rows, to outputs that the inputs of another row reach. */
async function firstStep({ name, inputs, disturbances, outputs }) {
  const query = { format: "json", limit: 500 };
  const rows = await request("GET", plantPath(name, "/observations"), { query });
  const within = (values) => (v) => Math.min(Math.max(valueOf(values, v), v.min), v.max);
  const input = byName(inputs, within(rows.at(-1).input));
  const disturbance = disturbances.length ? byName(disturbances, within(rows.at(-1).disturbance)) : undefined;
  const body = rows.map((row) => ({ input: byName(inputs, within(row.input)), disturbance }));
  const reached = await request("POST", plantPath(name, "/predict"), { body });
  const first = (index) => valueOf(reached.at(index).output, outputs[0]);
  const byDistance = [...reached.keys()].sort((a, b) => Math.abs(first(a) - first(-1)) - Math.abs(first(b) - first(-1)));
  const goal = reached[byDistance[Math.floor(0.75 * byDistance.length)]].output;
  const reference = byName(outputs, (output) => +reading(output, valueOf(goal, output)).replaceAll("−", "-"));
  return { plant: name, input, disturbance, reference };
}

function curlLine(step) {
  // Inside single quotes a POSIX shell takes everything as it stands, but for the quote itself.
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const url = urlOf("control/step");
  const key = session.identity.keys_required ? ' -H "Authorization: Bearer $POLYSTEER_KEY"' : "";
  return `curl ${quoted(url.origin + url.pathname)}${key} -d ${quoted(JSON.stringify(step))}`;
}
