// How far a model can be trusted, for each of its outputs.

import { NONE, percent, sentence, significant, toPlace, withUnit } from "../format.js";
import { facts, flag, h, nameOf, table } from "./dom.js";

export function qualityOf(plant, model) {
  return plant.outputs.map(({ name, unit }) => {
    const { terms, rmspe, noise, time_constant, dead_time, quality } = model.outputs[name];
    const amount = (value, unit) => withUnit(significant(value), unit);
    const shares = Object.entries(quality?.shares ?? {}).sort(([, a], [, b]) => b - a);
    const shareRows = shares.map(([variable, share]) => [
      nameOf(variable),
      h("meter", { value: share, "aria-label": `Share of ${variable}` }),
      percent(share),
    ]);
    return h(
      "div",
      { class: "stack tight" },
      h("h3", {}, nameOf(name)),
      facts([
        ["Cross-validated error", amount(rmspe, unit)],
        ["Noise", amount(noise, unit)],
        [
          "Variance explained",
          quality ? withUnit(toPlace(Math.floor(1000 * quality.explained) / 10, 0.1), "%") : NONE,
        ],
        ["Inside the 95% band", percent(quality?.coverage)],
        ["Time constant", amount(time_constant, "s")],
        ["Dead time", amount(dead_time, "s")],
        ["Terms", String(terms.length)],
        ["Rows in the fit", quality?.rows.toLocaleString("en") ?? NONE],
      ]),
      shares.length > 1 && table(["Variable", "", "Share#"], shareRows),
      quality?.warnings.map((warning) => flag("warning", sentence(warning))),
    );
  });
}
