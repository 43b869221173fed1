// Shows the mode, and changes it after a confirmation.

import { label, quantity } from "../../format.js";
import { valueOf } from "../../live/plant.js";
import { plantPath, request } from "../../service/api.js";
import { session } from "../../service/session.js";
import { flag, h, nameOf, table } from "../../widgets/dom.js";
import { button, confirm, outcomeLine } from "../../widgets/forms.js";

const MODES = {
  manual: "Steps will hold the inputs where they are.",
  shadow: "Steps will hold the inputs, and report the move that Auto would make.",
  auto: "The very next step will move the inputs.",
};

export function modeSwitch(plant, signal) {
  const outcome = outcomeLine();

  async function change(mode) {
    if (mode === plant.document.mode) return;
    const question = {
      title: `Change the mode to ${label(mode)}?`,
      action: `Change to ${label(mode)}`,
      signal,
    };
    const now = [h("strong", {}, nameOf(plant.name)), ` is in ${label(plant.document.mode)}. `];
    if (
      await confirm(question, h("p", {}, now, MODES[mode]), mode === "auto" && firstMove(plant))
    ) {
      await request("PATCH", plantPath(plant.name), { body: { mode } });
      plant.outdated = true;
    }
  }

  const hint = session.maySetMode ? null : "Changing the mode needs an operator’s key";
  const buttons = Object.keys(MODES).map((mode) =>
    button(
      label(mode),
      outcome.run(() => change(mode)),
      { value: mode, disabled: !!hint, title: hint },
    ),
  );
  const group = h("div", { class: "segments", role: "group", "aria-label": "Mode" }, buttons);
  const show = () =>
    buttons.forEach((b) => (b.ariaPressed = String(b.value === plant.document.mode)));
  return { node: h("div", { class: "mode" }, group, outcome.node), show };
}

/** Return what an operator should know before handing over. */
function firstMove({ document, state, step }) {
  const suggested = step?.values.suggested_input;
  const moves = document.inputs.map((input) => [
    nameOf(input.name),
    ...[step?.values.input, suggested].map((values) => quantity(input, valueOf(values, input))),
  ]);
  return [
    suggested && table(["Input", "Now#", "Suggested#"], moves),
    state.alarms.length > 0 && flag("alarm", "This plant has an active alarm."),
    !document.model_version &&
      flag("warning", "There is no model yet, so steps hold until there is."),
  ];
}
