// The Log tab: recent alarms, who changed what, and why models were taken or refused.

import { dateTime, label, sentence, settingText } from "../../format.js";
import { alarmName } from "../../live/condition.js";
import { plantPath, request } from "../../service/api.js";
import { repeat } from "../../timers.js";
import { fill, h, hint, nameOf, panel, table, whenChanged } from "../../widgets/dom.js";

const SHOWN = 30;
const JOURNALS = [
  {
    title: "Alarms",
    path: "/events",
    query: { type: "alarm" },
    headings: ["Alarm", "State", "Message"],
    cells: (event) => [nameOf(alarmName(event)), label(event.state), sentence(event.message)],
    empty: "None among the kept events.",
  },
  {
    title: "Changes",
    path: "/audit",
    headings: ["By", "What", "Details"],
    cells: (entry) => [
      nameOf(entry.by),
      `${label(entry.subject)}: ${entry.action}`,
      detailsOf(entry),
    ],
    empty: "None.",
  },
  {
    title: "Model decisions",
    path: "/decisions",
    headings: ["Source", "Decision", "Reason"],
    cells: (entry) => [
      label(entry.source),
      entry.accepted ? `Version ${entry.version}` : "Refused",
      entry.reason,
    ],
    empty: "No model has been reviewed yet.",
  },
];

export function logTab(plant, signal) {
  return h(
    "div",
    { class: "stack log" },
    JOURNALS.map((journal) => journalPanel(plant, journal, signal)),
  );
}

function journalPanel(plant, { title, path, query, headings, cells, empty }, signal) {
  const content = h("div");
  const show = whenChanged((entries) => {
    const rows = entries
      .toReversed()
      .map((entry) => [dateTime(entry.received ?? entry.time), ...cells(entry)]);
    fill(content, rows.length ? table(["Time", ...headings], rows) : hint(empty));
  });
  let revision = null;
  repeat(1000, signal, async () => {
    if (revision === plant.revision) return;
    revision = plant.revision;
    const options = { query: { ...query, limit: SHOWN }, signal };
    await request("GET", plantPath(plant.name, path), options).then(show, () => {});
  });
  return panel(title, null, content);
}

function detailsOf({ changes, reference, period, reason }) {
  const text = (value) => settingText(value) || "default";
  const lines = [
    ...Object.entries(changes ?? {}).map(
      ([path, [from, to]]) => `${path}: ${text(from)} → ${text(to)}`,
    ),
    ...Object.entries(reference ?? {}).map(([output, value]) => `${output}: ${value}`),
    period && `${dateTime(period.start)} to ${dateTime(period.end)} ${period.reason}`,
    reason,
  ];
  return lines.filter(Boolean).map((line) => h("div", {}, line));
}
