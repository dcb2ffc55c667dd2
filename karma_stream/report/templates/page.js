// Search the table of keys, follow links to folded alerts, and keep a live page fresh.
// Users' text is only ever read or cloned here, never parsed.
"use strict";
const MOST_FOUND = 50, HEIGHTS = 36;
// A reader who has just used the page is not interrupted by a reload for this many milliseconds.
const PATIENCE = 120000;
const byId = (id) => document.getElementById(id);
const box = byId("find"), found = byId("found");
// So that a search need not have the case or the accents of a name.
const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
let entries = null, usedAt = -Infinity;

function index() {
  return [...byId("key-rows").rows].map((row) => {
    const names = [...row.cells[0].childNodes].map((node) => plain(node.textContent));
    const clusters = [1, 2].map((at) => byId("name-" + row.cells[at].textContent));
    const text = [...names, ...clusters.map((each) => (each ? plain(each.textContent) : ""))].join(" ");
    return { row, names, text };
  });
}

function drawing(heights) {
  const svg = byId("spark").content.firstElementChild.cloneNode(true);
  const points = [...heights].map((height, at) => `${at} ${HEIGHTS - 1 - parseInt(height, HEIGHTS)}`);
  svg.setAttribute("viewBox", `0 0 ${Math.max(points.length - 1, 1)} ${HEIGHTS - 1}`);
  svg.firstElementChild.setAttribute("d", `M${points.join("L")}h0`);
  return svg;
}

// Turn a cell that holds a cluster's id into a link to its card.
function linkCard(cell, before, words) {
  const card = byId("cluster-" + cell.textContent);
  if (!card) return;
  const link = document.createElement("a");
  link.href = "#" + card.id;
  link.append(before, card.querySelector(".badge").cloneNode(true), " ", card.querySelector(words)?.textContent ?? "");
  cell.replaceChildren(link);
}

function result({ row }) {
  const copy = row.cloneNode(true), [, cluster, state, values, alerts] = copy.cells;
  linkCard(cluster, "", "h3");
  linkCard(state, "now ", "h3 bdi");
  if (row.dataset.v) values.prepend(drawing(row.dataset.v));
  alerts.querySelectorAll("a").forEach((link, at) => {
    const summary = byId(link.textContent).closest("details").firstElementChild;
    const parts = at ? ["i"] : ["i", "b", "small"];
    link.title = summary.querySelector("b").textContent;
    link.replaceChildren(...parts.map((part) => summary.querySelector(part).cloneNode(true)));
  });
  return copy;
}

// "web-1" must come before web-10, so a whole name ranks first and then one that ends a word.
function rank({ names }, query) {
  if (names.includes(query)) return 0;
  const ends = (name) => name.includes(query) && !/[\p{L}\p{N}]/u.test(name.charAt(name.indexOf(query) + query.length));
  return names.some(ends) ? 1 : 2;
}

function search() {
  const query = plain(box.value.trim()), words = query.split(/\s+/);
  found.hidden = !query;
  if (!query) return;
  entries = entries || index();
  const matches = entries.filter(({ text }) => words.every((word) => text.includes(word)));
  const order = (entry) => 2 * rank(entry, query) + !entry.row.querySelector("a");
  const best = matches.map((entry) => [order(entry), entry]).sort((a, b) => a[0] - b[0]);
  byId("found-rows").replaceChildren(...best.slice(0, MOST_FOUND).map(([, entry]) => result(entry)));
  const count = matches.length.toLocaleString("en"), more = matches.length > MOST_FOUND;
  byId("found-count").textContent =
    (matches.length === 1 ? "1 key matches" : `${matches.length ? count : "No"} keys match`) +
    (more ? `; these are the first ${MOST_FOUND}.` : ".");
  found.querySelector("table").hidden = !matches.length;
}

function follow() {
  let name = location.hash.slice(1);
  try { name = decodeURIComponent(name); } catch { /* a lone % is taken as it stands */ }
  const target = byId(name);
  byId("gone").hidden = Boolean(target) || !name.startsWith("alert-");
  if (box && name.startsWith("find=")) {
    box.value = name.slice("find=".length);
    search();
  }
  for (let each = target; each; each = each.parentElement) if (each.tagName === "DETAILS") each.open = true;
  if (target) target.scrollIntoView();
}

if (box) {
  box.hidden = false;
  box.addEventListener("input", () => {
    search();
    history.replaceState(null, "", "#" + (box.value && "find=" + encodeURIComponent(box.value)));
  });
}
addEventListener("hashchange", follow);
follow();

const seconds = Number(document.body.dataset.refresh);
if (seconds) {
  for (const kind of ["click", "keydown"]) addEventListener(kind, () => (usedAt = performance.now()));
  setInterval(() => performance.now() - usedAt > PATIENCE && location.reload(), 1000 * seconds);
}
