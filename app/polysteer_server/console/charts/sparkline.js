// A small trend of a measurement beside its reference, cheap enough to have hundreds of.

import { rangeOf } from "./chart.js";

const [WIDTH, HEIGHT] = [140, 28];

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function sparkline() {
  const node = shape("svg", {
    class: "sparkline",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
  });
  const paths = ["dashed", "strong"].map((style) => shape("path", { class: style }));
  node.ariaHidden = "true";
  node.append(...paths);

  /** `least` is the narrowest range to draw, so that noise looks as small as it is. */
  function show(times, { reference, measurement }, least) {
    const [low, high] = rangeOf([reference, measurement], least);
    const length = times.at(-1) - times[0] || 1;
    const place = (time, value) => {
      const y = (HEIGHT * (high - value)) / (high - low);
      return `${((WIDTH * (time - times[0])) / length).toFixed(1)} ${y.toFixed(1)}`;
    };
    [reference, measurement].forEach((values, index) => {
      let [path, command] = ["", "M"];
      values.forEach((value, i) => {
        if (value === null) command = "M";
        else if (value !== undefined)
          [path, command] = [path + command + place(times[i], value), "L"];
      });
      paths[index].setAttribute("d", path);
    });
  }
  return { node, show };
}
