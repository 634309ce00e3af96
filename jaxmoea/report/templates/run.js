"use strict";
// The views of a run's rows. All follow from `view`. Users' text reaches the page only as textContent, or escaped for plotly.

const COLORS = ["#0072b2", "#aab3bd", "#4fae8a", "#e69f00", "#cc79a7", "#000000", "#c3cad2", "#8c6d31", "#d9c9f0"];
const FRONT = 0,
  PAGE = 15,
  MOST_POINTS = 1500,
  MOST_LINES = 600,
  MOST_AXES = 14,
  MOST_OPTIONS = 200;
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);

function unpacked({ name, labels, type, data }) {
  const text = atob(data),
    bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return {
    name,
    labels,
    digits: type === "f8" ? 17 : 7,
    values: new (type === "f8" ? Float64Array : Float32Array)(bytes.buffer),
  };
}

const columns = run.columns.map(unpacked),
  status = columns[0],
  nRows = status.values.length;
const named = new Map(columns.map((column) => [column.name, column]));
const objectives = run.objectives.map((name) => named.get(name)),
  variables = run.variables.map((name) => named.get(name));
const entry = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);
const limited = Object.keys(run.bounds).map((name) => named.get(name));
const inTable = [...new Set([status, ...objectives, ...limited, ...columns])];

const view = {
  ranges: new Map(), // By column: its least and greatest value.
  axes: [...new Set([...objectives, ...limited, ...variables.slice(0, Math.max(8 - objectives.length, 3))])].slice(
    0,
    MOST_AXES,
  ),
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

const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);

function cell(column, row, digits = 5) {
  const value = column.values[row];
  if (Number.isNaN(value)) return "";
  if (column.labels) return column.labels[value];
  return String(Number.isSafeInteger(value) ? value : Number(value.toPrecision(Math.min(digits, column.digits))));
}

/** Return at most so many of the rows, evenly from all of them. */
const thinned = (rows, most) =>
  rows.length <= most ? rows : Array.from({ length: most }, (_, i) => rows[Math.floor((i * rows.length) / most)]);
const ofKind = (rows, kind) => rows.filter((row) => status.values[row] === kind);

function select() {
  const ranges = [...view.ranges].map(([column, range]) => [column.values, ...range]),
    onlyFront = byId("only-front").checked;
  const passes = (row) => ranges.every(([values, least, greatest]) => values[row] >= least && values[row] <= greatest);
  view.rows = [];
  for (let row = 0; row < nRows; row++) {
    if ((!onlyFront || status.values[row] === FRONT) && passes(row)) view.rows.push(row);
  }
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

/** Plotly reads tags in the ticks of a plain axis, but not in those of parallel ones. */
function ticks(column, textFn = String) {
  const places = thinned([...(column.labels ?? []).keys()], 12);
  return column.labels
    ? { tickvals: places, ticktext: places.map((i) => textFn(shortened(column.labels[i], 14))) }
    : {};
}

// ---- The front

const plotted = () => ["across", "up"].map((id) => inTable[byId(id).value]);

/** Return the bounds of a column as lines across the picture. */
function boundLines(column, axis, other) {
  const line = { color: "#d55e00", width: 1, dash: "dash" };
  return (entry(run.bounds, column.name) ?? [])
    .filter((value) => value !== null)
    .map((value) => ({
      type: "line",
      line,
      [`${axis}0`]: value,
      [`${axis}1`]: value,
      [`${other}ref`]: "paper",
      [`${other}0`]: 0,
      [`${other}1`]: 1,
    }));
}

function drawFront() {
  const [across, up] = plotted(),
    at = (column, rows) => rows.map((row) => column.values[row]);
  const points = (rows, marker, more) => ({
    x: at(across, rows),
    y: at(up, rows),
    customdata: rows,
    mode: "markers",
    marker,
    ...more,
  });
  const bars = (column, rows) =>
    entry(run.errors, column.name) && {
      array: at(named.get(run.errors[column.name]), rows),
      color: "#0072b270",
      thickness: 1,
      width: 0,
    };
  const drawable = view.rows.filter((row) => Number.isFinite(across.values[row] + up.values[row]));
  const traces = status.labels
    .map((name, kind) => {
      const all = ofKind(drawable, kind),
        rows = thinned(all, MOST_POINTS);
      const share =
        rows.length < all.length ? ` (${rows.length.toLocaleString("en")} of ${all.length.toLocaleString("en")})` : "";
      const errors = kind === FRONT ? { error_x: bars(across, rows), error_y: bars(up, rows) } : {};
      return points(
        rows,
        { color: COLORS[kind], size: kind === FRONT ? 8 : 5 },
        { name: name + share, hoverinfo: "x+y", showlegend: true, ...errors },
      );
    })
    .filter((trace) => trace.x.length)
    .reverse();
  if (view.chosen !== null)
    traces.push(
      points(
        [view.chosen],
        { symbol: "circle-open", size: 16, color: "#d55e00", line: { width: 2 } },
        { showlegend: false, hoverinfo: "skip" },
      ),
    );
  const axis = (column) => {
    const sense = objectives.includes(column) ? (run.maximize[objectives.indexOf(column)] ? " (max)" : " (min)") : "";
    return { title: { text: escaped(shortened(column.name, 40)) + sense }, ...ticks(column, escaped) };
  };
  const shapes = [...boundLines(across, "x", "y"), ...boundLines(up, "y", "x")];
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "select"; // A finger must be able to scroll.
  return draw(byId("front"), traces, {
    xaxis: axis(across),
    yaxis: axis(up),
    shapes,
    dragmode,
    selectdirection: "d",
    hovermode: "closest",
  });
}

function choose(row) {
  view.chosen = row;
  const shown = inTable.filter((column) => cell(column, row) !== "");
  byId("design").replaceChildren(
    element(
      "table",
      "",
      {},
      shown.map((column) => element("tr", "", {}, [element("th", column.name), element("td", cell(column, row, 7))])),
    ),
  );
  drawFront();
  drawTable();
}

// ---- Parallel coordinates, and the ranges

function drawParallel() {
  const box = byId("parallel");
  if (!box.dataset.seen) return;
  const all = [...Array(nRows).keys()].filter((row) => status.labels[status.values[row]] !== "failed");
  const pool = byId("only-front").checked ? ofKind(all, FRONT) : all,
    passing = view.rows.filter((row) => status.labels[status.values[row]] !== "failed");
  const rows = [...new Set([pool, passing, ofKind(passing, FRONT)].flatMap((own) => thinned(own, MOST_LINES)))];
  const passes = new Set(passing);
  const dimensions = view.axes.map((column) => {
    const values = rows.map((row) => column.values[row]),
      finite = values.filter(Number.isFinite);
    const [least, greatest] = finite.length ? [Math.min(...finite), Math.max(...finite)] : [0, 1];
    const blank = least - 0.06 * (greatest - least || 1),
      range = view.ranges.get(column);
    const margin = column.labels ? 0.1 : 0,
      own = range && [Math.max(range[0], least) - margin, Math.min(range[1], greatest) + margin];
    return {
      label: escaped(shortened(column.name, 12)),
      values: values.map((value) => (Number.isFinite(value) ? value : blank)),
      constraintrange: own,
      multiselect: false,
      tickformat: ".6~g",
      ...ticks(column),
    };
  });
  const color = rows.map((row) => (passes.has(row) ? 1 + (status.values[row] === FRONT) : 0));
  const line = {
    color,
    cmin: 0,
    cmax: 2,
    colorscale: [
      [0, "#eef0f2"],
      [0.5, "#aab3bd"],
      [1, COLORS[FRONT]],
    ],
  };
  box.style.minWidth = `${85 * dimensions.length}px`;
  return draw(box, rows.length ? [{ type: "parcoords", dimensions, line, rangefont: { color: "white" } }] : [], {
    margin: { t: 50, r: 45, b: 25, l: 60 },
  });
}

function rangeControl(column) {
  const range = view.ranges.get(column) ?? [-Infinity, Infinity],
    title = element("span", column.name, { title: column.name });
  if (column.labels) {
    const options = ["any", ...column.labels.slice(0, MOST_OPTIONS)].map((text, i) =>
      element("option", text, { value: i - 1, selected: range[0] === i - 1 && range[1] === i - 1 }),
    );
    const onchange = ({ target }) => narrow([[column, target.value < 0 ? null : [+target.value, +target.value]]]);
    return element("label", "", {}, [title, element("select", "", { onchange }, options)]);
  }
  const inputs = ["from", "to"].map((word, end) =>
    element("input", "", {
      type: "number",
      step: "any",
      placeholder: word,
      ariaLabel: `${column.name} ${word}`,
      value: Number.isFinite(range[end]) ? range[end] : "",
      onchange: () =>
        narrow(
          [
            [
              column,
              inputs.every((own) => own.value === "")
                ? null
                : inputs.map((own, j) => (own.value === "" ? (j ? Infinity : -Infinity) : +own.value)),
            ],
          ],
          false,
        ),
    }),
  );
  return element("label", "", {}, [title, ...inputs]);
}

/** Set or clear the ranges of some columns. Controls that are being typed in must not be made anew. */
function narrow(changes, remakesControls = true) {
  for (const [column, range] of changes) {
    if (range) view.ranges.set(column, range);
    else view.ranges.delete(column);
    if (!view.axes.includes(column)) view.axes.push(column);
  }
  if (remakesControls) byId("ranges").replaceChildren(...view.axes.map(rangeControl));
  select();
  drawTable();
  return Promise.all([drawFront(), drawParallel()]);
}

/** Return a dragged range with as many digits as a hand can mean. */
function tidied(column, [a, b]) {
  const [least, greatest] = [Math.min(a, b), Math.max(a, b)];
  if (column.labels) return [Math.ceil(least), Math.floor(greatest)];
  const digits = Math.ceil(Math.log10(Math.max(Math.abs(a), Math.abs(b)) / (greatest - least))) + 3;
  return [least, greatest].map((value) => Number(value.toPrecision(Math.min(Math.max(digits || 3, 3), 17))));
}

// ---- The table

function drawTable() {
  const rows = view.rows.slice(view.page * PAGE, (view.page + 1) * PAGE);
  const header = inTable.map((column) =>
    element(
      "th",
      "",
      {
        ariaSort: column === view.sortedBy ? (view.direction > 0 ? "ascending" : "descending") : null,
        onclick: () => {
          Object.assign(view, { direction: column === view.sortedBy ? -view.direction : 1, sortedBy: column });
          sort();
          drawTable();
        },
      },
      [element("button", column.name, { title: column.name })],
    ),
  );
  const onclick = (row) => () => {
    choose(row);
    byId("design").scrollIntoView({ behavior: "smooth", block: "nearest" });
  };
  const body = rows.map((row) =>
    element(
      "tr",
      "",
      { className: row === view.chosen ? "chosen" : "", onclick: onclick(row) },
      inTable.map((column) => element("td", cell(column, row))),
    ),
  );
  byId("rows").replaceChildren(
    element("thead", "", {}, [element("tr", "", {}, header)]),
    element("tbody", "", {}, body),
  );
  const pages = Math.max(Math.ceil(view.rows.length / PAGE), 1);
  byId("count").textContent =
    `${view.rows.length.toLocaleString("en")} of ${nRows.toLocaleString("en")} rows, page ${view.page + 1} of ${pages.toLocaleString("en")}`;
  byId("previous").disabled = view.page === 0;
  byId("next").disabled = view.page + 1 >= pages;
}

/** Text that a spreadsheet would run as a formula gets an apostrophe. */
const quoted = (text) => `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;

function download() {
  const line = (row) =>
    columns.map((column) => (column.labels ? quoted(cell(column, row)) : cell(column, row, 17))).join(",");
  const text = [columns.map((column) => quoted(column.name)).join(","), ...view.rows.map(line), ""].join("\r\n");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", "", { href, download: "selection.csv" }).click();
}

// ---- Setting up

const options = () => inTable.map((column, i) => element("option", column.name, { value: i }));
for (const [id, column] of [
  ["across", objectives.length > 1 ? objectives[0] : variables[0]],
  ["up", objectives[1] ?? objectives[0]],
]) {
  byId(id).append(...options());
  Object.assign(byId(id), { value: inTable.indexOf(column), onchange: drawFront });
}
byId("more").append(element("option", "…", { value: -1 }), ...options());
byId("more").onchange = ({ target }) => {
  const column = inTable[target.value];
  target.value = -1;
  narrow([[column, view.ranges.get(column)]]);
};
byId("only-front").onchange = () => narrow([]);
byId("reset").onclick = () => narrow(view.axes.map((column) => [column, null]));
byId("download").onclick = download;
for (const [id, step] of [
  ["previous", -1],
  ["next", 1],
]) {
  byId(id).onclick = () => {
    view.page += step;
    drawTable();
  };
}

narrow([]).then(() => {
  byId("front").on("plotly_click", ({ points }) => choose(points[0].customdata));
  byId("front").on("plotly_selected", (event) => {
    // After plotly has finished with its own selection.
    if (event?.range)
      setTimeout(() => narrow(plotted().map((column, j) => [column, tidied(column, event.range["xy"[j]])])));
  });
  document.body.dataset.ready = "true";
  whenSeen(byId("parallel"), async () => {
    byId("parallel").dataset.seen = "true";
    await drawParallel();
    byId("parallel").on("plotly_restyle", ([change]) => {
      const [[path, value]] = Object.entries(change),
        place = path.match(/^dimensions\[(\d+)\]\.constraintrange/);
      if (place)
        setTimeout(() => narrow([[view.axes[place[1]], value?.[0] ? tidied(view.axes[place[1]], value[0]) : null]]));
    });
  });
});
