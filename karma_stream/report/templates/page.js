// Search the table of keys, follow links to folded alerts, move within charts by the arrow keys,
// and keep a live page fresh. Users' text is only ever read or cloned here, never made into markup.
"use strict";
const MOST_FOUND = 50, HEIGHTS = 36;
// A reader who has just used the page is not interrupted by new content for this many milliseconds.
const PATIENCE = 120000;
// A service that takes longer than this many milliseconds to answer counts as down.
const LONGEST_WAIT = 25000;
const SEVERITIES = ["critical", "warning", "info"];
const byId = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
// So that a search need not have the case or the accents of a name.
const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

// ---- Finding keys
let entries = null;
const clusterIn = (cell) => cell.textContent.split(" ")[0];

function index() {
  return [...byId("key-rows").rows].map((row) => {
    const key = row.cells[0].firstChild.textContent, names = [key, row.dataset.s].map(plain);
    const clusters = [1, 2].map((at) => plain(row.cells[at].textContent.replace(/^\d+/, "")));
    const open = row.dataset.open?.split(" ") ?? [];
    return { row, key, names, open, text: [...names, ...clusters].join(" ") };
  });
}

// "web-1" must come before web-10, so a whole name ranks first and then one that ends a word.
function rank({ names }, query) {
  if (names.includes(query)) return 0;
  const ends = (name) => name.includes(query) && !/[\p{L}\p{N}]/u.test(name.charAt(name.indexOf(query) + query.length));
  return names.some(ends) ? 1 : 2;
}

// Open alerts by severity, then changed behaviour, then keys with a past of alerts, then the rest.
function urgency({ row, open }) {
  const worst = SEVERITIES.findIndex((severity) => open[0]?.startsWith(severity));
  return [worst === 0, worst === 1, "changed" in row.dataset, worst === 2, row.querySelector("a"), true].findIndex(Boolean);
}

// How some keys stand, in the words of `wording.health`, and the class that colours those words.
function health(some) {
  const open = [...new Set(some.flatMap((entry) => entry.open))];
  const [critical, warning, info] = SEVERITIES.map((each) => open.filter((name) => name.startsWith(each)).length);
  const having = (mark) => some.filter(({ row }) => mark in row.dataset).length;
  const changed = having("changed"), silent = having("silent"), unwatched = having("unwatched");
  const unjudged = Number(byId("found-health").dataset.mayWatch) ? "Not watched yet" : "Not watched";
  const alerts = [
    critical && `${critical.toLocaleString("en")} open critical`,
    warning && counted(warning, "open warning"),
    info && counted(info, "open info alert"),
  ].filter(Boolean).join(", ");
  const words = [
    alerts || (unwatched === some.length ? unjudged : "No open alerts"),
    changed && `changed behaviour in ${counted(changed, "key")}`,
    silent && `${counted(silent, "key")} not sending`,
    unwatched && unwatched < some.length && `${counted(unwatched, "key")} not watched yet`,
  ].filter(Boolean).join("; ");
  return [words, critical ? "alarmed" : warning || changed ? "doubtful" : info || silent || unwatched ? "" : "calm"];
}

function drawing(heights) {
  const svg = byId("spark").content.firstElementChild.cloneNode(true);
  const points = [...heights].map((height, at) => `${at} ${HEIGHTS - 1 - parseInt(height, HEIGHTS)}`);
  svg.setAttribute("viewBox", `0 0 ${Math.max(points.length - 1, 1)} ${HEIGHTS - 1}`);
  svg.firstElementChild.setAttribute("d", `M${points.join("L")}h0`);
  return svg;
}

// Turn a cell that begins with a cluster's id into a link to its card.
function linkCard(cell, before, words) {
  const card = byId("cluster-" + clusterIn(cell));
  if (!card) return;
  const link = document.createElement("a");
  link.href = "#" + card.id;
  link.append(before, card.querySelector(".badge").cloneNode(true), " ", card.querySelector(words)?.textContent ?? "");
  cell.replaceChildren(link);
}

// Replace an alert's tag with some parts of its heading.
function describeAlert(link, parts) {
  const summary = byId(link.textContent).closest("details").firstElementChild;
  link.title = all("b, small", summary).map((part) => part.textContent).join(", ");
  link.replaceChildren(...all(parts, summary).map((part) => part.cloneNode(true)));
}

function result({ row }) {
  const copy = row.cloneNode(true), [, cluster, state, values, alerts] = copy.cells;
  linkCard(cluster, "", "h3");
  linkCard(state, "now ", "h3 bdi");
  if (row.dataset.v) values.prepend(drawing(row.dataset.v));
  const open = all("p a", alerts), earlier = all("small a", alerts);
  for (const link of open) describeAlert(link, "i, b, small");
  for (const link of earlier) describeAlert(link, "i");
  return copy;
}

// The verdict is on the keys that match best, so that a search for web-1 does not count web-10's alerts.
function showVerdict(best, others) {
  const [words, tone] = best.length ? health(best) : ["Nothing matches", ""];
  const troubled = best.filter(({ open }) => open.length).length;
  byId("found").className = `panel ${tone}`;
  byId("found-health").textContent = words;
  byId("found-others").textContent = [
    others.length && `The line above is for ${best.length === 1 ? best[0].key : `the ${best.length.toLocaleString("en")} that match best`}.`,
    best.length > 1 && troubled && `${counted(troubled, "key")} in open alerts, listed first.`,
    others.length && `The other ${counted(others.length, "key")}: ${health(others)[0].toLowerCase()}.`,
  ].filter(Boolean).join(" ");
}

function search() {
  const query = plain(byId("find").value.trim()), words = query.split(/\s+/);
  byId("found").hidden = !query;
  if (!query) return;
  entries ??= index();
  const ranked = [[], [], []];
  for (const entry of entries) if (words.every((word) => entry.text.includes(word))) ranked[rank(entry, query)].push(entry);
  const worstFirst = (some) => some.map((entry) => [urgency(entry), entry]).sort((a, b) => a[0] - b[0]).map(([, entry]) => entry);
  const [best = [], ...rest] = ranked.filter((some) => some.length).map(worstFirst);
  const matches = [...best, ...rest.flat()], more = matches.length > MOST_FOUND;
  showVerdict(best, rest.flat());
  byId("found-rows").replaceChildren(...matches.slice(0, MOST_FOUND).map(result));
  byId("found-count").textContent =
    (matches.length === 1 ? "1 key matches" : `${matches.length ? matches.length.toLocaleString("en") : "No"} keys match`) +
    (more ? `; these are the first ${MOST_FOUND}.` : ".");
  byId("found").querySelector("table").hidden = !matches.length;
}

// ---- Links
function anchorName() {
  const name = location.hash.slice(1);
  try { return decodeURIComponent(name); } catch { return name; /* a lone % is taken as it stands */ }
}

function follow() {
  const name = anchorName(), target = byId(name);
  byId("gone").hidden = Boolean(target) || !name.startsWith("alert-");
  if (byId("find") && name.startsWith("find=")) {
    byId("find").value = name.slice("find=".length);
    search();
  }
  for (let each = target; each; each = each.parentElement) if (each.tagName === "DETAILS") each.open = true;
  target?.scrollIntoView();
}

// ---- Charts: one stop for the Tab key, and the arrow keys within
const place = (link) => parseFloat(link.style.left) || 0;

function rowsOf(chart) {
  const parents = new Set(all("a[href]", chart).map((link) => link.parentElement));
  return [...parents].map((row) => all(":scope > a[href]", row).sort((a, b) => place(a) - place(b)));
}

function moveWithinChart(event) {
  const link = event.target, chart = link.closest?.("[role=toolbar]");
  if (!chart || event.altKey || event.ctrlKey || event.metaKey) return;
  const rows = rowsOf(chart), at = rows.findIndex((row) => row.includes(link)), inOrder = rows.flat();
  const away = (other) => Math.abs(place(other) - place(link));
  const nearest = (row) => row?.reduce((one, other) => (away(other) < away(one) ? other : one));
  const moves = {
    ArrowLeft: inOrder[inOrder.indexOf(link) - 1],
    ArrowRight: inOrder[inOrder.indexOf(link) + 1],
    ArrowUp: nearest(rows[at - 1]),
    ArrowDown: nearest(rows[at + 1]),
    Home: rows[at][0],
    End: rows[at].at(-1),
  };
  if (!(event.key in moves)) return;
  event.preventDefault();
  moves[event.key]?.focus();
}

function makeStop(link) {
  const chart = link?.closest?.("[role=toolbar]");
  if (chart) for (const each of all("a[href]", chart)) each.tabIndex = each === link ? 0 : -1;
}

function prepare() {
  entries = null;
  for (const chart of all("[role=toolbar]")) makeStop(rowsOf(chart)[0]?.[0]);
  if (byId("find")) byId("find").hidden = false;
}

// ---- The live page
let usedAt = -Infinity, loadedAt = new Date(), learnerAddress = null, isFetching = false;
// The Swedish locale gives 2026-01-31 14:05:00, the form of the page's other dates.
const dateOf = (moment) => moment.toLocaleString("sv-SE", { timeZone: document.body.dataset.zone }) + " " + document.body.dataset.zone;

function showAge(problem) {
  byId("loaded").textContent = ` · loaded ${dateOf(loadedAt)}`;
  byId("stale").hidden = !problem;
  const words = problem ? `This page is stale: not updated since ${dateOf(loadedAt)}. ${problem} It keeps trying.` : "";
  if (byId("stale").textContent !== words) byId("stale").textContent = words;
}

// What an unfolded part is known by from one version of the page to the next.
const foldName = (fold) => fold.matches(".alert") ? fold.querySelector("[id]")?.id
  : `${fold.closest("[id]").id} ${fold.firstElementChild.textContent.replace(/[\d,]+/g, "")}`;

// Take another version's content, and keep the search, the unfolded parts and the place.
function adopt(page) {
  if (page.querySelector("script").textContent !== document.querySelector("script").textContent) return location.reload();
  const unfolded = new Set(all("details[open]").map(foldName)), top = scrollY;
  const query = byId("find")?.value, wasTyping = document.activeElement === byId("find"), wasMissing = !byId("gone").hidden;
  for (const part of ["header", "main", "footer"]) document.querySelector(part).replaceWith(page.querySelector(part));
  document.body.dataset.zone = page.body.dataset.zone;
  for (const fold of all("details")) fold.open ||= unfolded.has(foldName(fold));
  prepare();
  if (query && byId("find")) {
    byId("find").value = query;
    search();
  }
  if (wasTyping) byId("find")?.focus({ preventScroll: true });
  scrollTo(0, top);
  if (wasMissing) follow();
  loadedAt = new Date();
}

// A copy that no longer learns names the one that does. That one may have just died, so the page
// goes there only when it has been named twice running.
function followLearner(response) {
  const address = response.headers.get("Refresh")?.match(/url=(https?:.*)/)?.[1] ?? null;
  if (address && address === learnerAddress) location.replace(address + location.hash);
  learnerAddress = address;
}

async function refresh() {
  if (isFetching) return;
  isFetching = true;
  try {
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(LONGEST_WAIT) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    followLearner(response);
    if (!response.ok || !page.getElementById("glance")) return showAge(`The service gives no report (HTTP ${response.status}).`);
    if (!byId("stale").hidden || performance.now() - usedAt > PATIENCE) adopt(page);
    showAge("");
  } catch {
    showAge("The service does not answer.");
  } finally {
    isFetching = false;
  }
}

addEventListener("input", ({ target }) => {
  search();
  history.replaceState(null, "", "#" + (target.value && "find=" + encodeURIComponent(target.value)));
}, true);
addEventListener("keydown", moveWithinChart);
addEventListener("focusin", ({ target }) => makeStop(target));
addEventListener("hashchange", follow);
prepare();
follow();

const seconds = Number(document.body.dataset.refresh);
if (seconds) {
  for (const kind of ["click", "keydown"]) addEventListener(kind, () => (usedAt = performance.now()));
  showAge("");
  setInterval(refresh, 1000 * seconds);
}
