// The new plant's fit, and a first step to paste into a shell.

import { count, reading } from "../../format.js";
import { byName, valueOf } from "../../live/plant.js";
import { followPlant } from "../../live/sources.js";
import { plantAddress } from "../../routes.js";
import { plantPath, request, urlOf } from "../../service/api.js";
import { session } from "../../service/session.js";
import { repeat } from "../../timers.js";
import {
  fill,
  flag,
  h,
  hint,
  nameOf,
  panel,
  setText,
  table,
  whenChanged,
} from "../../widgets/dom.js";
import { button, outcomeLine } from "../../widgets/forms.js";
import { qualityOf } from "../../widgets/quality.js";
import { slicesPanel } from "../plant/model.js";
import { scatterOf } from "../plant/scatter.js";

const LISTED = 10;

export function resultOf({ stored, receipt, model }, signal) {
  const open = h(
    "a",
    { class: "button primary", href: plantAddress(stored.name) },
    "Open the plant",
  );
  const plant = followPlant(stored.name, signal);
  const left = h("div", { class: "stack" });
  const showLeft = whenChanged(() => {
    if (!plant.document) return fill(left);
    const { signal: scope } = plant.scope(signal);
    const scatter = scatterOf(plant, scope);
    fill(left, stepPanel(plant, scatter), slicesPanel(plant, scatter, scope).node);
  });
  repeat(100, signal, () => showLeft(plant.shape));
  return [
    panel("3. Fit", open, receiptOf(stored.name, receipt)),
    h(
      "div",
      { class: "columns" },
      left,
      panel("Quality", null, h("div", { class: "stack" }, qualityOf(stored, model))),
    ),
  ];
}

function receiptOf(name, { accepted, rejected }) {
  const total = rejected.reduce((sum, row) => sum + (row.count ?? 1), 0);
  const rows = rejected
    .slice(0, LISTED)
    .map(({ row, column, reason }) => [row, nameOf(column ?? ""), reason]);
  const listing = h(
    "details",
    {},
    h("summary", {}, total > rows.length ? `The first ${rows.length}` : "Which"),
    table(["Line#", "Column", "Reason"], rows),
  );
  return h(
    "div",
    { class: "stack tight" },
    h(
      "p",
      {},
      h("strong", {}, nameOf(name)),
      ` has ${count(accepted, "observation")} and a model.`,
    ),
    total > 0 && [flag("warning", `${count(total, "row")} could not be used.`), listing],
  );
}

function stepPanel(plant, scatter) {
  const [line, outcome] = [h("code", {}, "Loading…"), outcomeLine()];

  async function copy() {
    getSelection().selectAllChildren(line);
    // Browsers keep the clipboard from plain HTTP pages, which a plant network's often are.
    if (!navigator.clipboard) return "Selected; copy it with the keyboard.";
    await navigator.clipboard.writeText(line.textContent);
    return "Copied.";
  }

  outcome.run(async () => setText(line, curlLine(await firstStep(plant, await scatter()))))();
  const keyNote = session.identity.keys_required && " Put a key in POLYSTEER_KEY first.";
  const note = hint("Send next_input to the plant, then step again from there.", keyNote);
  const content = h("div", { class: "stack tight" }, h("pre", {}, line), note, outcome.node);
  return panel("First step", button("Copy", outcome.run(copy)), content);
}

/** Return a step from a typical row of the file, to outputs that another row's inputs reach. */
async function firstStep(plant, rows) {
  const { inputs, disturbances, outputs } = plant.document;
  const start = plant.operatingPoint();
  const { input, disturbance } = plant.asFields(start);
  const body = [start, ...rows.map(({ point }) => point)].map((point) => ({
    ...plant.asFields(point),
    disturbance,
  }));
  const reached = (await request("POST", plantPath(plant.name, "/predict"), { body })).map(
    (one) => one.output,
  );
  const distance = (values) =>
    Math.abs(valueOf(values, outputs[0]) - valueOf(reached[0], outputs[0]));
  const goal = reached.toSorted((a, b) => distance(a) - distance(b))[
    Math.floor(0.75 * reached.length)
  ];
  return {
    plant: plant.name,
    input: byName(inputs, (_, i) => input[i]),
    disturbance: disturbance && byName(disturbances, (_, i) => disturbance[i]),
    reference: byName(
      outputs,
      (output) => +reading(output, valueOf(goal, output)).replaceAll("−", "-"),
    ),
  };
}

function curlLine(step) {
  // Inside single quotes a POSIX shell takes everything as it stands, but for the quote itself.
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const url = urlOf("control/step");
  const key = session.identity.keys_required ? ' -H "Authorization: Bearer $POLYSTEER_KEY"' : "";
  return `curl ${quoted(url.origin + url.pathname)}${key} -d ${quoted(JSON.stringify(step))}`;
}
