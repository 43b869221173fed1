// The newest samples of some series, in columns as the charts take them.
//
// In a column, undefined means "not sampled then" and is drawn across; null breaks the line.

export class Trend {
  times = [];
  #columns = [];
  #capacity;

  constructor(capacity) {
    this.#capacity = capacity;
  }

  /** Return a new series. Its array stays the same one as samples come and go. */
  addColumn() {
    const column = this.times.map(() => undefined);
    this.#columns.push(column);
    return column;
  }

  /** Begin a sample, which `set` then fills. */
  begin(time) {
    if (this.times.length >= this.#capacity) {
      const surplus = Math.ceil(this.#capacity / 10);
      for (const column of [this.times, ...this.#columns]) column.splice(0, surplus);
    }
    // Workers' clocks differ a little, and a chart needs its times in order.
    this.times.push(Math.max(time, (this.times.at(-1) ?? 0) + 1e-6));
    for (const column of this.#columns) column.push(undefined);
  }

  set(column, value) {
    column[column.length - 1] = value;
  }

  /** Break the lines of `columns`, so that none is drawn where nothing is known. */
  interrupt(columns = this.#columns) {
    if (!this.times.length) return;
    this.begin(this.times.at(-1));
    for (const column of columns) this.set(column, null);
  }
}
