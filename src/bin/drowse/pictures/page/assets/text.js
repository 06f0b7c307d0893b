// Numbers as text, and text as elements. Names only ever become text nodes, never markup.

const byId = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);
const greatest = (items, of) => items.reduce((most, item) => Math.max(most, of(item)), 0);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

const SERIES_COLOURS = 12;
const seriesColour = (index) => `series-${index % SERIES_COLOURS}`;

/** A table of `rows` of cells under `headings`. On a phone, each cell shows its own heading. */
function table(headings, rows) {
  const head = element("tr", "", ...headings.map((name) => element("th", "", name)));
  for (const cells of rows) cells.forEach((cell, at) => (cell.dataset.heading = headings[at]));
  const body = rows.map((cells) => element("tr", "", ...cells));
  return element("div", "totals", element("table", "", head, ...body));
}

function legendKey(colour, label, shape = "") {
  const key = element("i", `key ${shape}`);
  key.style.setProperty("--colour", `var(--${colour})`);
  return element("span", "", key, label);
}

const count = (number) => Math.round(number).toLocaleString("en-US");
const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
const threeFigures = (number) => String(Number(number.toPrecision(3)));

/** A share as a percentage that never rounds to all or nothing. */
function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share < 1 && share > 0.999) return ">99.9%";
  return `${Number((100 * share).toFixed(1))}%`;
}

const SECOND = 1e9;
const TIME_UNITS = [
  [SECOND, "s"],
  [1e6, "ms"],
  [1e3, "µs"],
  [1, "ns"],
];
const unitFor = (nanos) => TIME_UNITS.find(([size]) => nanos >= size) ?? TIME_UNITS.at(-1);

function duration(nanos) {
  if (nanos === 0) return "0";
  if (nanos >= 7200 * SECOND) return `${threeFigures(nanos / (3600 * SECOND))} h`;
  if (nanos >= 600 * SECOND) return `${threeFigures(nanos / (60 * SECOND))} min`;
  const [size, unit] = unitFor(nanos);
  return `${threeFigures(nanos / size)} ${unit}`;
}

/** A time since the start, with digits enough to tell it from one `step` away. */
function instant(nanos, step, [size, unit] = unitFor(nanos)) {
  const digits = clamp(Math.ceil(Math.log10(size / Math.max(step, 1)) - 1e-9), 0, 9);
  const places = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return `${(nanos / size).toLocaleString("en-US", places)} ${unit}`;
}

function joules(amount) {
  const units = [
    [1e6, "MJ"],
    [1e3, "kJ"],
    [1, "J"],
    [1e-3, "mJ"],
    [1e-6, "µJ"],
  ];
  const [size, unit] = units.find(([size]) => amount >= size) ?? units.at(-1);
  return amount === 0 ? "0 J" : `${threeFigures(amount / size)} ${unit}`;
}

/** Shows `details`, a title with rows of [term, value], beside the pointer. Null hides it. */
function showTooltip(event, details) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !details;
  if (!details) return;
  const cells = details.rows.flatMap(([term, value, className]) => [
    element("dt", "", term),
    element("dd", className, value),
  ]);
  tooltip.replaceChildren(element("b", "", details.title), element("dl", "", ...cells));
  const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
  tooltip.style.left = `${beside(event.clientX, tooltip.offsetWidth, innerWidth)}px`;
  tooltip.style.top = `${beside(event.clientY, tooltip.offsetHeight, innerHeight)}px`;
}

const hideTooltip = () => showTooltip(null, null);
