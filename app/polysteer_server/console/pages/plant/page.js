// One plant: its heading, its alarms, and the tab that the address names.

import { sentence } from "../../format.js";
import { alarmName, conditionOf } from "../../live/condition.js";
import { followPlant } from "../../live/sources.js";
import { plantAddress } from "../../routes.js";
import { session } from "../../service/session.js";
import { childOf, repeat } from "../../timers.js";
import { fill, flag, h, hint, nameOf, setText, whenChanged } from "../../widgets/dom.js";
import { statusBadge } from "../../widgets/status.js";
import { certificatePanel } from "./certificate.js";
import { logTab } from "./log.js";
import { modeSwitch } from "./mode.js";
import { modelTab, slicesPanel } from "./model.js";
import { movePanel } from "./move.js";
import { scatterOf } from "./scatter.js";
import { settingsTab } from "./settings.js";
import { trendsPanel } from "./trends.js";
import { wantedPanel } from "./wanted.js";

const TABS = new Map([
  ["", { title: "Live", build: liveTab }],
  ["model", { title: "Model", build: modelTab }],
  ["settings", { title: "Limits and tuning", build: settingsTab }],
  ["log", { title: "Log", build: logTab }],
]);

export function plantPage(name, signal) {
  if (!session.maySee(name))
    return { node: absent("This key is confined to other plants."), title: name };
  const plant = followPlant(name, signal);
  const [badge, mode] = [statusBadge(), modeSwitch(plant, signal)];
  const detail = h("p", { class: "summary" });
  const alarms = h("div", { class: "alarms", role: "alert" });
  const content = h("div", {}, hint("Loading…"));
  const links = [...TABS].map(([tab, { title }]) =>
    h("a", { href: plantAddress(name, tab) }, title),
  );
  const tabs = h("nav", { class: "tabs", "aria-label": "Plant" }, links);
  let tab = "";
  let ending = null;

  const showAlarms = whenChanged((active) =>
    fill(
      alarms,
      active.map((a) => flag("alarm", h("strong", {}, alarmName(a)), " · ", sentence(a.message))),
    ),
  );
  const showContent = whenChanged(() => {
    ending?.abort();
    ending = plant.scope(signal);
    [...TABS.keys()].forEach((key, i) => (links[i].ariaCurrent = key === tab ? "page" : null));
    fill(content, plant.document ? TABS.get(tab).build(plant, ending.signal) : absent());
  });

  function draw() {
    for (const part of [badge.node, mode.node, tabs, detail]) part.hidden = !plant.document;
    if (!plant.revision) return;
    showContent([tab, plant.shape]);
    showAlarms(plant.state?.alarms ?? []);
    if (!plant.document) return;
    const condition = conditionOf(plant);
    badge.show(condition);
    setText(detail, condition.detail);
    mode.show();
  }

  function showTab(wanted) {
    tab = TABS.has(wanted) ? wanted : "";
    draw();
  }

  repeat(200, signal, draw);
  const heading = h(
    "header",
    { class: "heading" },
    h("h1", {}, nameOf(name)),
    badge.node,
    detail,
    mode.node,
  );
  return {
    node: h("div", { class: "stack" }, heading, alarms, tabs, content),
    title: name,
    showTab,
  };
}

function liveTab(plant, signal) {
  const column = (...panels) =>
    h(
      "div",
      { class: "stack" },
      panels.map((p) => p(plant, signal)),
    );
  return h(
    "div",
    { class: "columns" },
    column(trendsPanel, standIn, certificatePanel),
    column(wantedPanel, movePanel),
  );
}

/** Show the model where the trends will be, for a plant that is not running yet. */
function standIn(plant, signal) {
  if (plant.trend.times.length) return null;
  const idle = childOf(signal);
  const { node } = slicesPanel(plant, scatterOf(plant, idle.signal), idle.signal);
  repeat(250, idle.signal, () => {
    if (!plant.trend.times.length) return;
    idle.abort();
    node.remove();
  });
  return node;
}

function absent(why = "It was deleted, or has not been created yet.") {
  return h(
    "section",
    { class: "panel narrow" },
    h("h2", {}, "No such plant"),
    hint(why, " ", h("a", { href: "#/" }, "See all plants"), "."),
  );
}
