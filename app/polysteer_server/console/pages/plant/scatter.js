// The observations that are drawn beside a model, each with its error against that model.

import { spanOf } from "../../format.js";
import { byName, valueOf } from "../../live/plant.js";
import { plantPath, request } from "../../service/api.js";

const NEWEST = 2500;
const DRAWN = 400;
const CELLS = 100; // along each variable; a long dwell fills one
const PER_CELL = 3;
const HOLE = 3; // times the usual interval
const KEPT_MS = 60_000;

/**
 * Return a function that resolves to `[{point, errors, age}]`, loaded anew once they are old.
 * `age` runs from 0 for the newest to 1 for the oldest, and is 0 where no row has a time.
 */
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
  const get = (rest, query) => request("GET", plantPath(name, rest), { query, signal });
  const [found, model] = await Promise.all([
    get("/observations", { format: "json", limit: NEWEST }),
    get("/model"),
  ]);
  const rows = found
    .map((row) => ({
      ...row,
      point: variables.map((v) => valueOf(row.input, v) ?? valueOf(row.disturbance, v)),
    }))
    .filter(({ point }) =>
      variables.every(({ min, max }, i) => min <= point[i] && point[i] <= max),
    );
  const body = rows.map(({ point }) => plant.asFields(point));
  const predictions = await request("POST", plantPath(name, "/predict"), { body, signal });
  const errors = document.outputs.map((output) => {
    const measured = rows.map((row) => valueOf(row.output, output));
    const settled = predictions.map((one) => valueOf(one.output, output));
    return lagged(rows, settled, measured, model.outputs[output.name]).map(
      (expected, k) => measured[k] - expected,
    );
  });
  const timed = rows.some(({ time }) => time !== null);
  const all = rows.map(({ point, excluded }, k) => ({
    point,
    excluded,
    errors: byName(document.outputs, (_, j) => errors[j][k]),
    age: timed ? 1 - (k + 1) / rows.length : 0,
  }));
  const drawn = spread(
    all.filter((row) => !row.excluded),
    variables,
  );
  plant.typicalPoint = typical(
    drawn.map(({ point }) => point),
    variables,
  );
  return drawn;
}

/** Return what the model expects of each row while its output is still on the way to `settled`. */
function lagged(rows, settled, measured, { time_constant, dead_time }) {
  if (!time_constant && !dead_time) return settled;
  // Kept rows have holes, where the inputs are not known. After one, the measurement is the start.
  const gaps = rows.map((row, k) => row.time - rows[k - 1]?.time).filter((gap) => gap > 0);
  const longest = HOLE * gaps.sort((a, b) => a - b)[gaps.length >> 1];
  let [level, cause] = [0, 0]; // `cause` is the row whose input is reaching the output
  return rows.map(({ time }, k) => {
    if (time === null) return settled[k];
    const before = rows[k - 1]?.time ?? Infinity;
    if (time < before || time - before > longest) {
      [level, cause] = [measured[k] ?? settled[k], k];
      return level;
    }
    for (let at = before - dead_time; at < time - dead_time;) {
      while (cause < k && rows[cause].time <= at) cause += 1;
      const until = Math.min(rows[cause].time, time - dead_time);
      level =
        settled[cause] + (level - settled[cause]) * Math.exp((at - until) / (time_constant || 0));
      at = until;
    }
    return level;
  });
}

function spread(rows, variables) {
  const counts = new Map();
  const distinct = rows.toReversed().filter(({ point }) => {
    const cell = variables
      .map((v, i) => Math.floor((CELLS * (point[i] - v.min)) / spanOf(v)))
      .join();
    return counts.set(cell, (counts.get(cell) ?? 0) + 1).get(cell) <= PER_CELL;
  });
  const stride = Math.ceil(distinct.length / DRAWN);
  return distinct.filter((_, k) => k % stride === 0);
}

/** Return the point nearest to the medians. The medians themselves may be where no plant runs. */
function typical(points, variables) {
  const medians = variables.map(
    (_, i) => points.map((point) => point[i]).sort((a, b) => a - b)[points.length >> 1],
  );
  const distance = (point) =>
    Math.hypot(...variables.map((v, i) => (point[i] - medians[i]) / spanOf(v)));
  return points.toSorted((a, b) => distance(a) - distance(b))[0];
}
