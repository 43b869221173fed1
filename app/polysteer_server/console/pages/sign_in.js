// Asks for a key.

import { sentence } from "../format.js";
import { request } from "../service/api.js";
import { session } from "../service/session.js";
import { flag, h, hint } from "../widgets/dom.js";
import { field, outcomeLine } from "../widgets/forms.js";

export function signInPage() {
  const box = h("input", { type: "password", autocomplete: "current-password", autofocus: true });
  const outcome = outcomeLine();
  if (session.reason) outcome.node.append(flag("warning", sentence(session.reason)));

  async function signIn() {
    const key = box.value.trim();
    if (!key) throw new Error("Paste a key first");
    session.begin(await request("GET", "keys/self", { key }), key);
  }

  const node = h(
    "form",
    { class: "panel narrow", onsubmit: outcome.run(signIn) },
    h("h1", {}, "Sign in"),
    hint("This service needs a key. The first admin key is printed once, at its first start."),
    field("Key", box),
    h("div", { class: "buttons" }, h("button", { class: "primary" }, "Sign in")),
    outcome.node,
  );
  return { node, title: "Sign in" };
}
