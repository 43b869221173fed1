// Whether what the page shows is live.

import { clockTime, sentence } from "../format.js";
import { now } from "../service/clock.js";

class Link extends EventTarget {
  /** "live", "down", or "idle" on a page that follows nothing. */
  state = "idle";
  message = "";
  #since = 0;

  idle() {
    this.#set("idle", "");
  }

  live() {
    this.#set("live", "");
  }

  down(reason) {
    if (this.state !== "down") this.#since = now();
    const stale = `Not live since ${clockTime(this.#since)}: the values shown are stale.`;
    this.#set("down", `${stale} ${sentence(reason)} Trying again…`);
  }

  #set(state, message) {
    if (state === this.state && message === this.message) return;
    Object.assign(this, { state, message });
    this.dispatchEvent(new Event("change"));
  }
}

export const link = new Link();
