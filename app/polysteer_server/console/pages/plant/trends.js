// The trends of every variable, on one time axis.

import { chart, chartGroup, key, rangeOf } from "../../charts/chart.js";
import { chosen, count, NONE, quantity, signed, spanOf, withUnit } from "../../format.js";
import { conditionOf, readingsOf } from "../../live/condition.js";
import { valueOf } from "../../live/plant.js";
import { now } from "../../service/clock.js";
import { repeat } from "../../timers.js";
import { h, hint, nameOf, panel, setText } from "../../widgets/dom.js";
import { choice } from "../../widgets/forms.js";

const PERIODS = [
  [0, "Recent"],
  [60, "1 min"],
  [600, "10 min"],
  [3600, "1 h"],
  [Infinity, "All kept"],
];
const RECENT_SAMPLES = 360;

export function trendsPanel(plant, signal) {
  const period = choice(PERIODS, { "aria-label": "Period" });
  const group = chartGroup();
  const place = (index, all) => ({ group, xLabels: index === all.length - 1, signal });
  const strips = [
    ...plant.outputs.map((_, j, all) => outputStrip(plant, j, place(j, all))),
    ...plant.arguments.map((_, i, all) => argumentStrip(plant, i, place(i, all))),
  ];
  const empty = hint(
    "Nothing has been stepped or measured live yet. Trends appear with the first step.",
  );
  const charts = h(
    "div",
    {},
    strips.map(({ node }) => node),
  );

  function draw() {
    charts.hidden = !plant.trend.times.length;
    [empty.hidden, period.hidden] = [!charts.hidden, charts.hidden];
    if (charts.hidden) return;
    const view = viewOf(plant.trend.times, +period.value);
    const { stale } = conditionOf(plant);
    const isFresh = (one) => one.measurement !== undefined && !one.stale;
    const measured = plant.outputs.some((_, j) => isFresh(readingsOf(plant, j)));
    charts.classList.toggle("stale", stale && !measured);
    for (const strip of strips) strip.show(view, stale);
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

function outputStrip(plant, j, place) {
  const output = () => plant.document.outputs[j];
  const lines = [
    { name: "Predicted", style: "soft", stepped: true },
    { name: "Reference", style: "dashed", stepped: true },
    { name: "Measurement", style: "strong" },
  ];
  const entries = [...lines.toReversed(), { name: "Error" }, { name: "Offset" }];
  const height = plant.outputs.length > 1 ? 124 : 230;
  const { node, plot, write, writeLimits } = strip(output, { lines, entries, height, ...place });

  function show({ x, cut }, stale) {
    const { predicted, reference, measurement } = plant.outputs[j];
    const data = cut(predicted, reference, measurement);
    const levels = limitsOf(output());
    const least = (spanOf(output()) ?? 0) / 10;
    const inView = [data[1], data[2], withoutStrays(data[3], spanOf(output()))];
    // A limit far from the lines would flatten them, so it shows once they come near.
    const [low, high] = rangeOf(inView, least);
    const near = levels.map(({ y }) => y).filter((y) => y > 2 * low - high && y < 2 * high - low);
    plot.show({ data, x, y: rangeOf([...inView, near], least), levels });
    const now = readingsOf(plant, j);
    writeLimits(now.breach);
    write(0, quantity(output(), now.measurement), now.stale);
    write(1, quantity(output(), now.reference), stale);
    write(2, quantity(output(), now.predicted), stale);
    write(3, signed(quantity(output(), now.error)), stale || now.stale);
    write(4, signed(quantity(output(), now.offset)), stale);
  }
  return { node, show };
}

/** Leave out a few wild readings, which then run off the chart and do not flatten the rest. */
function withoutStrays(column, span = Infinity) {
  const values = column.filter(Number.isFinite);
  const median = values.toSorted((a, b) => a - b)[values.length >> 1];
  const usual = values.filter((value) => Math.abs(value - median) <= 1.5 * span);
  return usual.length > 0.9 * values.length ? usual : values;
}

function argumentStrip(plant, i, place) {
  const variable = () => plant.variables[i];
  const isInput = i < plant.document.inputs.length;
  const lines = [
    { name: isInput ? "Input" : "Disturbance", style: "strong", stepped: isInput },
    { name: "Suggested", style: "dotted", stepped: true },
  ];
  const height = plant.arguments.length > 1 ? 84 : 150;
  const { node, plot, write, writeLimits } = strip(variable, {
    lines,
    entries: [...lines, { name: "Next" }],
    height,
    ...place,
  });

  function show({ x, cut }, stale) {
    const { value, suggested, latest } = plant.arguments[i];
    const data = cut(value, suggested);
    const { min, max } = variable();
    plot.show({
      data,
      x,
      y: rangeOf([...data.slice(1), [min, max]]),
      levels: limitsOf(variable()),
    });
    writeLimits(null);
    write(0, quantity(variable(), latest), stale);
    ["suggested_input", "next_input"].forEach((field, k) => {
      const answer = valueOf(plant.step?.values[field], variable());
      write(k + 1, answer === undefined ? null : quantity(variable(), answer), stale);
    });
  }
  return { node, show };
}

export function limitsOf(variable) {
  return ["min", "max"]
    .filter((side) => variable[side] != null)
    .map((side) => ({ y: variable[side], style: "limit", text: side }));
}

function limitsText({ min, max, max_move, levels, unit }) {
  const amount = (value) => withUnit(chosen(value), unit);
  const sides = [min != null && `min ${amount(min)}`, max != null && `max ${amount(max)}`];
  const range = sides.every(Boolean) ? [`${chosen(min)} to ${amount(max)}`] : sides;
  return [
    ...range,
    levels && count(levels.length, "level"),
    max_move && `max move ${amount(max_move)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Return a chart under its variable's name and latest values. `write` with null hides a value. */
function strip(variable, { entries, height, ...options }) {
  const { name } = variable();
  const describe = (value) => quantity(variable(), value);
  const plot = chart({
    label: `Trend of ${name}`,
    height: height + (options.xLabels ? 18 : 0),
    describe,
    ...options,
  });
  const values = entries.map(() => h("output", { "aria-live": "off" }));
  const keys = entries.map((entry, i) => key(entry.style ?? "plain", entry.name, values[i]));
  const [limits, breach] = [
    h("bdi", { class: "key plain" }),
    h("span", { class: "badge warning" }),
  ];
  const title = h("div", { class: "title" }, h("h3", {}, nameOf(name)), limits, breach);
  const legend = h("div", { class: "legend" }, title, h("div", { class: "legend" }, keys));

  function writeLimits(breached) {
    setText(limits, limitsText(variable()));
    setText(
      breach,
      breached ? `${breached.text} ${withUnit(chosen(breached.limit), variable().unit)}` : "",
    );
    [limits.hidden, breach.hidden] = [Boolean(breached), !breached];
  }

  function write(index, text, stale) {
    keys[index].hidden = text === null;
    setText(values[index], text ?? "");
    values[index].classList.toggle("stale", stale && text !== NONE);
  }
  return { node: h("div", { class: "strip" }, legend, plot.node), plot, write, writeLimits };
}
