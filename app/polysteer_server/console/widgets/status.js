// A plant's status. What is abnormal has a shape and a word, as well as its colour.

import { h, setText } from "./dom.js";

export function statusBadge() {
  const node = h("span", { class: "badge" });
  function show({ status, abnormal, stale }) {
    setText(node, status);
    node.classList.toggle("warning", abnormal);
    node.classList.toggle("overdue", stale);
  }
  return { node, show };
}
