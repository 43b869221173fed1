// The trends of every variable, on one time axis.

import { chart, key, rangeOf } from "../../charts/chart.js";
import { quantity, signed, spanOf } from "../../format.js";
import { conditionOf, readingsOf } from "../../live/condition.js";
import { valueOf } from "../../live/plant.js";
import { now } from "../../service/clock.js";
import { repeat } from "../../timers.js";
import { h, hint, nameOf, panel, setText } from "../../widgets/dom.js";
import { choice } from "../../widgets/forms.js";

const PERIODS = [[0, "Recent"], [60, "1 min"], [600, "10 min"], [3600, "1 h"], [Infinity, "All kept"]];
const RECENT_SAMPLES = 360;

export function trendsPanel(plant, signal) {
  const period = choice(PERIODS, { "aria-label": "Period" });
  const strips = [
    ...plant.outputs.map((_, j) => outputStrip(plant, j, signal)),
    ...plant.arguments.map((_, i) => argumentStrip(plant, i, signal)),
  ];
  const empty = hint("Nothing has been stepped or measured live yet. Trends appear with the first step.");
  const charts = h("div", {}, strips.map(({ node }) => node));

  function draw() {
    charts.hidden = !plant.trend.times.length;
    empty.hidden = !charts.hidden;
    if (charts.hidden) return;
    const view = viewOf(plant.trend.times, +period.value);
    for (const strip of strips) strip.show(view, conditionOf(plant).stale);
  }

  period.addEventListener("change", draw);
  repeat(250, signal, draw);
  return panel("Trends", period, empty, charts);
}

/** Return the range of time to show, and `cut`, which takes that part of each column. */
export function viewOf(times, seconds) {
  const last = times.at(-1);
  const oldest = times[seconds ? 0 : Math.max(times.length - RECENT_SAMPLES, 0)];
  const length = seconds && seconds < Infinity ? seconds : Math.max(last - oldest, 10);
  // Silence shows as a growing blank, but never pushes the last samples out of sight.
  const end = Math.max(Math.min(now(), last + length / 4), last);
  const x = [last - length, end];
  const first = Math.max(times.findIndex((time) => time >= x[0]) - 1, 0);
  return { x, cut: (...columns) => [times, ...columns].map((column) => column.slice(first)) };
}

function outputStrip(plant, j, signal) {
  const output = () => plant.document.outputs[j];
  const lines = [
    { name: "Predicted", style: "soft", stepped: true },
    { name: "Reference", style: "dashed", stepped: true },
    { name: "Measurement", style: "strong" },
  ];
  const entries = [...lines.toReversed(), { name: "Error" }, { name: "Offset" }];
  const height = plant.outputs.length > 1 ? 138 : 230;
  const { node, plot, write } = strip(output, { lines, entries, height, signal });

  function show({ x, cut }, stale) {
    const { predicted, reference, measurement } = plant.outputs[j];
    const data = cut(predicted, reference, measurement);
    const levels = limitsOf(output());
    const least = (spanOf(output()) ?? 0) / 10;
    // A limit far from the lines would flatten them, so it shows once they come near.
    const [low, high] = rangeOf(data.slice(1), least);
    const near = levels.map(({ y }) => y).filter((y) => y > 2 * low - high && y < 2 * high - low);
    plot.show({ data, x, y: rangeOf([...data.slice(1), near], least), levels });
    const now = readingsOf(plant, j);
    write(0, quantity(output(), now.measurement), now.stale);
    write(1, quantity(output(), now.reference), stale);
    write(2, quantity(output(), now.predicted), stale);
    write(3, signed(quantity(output(), now.error)), stale || now.stale);
    write(4, signed(quantity(output(), now.offset)), stale);
  }
  return { node, show };
}

function argumentStrip(plant, i, signal) {
  const variable = () => plant.variables[i];
  const isInput = i < plant.document.inputs.length;
  const lines = [
    { name: isInput ? "Input" : "Disturbance", style: "strong", stepped: isInput },
    { name: "Suggested", style: "dotted", stepped: true },
  ];
  const height = plant.arguments.length > 1 ? 104 : 160;
  const { node, plot, write } = strip(variable, { lines, entries: lines, height, signal });

  function show({ x, cut }, stale) {
    const { value, suggested, latest } = plant.arguments[i];
    const data = cut(value, suggested);
    const { min, max } = variable();
    plot.show({ data, x, y: rangeOf([...data.slice(1), [min, max]]), levels: limitsOf(variable()) });
    const suggestion = valueOf(plant.step?.values.suggested_input, variable());
    write(0, quantity(variable(), latest), stale);
    write(1, suggestion === undefined ? null : quantity(variable(), suggestion), stale);
  }
  return { node, show };
}

export function limitsOf(variable) {
  return ["min", "max"]
    .filter((side) => variable[side] != null)
    .map((side) => ({ y: variable[side], style: "limit", text: `${side} ${quantity(variable, variable[side])}` }));
}

/** Return a chart under its variable's name and latest values. `write` with null hides a value. */
function strip(variable, { lines, entries, height, signal }) {
  const { name } = variable();
  const describe = (value) => quantity(variable(), value);
  const plot = chart({ label: `Trend of ${name}`, height, lines, describe, signal });
  const values = entries.map(() => h("output", { "aria-live": "off" }));
  const keys = entries.map((entry, i) => key(entry.style ?? "plain", entry.name, values[i]));
  const legend = h("div", { class: "legend" }, h("h3", {}, nameOf(name)), keys);

  function write(index, text, stale) {
    keys[index].hidden = text === null;
    setText(values[index], text ?? "");
    values[index].classList.toggle("stale", stale);
  }
  return { node: h("div", { class: "strip" }, legend, plot.node), plot, write };
}
