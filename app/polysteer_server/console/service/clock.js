// The service's clock. Ages are measured on it, since a panel's own clock is often wrong.

let ahead = 0;

/** Return the service's time, in epoch seconds. */
export const now = () => Date.now() / 1000 + ahead;

/** Take in a reply's `Date` header, which is up to two seconds old. */
export function noteDate(header) {
  const lag = now() - Date.parse(header) / 1000;
  if (lag < 0 || lag > 3) ahead -= lag - 0.5;
}

/** Take in an event's `received`. It may be old, but it cannot lie in the future. */
export function noteEvent(received) {
  ahead += Math.max(received - now(), 0);
}
