// Chooses the page from the address and the key. Each page ends when its signal aborts.

import { link } from "./live/link.js";
import { newPlantPage } from "./pages/new_plant/page.js";
import { overviewPage } from "./pages/overview.js";
import { plantPage } from "./pages/plant/page.js";
import { signInPage } from "./pages/sign_in.js";
import { readRoute } from "./routes.js";
import { request } from "./service/api.js";
import { session } from "./service/session.js";
import { sleep } from "./timers.js";
import { setText } from "./widgets/dom.js";

const main = document.querySelector("main");
const element = (id) => document.getElementById(id);
let shown = null;

function mount(key, build) {
  const first = shown === null;
  shown?.ending.abort();
  link.idle();
  const ending = new AbortController();
  shown = { key, ending, page: build(ending.signal) };
  main.replaceChildren(shown.page.node);
  document.title = `${shown.page.title} · polysteer`;
  const wanted = main.querySelector("[autofocus]");
  if (wanted || !first) (wanted ?? main).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function route() {
  if (!session.identity) return;
  const { page, plant, tab } = readRoute(location.hash);
  const key = `${page}:${plant}`;
  if (key !== shown?.key) {
    if (page === "plant") mount(key, (signal) => plantPage(plant, signal));
    else mount(key, page === "new" ? newPlantPage : overviewPage);
  }
  shown.page.showTab?.(tab);
  element("to-plants").ariaCurrent = page === "overview" ? "page" : null;
  element("to-new").ariaCurrent = page === "new" ? "page" : null;
}

function showSession() {
  const { identity } = session;
  const keyed = Boolean(identity?.keys_required);
  element("to-plants").hidden = !identity;
  element("to-new").hidden = !session.isAdmin;
  element("sign-out").hidden = !keyed;
  setText(
    element("identity"),
    keyed ? [identity.name, identity.role].filter(Boolean).join(" · ") : "",
  );
  if (identity) route();
  else mount("sign-in", signInPage);
}

function showLink() {
  document.body.classList.toggle("offline", link.state === "down");
  setText(element("link"), { live: "● Live", down: "○ Not live", idle: "" }[link.state]);
  element("outage").hidden = link.state !== "down";
  setText(element("outage"), link.message);
}

async function start() {
  for (;;) {
    try {
      return session.begin(await request("GET", "keys/self", { seconds: 10 }));
    } catch (error) {
      if (error.status === 401) return; // which has ended the session, and so asks for a key
      if (error.status === 429) return session.end(error.message);
      link.down(error.message);
      await sleep(1000);
    }
  }
}

addEventListener("hashchange", route);
session.addEventListener("change", showSession);
link.addEventListener("change", showLink);
element("sign-out").addEventListener("click", () => session.end());
start();
