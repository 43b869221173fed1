// The observations that are drawn beside a model, each with its error against that model.

import { spanOf } from "../../format.js";
import { byName, valueOf } from "../../live/plant.js";
import { plantPath, request } from "../../service/api.js";

const NEWEST = 2500;
const DRAWN = 400;
const CELLS = 100; // along each variable; a long dwell fills one
const PER_CELL = 3;
const MOVE = 0.05; // of a variable's range
const KEPT_MS = 60_000;

/** Return a function that resolves to `[{point, errors}]`, loaded anew once they are old. */
export function scatterOf(plant, signal) {
  let loaded = { version: null };
  return async () => {
    const version = plant.document.model_version;
    if (loaded.version !== version || performance.now() > loaded.until) {
      loaded = { version, until: performance.now() + KEPT_MS, scatter: await load(plant, signal) };
    }
    return loaded.scatter;
  };
}

async function load(plant, signal) {
  const { variables, document, name } = plant;
  const query = { format: "json", limit: NEWEST };
  const rows = await request("GET", plantPath(name, "/observations"), { query, signal });
  for (const row of rows) {
    row.point = variables.map((v) => valueOf(row.input, v) ?? valueOf(row.disturbance, v));
  }
  const inside = ({ point }) => variables.every(({ min, max }, i) => min <= point[i] && point[i] <= max);
  const usable = settled(rows, plant).filter((row) => !row.excluded && inside(row));
  const drawn = spread(usable, variables);
  const body = drawn.map(({ point }) => plant.asFields(point));
  const predictions = await request("POST", plantPath(name, "/predict"), { body, signal });
  return drawn.map(({ point, output }, k) => ({
    point,
    errors: byName(document.outputs, (o) => valueOf(output, o) - valueOf(predictions[k].output, o)),
  }));
}

/** Leave out rows that were still answering a move: the curve shows where outputs settle. */
function settled(rows, { state, variables }) {
  const waits = Object.values(state.lag).map((lag) => 2 * lag.time_constant + lag.dead_time);
  const wait = Math.max(0, ...waits);
  let since = null; // the row at which the present dwell began
  return rows.filter((row) => {
    if (row.time === null || !wait) return true;
    const moved = (v, i) => Math.abs(row.point[i] - since.point[i]) > MOVE * spanOf(v);
    if (!since || row.time < since.time || variables.some(moved)) since = row;
    return row.time - since.time >= wait;
  });
}

function spread(rows, variables) {
  const counts = new Map();
  const distinct = rows.toReversed().filter(({ point }) => {
    const cell = variables.map((v, i) => Math.floor((CELLS * (point[i] - v.min)) / spanOf(v))).join();
    return counts.set(cell, (counts.get(cell) ?? 0) + 1).get(cell) <= PER_CELL;
  });
  const stride = Math.ceil(distinct.length / DRAWN);
  return distinct.filter((_, k) => k % stride === 0);
}
