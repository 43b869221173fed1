// Edits limits and tuning. Only the fields that were changed are sent, after a confirmation.

import { readNumber, settingText, titleOf } from "../../format.js";
import { plantPath, request } from "../../service/api.js";
import { session } from "../../service/session.js";
import { repeat } from "../../timers.js";
import { h, hint, nameOf, panel, table } from "../../widgets/dom.js";
import { button, choice, confirm, field, numberBox, outcomeLine } from "../../widgets/forms.js";

// [field, heading, what an empty box means]
const BOUNDS = [
  ["min", "Min"],
  ["max", "Max"],
];
const COLUMNS = {
  inputs: [
    ...BOUNDS,
    ["max_move", "Max move", "none"],
    ["levels", "Levels", "any"],
    ["scale", "Scale", "auto"],
  ],
  disturbances: BOUNDS,
  outputs: [
    ["min", "Min", "none"],
    ["max", "Max", "none"],
    ["tolerance", "Tolerance", "auto"],
    ["weight", "Weight", "1"],
    ["time_constant", "Time constant (s)", "auto"],
    ["dead_time", "Dead time (s)", "auto"],
    ["scale", "Scale", "auto"],
  ],
};
// [group, field, heading, explanation, choices]
const TUNING = [
  ["control", "w1", "Error weight (w1)", "Higher closes an error in fewer steps."],
  ["control", "w2", "Move weight (w2)", "Higher makes smaller moves."],
  [
    "control",
    "strategy",
    "Strategy",
    "auto leaves a stall by itself.",
    ["auto", "plain", "two_phase"],
  ],
  ["control", "approach_w1", "Approach weight", "Replaces w1 while two_phase is far off."],
  ["control", "offset_gain", "Offset gain", "From 0 (off) to 1, or auto."],
  ["control", "caution", "Caution", "Higher stays nearer the observations."],
  ["control", "deadline_ms", "Deadline (ms)", "The time for choosing a move."],
  ["control", "solver", "Solver", "sos runs the full program at every step.", ["auto", "sos"]],
  ["model", "refit", "Refit", "auto refits in the background.", ["auto", "manual"]],
];

export function settingsTab(plant, signal) {
  const settings = [];
  const outcome = outcomeLine();

  /** Return `control`, bound to the setting at `path` in a patch, which `read` finds. */
  function bind(control, title, path, read) {
    settings.push({ control, title, path, read: () => settingText(read(plant.document)) });
    return control;
  }

  function variables(kind, heading) {
    const rows = plant.document[kind].map((variable, i) => [
      nameOf(titleOf(variable)),
      ...COLUMNS[kind].map(([name, column, placeholder]) => {
        const title = `${column} of ${titleOf(variable)}`;
        const box = numberBox("", { placeholder, "aria-label": title });
        return bind(box, title, [kind, variable.name, name], (document) =>
          brief(name, document[kind][i][name]),
        );
      }),
    ]);
    return (
      rows.length > 0 && table([heading, ...COLUMNS[kind].map(([, column]) => `${column}#`)], rows)
    );
  }

  function tuning([group, name, title, explanation, choices]) {
    const control = choices ? choice(choices.map((word) => [word, word])) : numberBox("");
    bind(control, title, [group, name], (document) => document[group][name]);
    return h("div", {}, field(title, control), hint(explanation));
  }

  /** Follow changes made elsewhere, but never overwrite what is being typed. */
  function follow() {
    for (const setting of settings) {
      const [stored, { control }] = [setting.read(), setting];
      if (control.value === setting.shown && stored !== setting.shown) control.value = stored;
      setting.shown = stored;
      control.classList.toggle("edited", control.value !== stored);
    }
  }

  function discard() {
    for (const setting of settings) setting.control.value = setting.shown = setting.read();
    follow();
  }

  async function save() {
    const edits = settings.filter(({ control, shown }) => control.value !== shown);
    if (!edits.length) return "Nothing was changed.";
    const values = edits.map(valueIn);
    const rows = edits.map((e, k) => [
      nameOf(e.title),
      e.shown || "default",
      settingText(values[k]) || "default",
    ]);
    const effect = h(
      "p",
      {},
      "They apply to the next step of ",
      h("strong", {}, nameOf(plant.name)),
      ".",
    );
    const question = { title: "Apply these changes?", action: "Apply", signal };
    if (!(await confirm(question, effect, table(["Setting", "From#", "To#"], rows)))) return;
    const stored = await request("PATCH", plantPath(plant.name), { body: patchOf(edits, values) });
    if (signal.aborted) return;
    plant.adopt(stored, plant.state);
    discard();
    return "Applied.";
  }

  const buttons = h(
    "div",
    { class: "row" },
    h("button", { class: "primary" }, "Review changes"),
    button("Discard", outcome.run(discard)),
    outcome.node,
    button(
      "Delete plant",
      outcome.run(() => remove(plant, signal)),
      { class: "apart" },
    ),
  );
  const limits = [
    variables("inputs", "Input"),
    variables("disturbances", "Disturbance"),
    variables("outputs", "Output"),
  ];
  const fields = h(
    "fieldset",
    { class: "stack", disabled: !session.isAdmin },
    panel("Limits", hint("In each variable’s own unit. Separate levels with spaces."), limits),
    panel(
      "Tuning",
      hint("The defaults suit most plants."),
      h("div", { class: "tuning" }, TUNING.map(tuning)),
    ),
    session.isAdmin ? buttons : hint("Changing these needs an admin’s key."),
  );
  discard();
  repeat(250, signal, follow);
  return h("form", { class: "settings", onsubmit: outcome.run(save) }, fields);
}

// The service fills in a scale with 16 digits. Only an edited field is sent, so none is lost.
const brief = (name, value) => (name === "scale" && value ? +value.toPrecision(5) : value);

function valueIn({ control, title, path }) {
  const text = control.value.trim();
  if (control.tagName === "SELECT" || text === "auto")
    return text === control.placeholder ? null : text;
  if (!text) return null;
  if (path.at(-1) !== "levels") return readNumber(text, title);
  return text.split(/,?[\s;]+/).map((level) => readNumber(level, title));
}

function patchOf(edits, values) {
  // Without a prototype, so that a variable may be named __proto__.
  const patch = Object.create(null);
  edits.forEach(({ path }, k) => {
    const group = path
      .slice(0, -1)
      .reduce((parent, name) => (parent[name] ??= Object.create(null)), patch);
    group[path.at(-1)] = values[k];
  });
  return patch;
}

async function remove({ name }, signal) {
  const effect = [
    h("strong", {}, nameOf(name)),
    " loses its observations and models, and its steps are refused.",
  ];
  if (
    !(await confirm({ title: "Delete this plant?", action: "Delete", signal }, h("p", {}, effect)))
  )
    return;
  await request("DELETE", plantPath(name));
  location.hash = "#/";
}
