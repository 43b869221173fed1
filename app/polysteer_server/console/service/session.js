// The key, and what it may do. The key lasts as long as the browser's tab.

const STORED_AS = "polysteer-key";

function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // a locked-down browser: the key then lasts until the page is reloaded
  }
}

class Session extends EventTarget {
  key = stored((storage) => storage.getItem(STORED_AS));
  /** The reply of `GET /keys/self`; null while signed out. */
  identity = null;
  /** Why the session ended, where it was not asked to. */
  reason = "";

  get isAdmin() {
    return this.identity?.role === "admin";
  }

  get maySetMode() {
    return this.isAdmin || this.identity?.role === "operator";
  }

  maySee(plant) {
    return this.identity.plants?.includes(plant) ?? true;
  }

  begin(identity, key = this.key) {
    if (identity.role === "plant") {
      this.end("This key only steps and observes; use a viewer’s, an operator’s or an admin’s");
    } else {
      this.#change(identity, key, "");
    }
  }

  end(reason = "") {
    this.#change(null, null, reason);
  }

  #change(identity, key, reason) {
    Object.assign(this, { identity, key, reason });
    stored((storage) => (key ? storage.setItem(STORED_AS, key) : storage.removeItem(STORED_AS)));
    this.dispatchEvent(new Event("change"));
  }
}

export const session = new Session();
