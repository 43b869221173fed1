// Gives each column of numbers its role, unit and bounds, and declares the plant from them.

import { readNumber } from "../../format.js";
import { h, hint, nameOf, panel, table } from "../../widgets/dom.js";
import { choice, field, numberBox, outcomeLine, textBox } from "../../widgets/forms.js";

const ROLES = [
  ["", "Not used"],
  ["inputs", "Input"],
  ["disturbances", "Disturbance"],
  ["outputs", "Output"],
];

/**
 * Return `{node, rows, name}`. `before` is an earlier such result, whose choices carry over when
 * the file is read again. `create(name, plant, say)` makes the plant.
 */
export function columnsPanel({ columns }, fileName, before, create) {
  const rows = columns
    .filter(({ kind }) => kind === "number")
    .map((column) => rowOf(column, before));
  const name =
    before?.name ?? textBox(fileName.replace(/\.[^.]*$/, "").slice(0, 128), { class: "long" });
  const outcome = outcomeLine();

  function declare() {
    const plant = { inputs: [], disturbances: [], outputs: [] };
    for (const { column, role, unit, bounds } of rows) {
      const variable = { name: column.name, unit: unit.value.trim() || null };
      if (hasBounds(role.value)) {
        [variable.min, variable.max] = bounds.map((box) => readNumber(box.value, box.ariaLabel));
        if (!(variable.min < variable.max))
          throw new Error(`Min of ${column.name} must be below its max`);
      }
      plant[role.value]?.push(variable);
    }
    if (!plant.inputs.length || !plant.outputs.length)
      throw new Error("Choose at least one input and one output");
    if (!name.value.replace(/[. ]/g, "")) throw new Error("Give the plant a name");
    return plant;
  }

  const cells = rows.map(({ column, role, unit, bounds }) => [
    nameOf(column.name),
    role,
    unit,
    ...bounds,
    column.count.toLocaleString("en"),
    column.distinct > 1 ? column.distinct.toLocaleString("en") : hint("never varies"),
  ]);
  const form = h(
    "form",
    {
      class: "stack tight",
      onsubmit: outcome.run((say) => create(name.value.trim(), declare(), say)),
    },
    hint(
      "Inputs are what the controller sets. Disturbances are measured but not set. Outputs are steered.",
    ),
    table(["Column", "Role", "Unit", "Min#", "Max#", "Numbers#", "Distinct#"], cells),
    h(
      "div",
      { class: "row" },
      field("Plant name", name),
      h("button", { class: "primary" }, "Create and fit"),
    ),
    outcome.node,
  );
  const none = hint(
    "No column holds numbers. Check the separator, the decimal mark and the header row.",
  );
  return { node: panel("2. Columns", null, rows.length ? form : none), rows, name };
}

const hasBounds = (role) => role === "inputs" || role === "disturbances";

function rowOf(column, before) {
  const named = (text) => ({ "aria-label": `${text} of ${column.name}` });
  const earlier = before?.rows.find((row) => row.column.name === column.name);
  const role = choice(ROLES, { ...named("Role"), onchange: showBounds });
  const unit = textBox(earlier?.unit.value ?? column.unit?.slice(0, 32) ?? "", {
    ...named("Unit"),
    maxlength: 32,
  });
  const bounds = [numberBox(column.min, named("Min")), numberBox(column.max, named("Max"))];

  // An output's min and max would be limits to keep, which the data cannot tell.
  function showBounds() {
    for (const box of bounds) box.disabled = !hasBounds(role.value);
  }

  role.value = earlier?.role.value ?? "";
  showBounds();
  return { column, role, unit, bounds };
}
