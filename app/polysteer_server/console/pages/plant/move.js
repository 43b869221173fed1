// Why a move is chosen: the model and the cost along an input, live or for a tried reference.

import { key } from "../../charts/chart.js";
import { quantity, sentence } from "../../format.js";
import { conditionOf } from "../../live/condition.js";
import { valueOf } from "../../live/plant.js";
import { request } from "../../service/api.js";
import { repeat } from "../../timers.js";
import { h, hint, panel, setText } from "../../widgets/dom.js";
import { choice } from "../../widgets/forms.js";
import { costChart } from "./cost.js";
import { scatterOf } from "./scatter.js";
import { loadSlice, sliceChart, sliceKeys } from "./slices.js";
import { trialPanel } from "./trial.js";

/** Return a list of `variables`, which shows only where there is a choice. */
export function picker(title, variables) {
  const options = variables.map(({ name }, index) => [index, name]);
  return choice(options, { "aria-label": title, hidden: variables.length < 2 });
}

export function movePanel(plant, signal) {
  const outputs = picker("Output", plant.document.outputs);
  const inputs = picker("Along input", plant.document.inputs);
  const output = () => plant.document.outputs[outputs.value];
  const input = () => plant.document.inputs[inputs.value];
  const model = sliceChart({ output, variable: input, height: 190, signal });
  const cost = costChart({ input, height: 150, signal });
  const scatter = scatterOf(plant, signal);
  const keys = [
    ...sliceKeys(),
    key("dashed", "Reference"),
    key("ring", "Now"),
    key("disc", "Next"),
  ];
  const [caption, problem] = [h("p", { class: "hint caption" }), hint("Loading…")];
  const charts = h(
    "div",
    { hidden: true },
    h("div", { class: "legend" }, keys),
    model.node,
    cost.node,
    caption,
  );
  const node = panel("Why this move", h("div", { class: "row" }, outputs, inputs), problem, charts);
  const title = node.querySelector("h2");
  let trial = null; // the fields of the tried step
  let turn = 0;
  let drawn = "";

  function liveFields() {
    const { input, reference, disturbance } = plant.step.values;
    return {
      input,
      reference,
      disturbance: plant.document.disturbances.length ? disturbance : undefined,
    };
  }

  /** Draw the step for `fields`, and resolve to it. */
  async function explain(fields) {
    const mine = ++turn;
    const body = { plant: plant.name, ...fields };
    const { step, curves } = await request("POST", "control/explain", { body, signal });
    const { next_input, disturbance, reference, predicted, offset } = step.values;
    const [index, shownOutput] = [+inputs.value, output()];
    const point = plant.variables.map((v) => valueOf(next_input, v) ?? valueOf(disturbance, v));
    const [slice, dots] = await Promise.all([
      loadSlice(plant, index, point, { signal }),
      scatter(),
    ]);
    if (mine !== turn || signal.aborted) return step;
    const curve = curves[input().name];
    const shift = valueOf(offset, shownOutput) ?? 0;
    const before = curve.x.findIndex((x) => x >= curve.current);
    const marks = [
      { x: curve.current, y: curve.predicted[shownOutput.name].at(before), style: "ring" },
      { x: curve.chosen, y: valueOf(predicted, shownOutput), style: "disc" },
    ];
    [problem.hidden, charts.hidden] = [true, false];
    model.show({
      slice,
      shift,
      scatter: dots,
      index,
      marks,
      reference: valueOf(reference, shownOutput),
    });
    cost.show(curve);
    setText(title, trial ? "The tried move" : "Why this move");
    setText(caption, captionOf(plant, input(), { goal: curve.goal, shift, trial }));
    return step;
  }

  function say(text) {
    turn += 1;
    setText(problem, text);
    [problem.hidden, charts.hidden] = [false, true];
  }

  async function draw() {
    const { document, step, revision } = plant;
    charts.classList.toggle("stale", !trial && conditionOf(plant).stale);
    const wanted = JSON.stringify([trial ?? step?.id, revision, inputs.value, outputs.value]);
    if (wanted === drawn) return;
    drawn = wanted;
    if (!document.model_version) return say("There is no model yet.");
    if (!trial && !step) return say("No step has been made yet. Try a reference to see one.");
    try {
      await explain(trial ?? liveFields());
    } catch (error) {
      if (error.status === undefined && !signal.aborted) throw error;
      if (error.status >= 400 && error.status < 429) say(sentence(error.message));
      else drawn = ""; // the page's banner says that the service is away
    }
  }

  async function attempt(fields) {
    trial = fields;
    if (!fields) return draw();
    return explain(fields).catch((error) => {
      trial = null;
      throw error;
    });
  }

  for (const list of [inputs, outputs]) list.addEventListener("change", draw);
  repeat(1000, signal, draw);
  return [node, trialPanel(plant, { attempt, scatter }, signal)];
}

function captionOf({ variables, document, step }, input, { goal, shift, trial }) {
  return [
    trial && "This is a trial: nothing moves.",
    !trial && document.mode !== "auto" && "This is the move that Auto would make.",
    !trial &&
      document.mode === "auto" &&
      step.status === "held" &&
      "The step held, so this move was not made.",
    goal !== null && `Leaving a stall for ${input.name} ${quantity(input, goal)}, even uphill.`,
    shift !== 0 && "The offset is included.",
    variables.length > 1 && "Other variables stay at this move.",
  ]
    .filter(Boolean)
    .join(" ");
}
