"use strict";
// Parallel coordinates, and the controls of their ranges. They are plain SVG, which prints, and takes a finger.

const MOST_LINES = 600,
  MOST_OPTIONS = 200;
const [TOP, FOOT, BLANK, HEIGHT] = [12, 270, 288, 296]; // In pixels. Blank cells lie below the foot of an axis.

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return Object.assign(made, { textContent: text });
}

/** Return some round numbers from one value to another. */
function roundNumbers(least, greatest) {
  const rough = (greatest - least) / 6,
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough),
    first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(greatest / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Return an axis over some rows: the height of a value, the value at a height, and its ticks. */
function scale(column, rows) {
  const [to, from] = column.log ? [Math.log10, (value) => 10 ** value] : [Number, Number];
  const values = rows.map((row) => to(column.values[row])).filter(Number.isFinite);
  let [least, greatest] = [Math.min, Math.max].map((fn) => values.reduce((a, b) => fn(a, b), values[0] ?? 0));
  if (column.labels) [least, greatest] = [-0.3, column.labels.length - 0.7];
  if (least === greatest) [least, greatest] = [-1, 1].map((sign) => least + sign * (Math.abs(least) || 1));
  const height = (value) => FOOT + ((TOP - FOOT) * (to(value) - least)) / (greatest - least);
  const valueAt = (y) => from(least + ((greatest - least) * (y - FOOT)) / (TOP - FOOT));
  const powers = column.log ? roundNumbers(least, greatest).filter(Number.isInteger).map(from) : [];
  const places = powers.length > 1 ? powers : roundNumbers(from(least), from(greatest));
  const ticks = column.labels
    ? labelTicks(column)
    : places.filter((value) => column !== seed || value % 1 === 0).map((value) => [value, +value.toPrecision(12)]);
  return { height, valueAt, ticks };
}

/** Return an axis's drawing. A drag along it sets its range, and a tap clears that. */
function axisShape(column, { height, valueAt, ticks }, x) {
  const brush = shape("rect", { class: "brush", x: x - 5, width: 10 }),
    grip = shape("rect", { class: "grip", x: x - 16, y: 0, width: 32, height: HEIGHT });
  const cover = (...ends) => {
    const [top, foot] = ends.map((y) => Math.min(Math.max(y, TOP - 4), FOOT + 4)).sort((a, b) => a - b);
    Object.entries({ y: top, height: foot - top }).forEach((pair) => brush.setAttribute(...pair));
  };
  const range = view.ranges.get(column),
    margin = column.labels || column === seed ? 0.2 : 0;
  if (range) cover(height(range[0] - margin) || FOOT, height(range[1] + margin) || TOP);
  grip.addEventListener("touchstart", (event) => event.preventDefault()); // A shape ignores CSS's touch-action.
  grip.onpointerdown = (down) => {
    const at = (event) => event.clientY - grip.getBoundingClientRect().top;
    grip.setPointerCapture(down.pointerId);
    grip.onpointermove = (move) => cover(at(down), at(move));
    grip.onpointerup = (up) =>
      narrow([[column, Math.abs(at(up) - at(down)) < 4 ? null : tidied(column, [down, up].map(at).map(valueAt))]]);
  };
  const group = shape("g", { class: "axis" }),
    texts = ticks.map(([value, text]) => shape("text", { x: x - 7, y: height(value) + 4 }, text));
  group.append(shape("line", { x1: x, x2: x, y1: TOP, y2: FOOT }), brush, ...texts, grip);
  return group;
}

function drawParallel() {
  const box = byId("parallel"),
    hasValues = (row) => status.labels[status.values[row]] !== "failed";
  box.style.setProperty("--axes", view.axes.length);
  const pool = (byId("only-front").checked ? ofKind(allRows, FRONT) : allRows).filter(hasValues),
    passing = view.rows.filter(hasValues);
  const scales = view.axes.map((column) => scale(column, pool)),
    across = (j) => (box.clientWidth * (j + 0.7)) / view.axes.length;
  const corners = (row) =>
    view.axes.map((column, j) => {
      const y = scales[j].height(column.values[row]);
      return `${across(j)},${Number.isFinite(y) ? y : BLANK}`;
    });
  const lines = (rows, kind) =>
    thinned(rows, MOST_LINES).map((row) => shape("polyline", { class: kind, points: corners(row) }));
  const picture = shape("svg", { width: "100%", height: HEIGHT });
  picture.append(
    ...lines(view.ranges.size ? pool : [], "left-out"),
    ...lines(passing, "passing"),
    ...lines(ofKind(passing, FRONT), "best"),
    ...lines(view.chosen === null ? [] : [view.chosen], "chosen"),
    ...view.axes.map((column, j) => axisShape(column, scales[j], across(j))),
  );
  const names = view.axes.map((column) => element("span", column.name));
  box.replaceChildren(element("div", "", { className: "names" }, names), picture);
}

/** Return a list that picks one of a column's labels. It also shows a range of several, as a drag sets it. */
function labelControl(column, labels, id) {
  const [least, greatest] = view.ranges.get(column) ?? [-Infinity, Infinity],
    within = labels.filter((_, i) => least <= i && i <= greatest);
  const options = labels.slice(0, MOST_OPTIONS).map((text, i) => element("option", text, { value: i }));
  const isListed = least === greatest && least in options;
  const onchange = ({ target }) => narrow([[column, target.value === "any" ? null : [+target.value, +target.value]]]);
  const list = element("select", "", { id, onchange }, [element("option", "any"), ...options]);
  if (isListed) list.value = least;
  else if (view.ranges.has(column))
    list.append(element("option", within.join(", ") || "none", { selected: true, disabled: true }));
  return list;
}

function rangeControl(column, place) {
  const range = view.ranges.get(column) ?? [-Infinity, Infinity],
    title = element("span", column.name);
  if (column.labels) return element("label", "", {}, [title, labelControl(column, column.labels, `range-${place}`)]);
  const onchange = () => {
    const ends = inputs.map((own, j) => (own.value === "" ? (j ? Infinity : -Infinity) : +own.value));
    narrow([[column, ends.some(Number.isFinite) ? ends : null]], false);
  };
  const inputs = ["from", "to"].map((word, end) =>
    element("input", "", {
      id: `range-${place}-${word}`,
      type: "number",
      step: "any",
      placeholder: word,
      ariaLabel: `${column.name} ${word}`,
      value: Number.isFinite(range[end]) ? range[end] : "",
      onchange,
    }),
  );
  return element("label", "", {}, [title, ...inputs]);
}
