"use strict";
// A run's rows, and which of them are selected. All views follow from `view`.

const COLORS = ["#0072b2", "#aab3bd", "#4fae8a", "#e69f00", "#cc79a7", "#000000", "#c3cad2", "#8c6d31", "#d9c9f0"];
const FRONT = 0,
  MOST_AXES = 14;
const run = JSON.parse(byId("data").textContent);

function unpacked({ type, data, ...column }) {
  const text = atob(data),
    bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return { ...column, values: new (type === "f8" ? Float64Array : Float32Array)(bytes.buffer) };
}

const columns = run.columns.map(unpacked),
  status = columns[0],
  allRows = [...status.values.keys()];
const named = new Map(columns.map((column) => [column.name, column]));
const [objectives, variables, limited] = [run.objectives, run.variables, Object.keys(run.bounds)].map((names) =>
  names.map((name) => named.get(name)),
);
const seed = named.get(run.seed);
const inTable = [...new Set([status, seed, ...objectives, ...limited, ...columns])].filter(Boolean);
const firstAxes = [seed, ...objectives, ...limited, ...variables.slice(0, Math.max(8 - objectives.length, 3))];

const view = {
  ranges: new Map(), // By column: its least and greatest value.
  axes: [...new Set(firstAxes)].filter(Boolean).slice(0, MOST_AXES),
  sortedBy: status,
  direction: 1,
  page: 0,
  chosen: null,
  rows: [], // Those that pass, in the table's order.
};

function element(tag, text, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), { textContent: text }, properties);
  made.append(...children);
  return made;
}

/** Give an element new children. The keyboard's focus goes to the one with the same id. */
function refill(parent, children) {
  const id = parent.contains(document.activeElement) && document.activeElement.id;
  parent.replaceChildren(...children);
  if (id) byId(id)?.focus({ preventScroll: true });
}

const entry = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);
const counted = (number) => number.toLocaleString("en");

function cell(column, row, digits = 5) {
  const value = column.values[row];
  if (Number.isNaN(value)) return "";
  if (column.labels) return column.labels[value];
  return String(Number.isSafeInteger(value) ? value : Number(value.toPrecision(digits)));
}

/** Return at most so many of the rows, evenly from all of them. */
const thinned = (rows, most) =>
  rows.length <= most ? rows : Array.from({ length: most }, (_, i) => rows[Math.floor((i * rows.length) / most)]);
const ofKind = (rows, kind) => rows.filter((row) => status.values[row] === kind);

/** Return the places and the texts of some of a column's labels. Long ones lose their middle. */
function labelTicks(column) {
  const short = (text) => (text.length > 15 ? `${text.slice(0, 7)}…${text.slice(-7)}` : text);
  return thinned([...column.labels.keys()], 12).map((i) => [i, short(column.labels[i])]);
}

function select() {
  // A bound that was typed as 0.3 holds the float32 that stands for 0.3.
  const ranges = [...view.ranges].map(([{ values }, range]) => [values, ...values.constructor.from(range)]);
  const passes = (row) => ranges.every(([values, least, greatest]) => values[row] >= least && values[row] <= greatest);
  view.rows = (byId("only-front").checked ? ofKind(allRows, FRONT) : allRows).filter(passes);
  if (!view.rows.includes(view.chosen)) view.chosen = null;
  sort();
}

function sort() {
  const { values } = view.sortedBy,
    first = objectives[0].values;
  view.rows.sort(
    (a, b) =>
      Number.isNaN(values[a]) - Number.isNaN(values[b]) ||
      view.direction * (values[a] - values[b]) ||
      first[a] - first[b] ||
      a - b,
  );
  view.page = 0;
}

/** Return a dragged range with as many digits as a hand can mean. */
function tidied(column, [a, b]) {
  const [least, greatest] = [Math.min(a, b), Math.max(a, b)];
  if (column.labels || column === seed) return [Math.ceil(least), Math.floor(greatest)];
  const digits = Math.ceil(Math.log10(Math.max(Math.abs(a), Math.abs(b)) / (greatest - least))) + 3;
  return [least, greatest].map((value) => Number(value.toPrecision(Math.min(Math.max(digits || 3, 3), 17))));
}
