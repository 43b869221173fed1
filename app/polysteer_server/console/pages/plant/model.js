// The Model tab: slices along every variable, the quality, the versions, and the exports.

import { key } from "../../charts/chart.js";
import { count, quantity, sentence } from "../../format.js";
import { valueOf } from "../../live/plant.js";
import { download, LONG, plantPath, request } from "../../service/api.js";
import { session } from "../../service/session.js";
import { repeat } from "../../timers.js";
import { fill, h, hint, nameOf, panel, setText } from "../../widgets/dom.js";
import { button, confirm, outcomeLine } from "../../widgets/forms.js";
import { qualityOf } from "../../widgets/quality.js";
import { picker } from "./move.js";
import { scatterOf } from "./scatter.js";
import { interpolate, loadSlice, sliceChart, sliceKeys } from "./slices.js";
import { versionsPanel } from "./versions.js";

export function modelTab(plant, signal) {
  const slices = slicesPanel(plant, scatterOf(plant, signal), signal);
  const left = h("div", { class: "stack" }, slices.node, dataPanel(plant, signal));
  const above = h("div", { class: "columns" }, left, qualityPanel(plant, signal));
  return h("div", { class: "stack" }, above, versionsPanel(plant, slices.compare, signal));
}

/** Return the panel, and `compare(version)`, which overlays a version, or none for null. */
export function slicesPanel(plant, scatter, signal) {
  const outputs = picker("Output", plant.document.outputs);
  const output = () => plant.document.outputs[outputs.value];
  const height = plant.variables.length > 2 ? 190 : 280;
  const charts = plant.variables.map((_, i) =>
    sliceChart({ output, variable: () => plant.variables[i], height, signal }),
  );
  const [otherKey, caption, absent] = [key("dotted"), hint(), hint("Loading…")];
  const legend = h(
    "div",
    { class: "legend" },
    sliceKeys(),
    key("ring", "Operating point"),
    otherKey,
  );
  const grid = h(
    "div",
    { class: "slices" },
    charts.map(({ node }) => node),
  );
  const content = h("div", { class: "stack tight", hidden: true }, legend, grid, caption);
  let [version, drawn, turn] = [null, "", 0];

  async function draw() {
    const { document, state, variables } = plant;
    if (!document.model_version)
      return setText(absent, sentence(`No model yet${state.missing ? `: ${state.missing}` : ""}`));
    const dots = await scatter().catch(() => null);
    if (!dots || signal.aborted) return;
    const point = plant.operatingPoint();
    const held = variables.map((variable, i) => `${variable.name} ${quantity(variable, point[i])}`);
    const bounds = variables.map(({ min, max }) => [min, max]);
    const wanted = JSON.stringify([held, bounds, document.model_version, version, outputs.value]);
    if (wanted === drawn) return;
    const mine = ++turn;
    const load = (version) =>
      Promise.all(point.map((_, i) => loadSlice(plant, i, point, { version, signal })));
    // A version that has since been dropped is no reason to hide the active one.
    const other = version && load(version).catch(() => null);
    const loaded = await Promise.all([load(null), other]).catch(() => null);
    if (!loaded || mine !== turn || signal.aborted) return;
    const [slices, compared] = loaded;
    [drawn, absent.hidden, content.hidden, otherKey.hidden] = [wanted, true, false, !compared];
    setText(otherKey, `Version ${version}`);
    const notes = [
      variables.length > 1 && `Each slice holds the others at ${held.join(", ")}.`,
      dots.length > 0 && "Each observation stands as far from the curve as the model missed it.",
      dots.some(({ age }) => age) && "Older ones are fainter.",
    ];
    setText(caption, notes.filter(Boolean).join(" "));
    slices.forEach((slice, index) => {
      const curve = slice.predictions.map((one) => valueOf(one.output, output()));
      const marks = [
        { x: point[index], y: interpolate(slice.x, curve, point[index]), style: "ring" },
      ];
      charts[index].show({ slice, compared: compared?.[index], scatter: dots, index, marks });
    });
  }

  function compare(wanted) {
    version = wanted;
    if (version) node.scrollIntoView({ block: "nearest" });
    draw();
  }

  outputs.addEventListener("change", draw);
  repeat(2000, signal, draw);
  const node = panel("Model", outputs, absent, content);
  return { node, compare };
}

function qualityPanel(plant, signal) {
  const [version, content] = [hint(), h("div", { class: "stack" })];
  const node = panel("Quality", version, content);
  let shown = null;
  node.hidden = true;
  repeat(500, signal, async () => {
    if (shown === plant.document.model_version) return;
    const model = await request("GET", plantPath(plant.name, "/model"), { signal }).catch(
      () => null,
    );
    if (!model || signal.aborted) return;
    [shown, node.hidden] = [model.version, false];
    setText(version, `Version ${model.version}`);
    fill(content, qualityOf(plant.document, model));
  });
  return node;
}

function dataPanel(plant, signal) {
  const { name } = plant;
  const [tally, outcome] = [hint(), outcomeLine()];
  const save = (rest, ending) =>
    outcome.run(() => download(plantPath(name, rest), `${name}${ending}`));

  async function fit(say) {
    const question = { title: "Fit a model now?", action: "Fit", signal };
    const effect = [
      "The result becomes the active model of ",
      nameOf(name),
      ", even if it predicts worse.",
    ];
    if (!(await confirm(question, h("p", {}, effect)))) return;
    say("Fitting…");
    const model = await request("POST", plantPath(name, "/fit"), { seconds: LONG });
    return `Version ${model.version} is active.`;
  }

  const model = button("Export model", save("/model", ".model.json"));
  const buttons = h(
    "div",
    { class: "row" },
    button("Export observations", save("/observations", ".csv")),
    model,
    button("Export plant", save("", ".plant.json")),
    session.isAdmin && button("Fit now", outcome.run(fit)),
  );
  repeat(500, signal, () => {
    model.disabled = !plant.document.model_version;
    setText(tally, `${count(plant.state.kept_observations, "observation")} kept`);
  });
  return panel("Data", tally, buttons, outcome.node);
}
