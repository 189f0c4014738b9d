// Fetch the page again every few seconds. If that fails, say so: an old page must not pass for a live one.
const PERIOD_MS = 5000;
let shown = document.querySelector("main").innerHTML;

function show(page) {
  const main = document.querySelector("main");
  const fresh = page.querySelector("main").innerHTML;
  if (fresh !== shown) {
    const opened = [...main.querySelectorAll("details[open]")].map((details) => details.id);
    main.innerHTML = shown = fresh;
    for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  }
  document.querySelector(".stamp").textContent = page.querySelector(".stamp").textContent;
  document.title = page.title;
}

async function refresh() {
  try {
    // Not location.href: fetch refuses an address that holds a password.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(3 * PERIOD_MS) });
    if (!response.ok) throw new Error(response.statusText);
    show(new DOMParser().parseFromString(await response.text(), "text/html"));
    document.body.classList.remove("lost");
  } catch {
    document.body.classList.add("lost");
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
