// The console's addresses. They live after the #, so the service has one page to serve.

export function plantAddress(name, tab = "") {
  return `#/plants/${encodeURIComponent(name)}${tab && `/${tab}`}`;
}

export function readRoute(hash) {
  const [, page, plant, tab = ""] = hash.split("/");
  if (page === "new") return { page };
  try {
    if (page === "plants" && plant) return { page: "plant", plant: decodeURIComponent(plant), tab };
  } catch {
    // Not an address of ours.
  }
  return { page: "overview" };
}
