"use strict";
// The picture of the front, and the design that is chosen in it.

const MOST_POINTS = 1500;
const REACH = { mouse: 7, other: 16 }; // How many pixels a click may miss a point by.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const plotted = () => ["across", "up"].map((id) => inTable[byId(id).value]);

/** Return the bounds of a column as lines across the picture. */
function boundLines(column, axis, other) {
  return (entry(run.bounds, column.name) ?? [])
    .filter((value) => value !== null)
    .map((value) => ({
      type: "line",
      line: { color: "#d55e00", width: 1, dash: "dash" },
      [`${axis}0`]: value,
      [`${axis}1`]: value,
      [`${other}ref`]: "paper",
      [`${other}0`]: 0,
      [`${other}1`]: 1,
    }));
}

function axisOf(column) {
  const sense = objectives.includes(column) ? (run.maximize[objectives.indexOf(column)] ? " (max)" : " (min)") : "";
  const lines = (column.name + sense).match(/.{1,44}/gsu) ?? [],
    ticks = column.labels && labelTicks(column);
  return {
    title: { text: lines.map(escaped).join("<br>") },
    type: column.log ? "log" : "linear",
    ...(ticks && { tickvals: ticks.map(([place]) => place), ticktext: ticks.map(([, text]) => escaped(text)) }),
  };
}

function points(rows, marker, more) {
  const at = (column) => rows.map((row) => column.values[row]),
    [across, up] = plotted();
  const bars = (column) =>
    status.values[rows[0]] === FRONT &&
    entry(run.errors, column.name) && {
      array: at(named.get(run.errors[column.name])),
      color: "#0072b270",
      thickness: 1,
      width: 0,
    };
  const errors = { error_x: bars(across), error_y: bars(up) };
  return { x: at(across), y: at(up), customdata: rows, mode: "markers", marker, hoverinfo: "skip", ...errors, ...more };
}

/** Return the front's points. Those of a sweep get a style for each seed, if there are enough styles. */
function frontTraces(rows, name) {
  const hover = (own) => ({
    hoverinfo: "x+y+text",
    hovertext: seed && own.map((row) => `seed ${seed.values[row]}`),
  });
  const seeds = seed ? [...new Set(rows.map((row) => seed.values[row]))].sort((a, b) => b - a) : [];
  if (!seeds.length || seeds.length > run.styles.length)
    return [points(rows, { color: COLORS[FRONT], size: 8 }, { name, ...hover(rows) })];
  return seeds.map((number, i) => {
    const own = rows.filter((row) => seed.values[row] === number);
    const style = run.styles[seeds[0] < run.styles.length ? number : i];
    return points(own, { ...style, size: 8 }, { name: `seed ${number}`, ...hover(own) });
  });
}

function drawFront() {
  const [across, up] = plotted();
  const drawable = view.rows.filter((row) => Number.isFinite(across.values[row] + up.values[row]));
  const traces = [...status.labels.entries()].reverse().flatMap(([kind, label]) => {
    const all = ofKind(drawable, kind),
      rows = thinned(all, MOST_POINTS);
    const name = label + (rows.length < all.length ? ` (${counted(rows.length)} of ${counted(all.length)})` : "");
    if (!rows.length) return [];
    return kind === FRONT ? frontTraces(rows, name) : [points(rows, { color: COLORS[kind], size: 5 }, { name })];
  });
  const ring = { symbol: "circle-open", size: 16, color: "#d55e00", line: { width: 2 } };
  if (view.chosen !== null) traces.push(points([view.chosen], ring, { showlegend: false }));
  return draw(byId("front"), traces, {
    xaxis: axisOf(across),
    yaxis: axisOf(up),
    shapes: [...boundLines(across, "x", "y"), ...boundLines(up, "y", "x")],
    showlegend: true,
    legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "reversed" },
    dragmode: "select",
    selectdirection: "d",
    hovermode: "closest",
  });
}

/** Return the row that a click means: the nearest of the front within reach, or else the nearest of any kind. */
function clickedRow({ clientX, clientY, pointerType }) {
  const { data, layout } = byId("front"),
    box = byId("front").querySelector(".nsewdrag").getBoundingClientRect();
  const share = ({ type, range: [start, end] }, value) =>
    ((type === "log" ? Math.log10(value) : value) - start) / (end - start);
  const near = data
    .filter((trace) => trace.visible !== "legendonly")
    .flatMap(({ x, y, customdata }) =>
      customdata.map((row, i) => ({
        row,
        distance: Math.hypot(
          box.left + box.width * share(layout.xaxis, x[i]) - clientX,
          box.bottom - box.height * share(layout.yaxis, y[i]) - clientY,
        ),
      })),
    )
    .filter(({ distance }) => distance <= (REACH[pointerType] ?? REACH.other))
    .sort((a, b) => a.distance - b.distance);
  return (near.find(({ row }) => status.values[row] === FRONT) ?? near[0])?.row;
}

function listenToFront() {
  byId("front").addEventListener("pointerdown", (down) => {
    const up = ({ clientX, clientY }) => {
      const row = Math.hypot(clientX - down.clientX, clientY - down.clientY) < 8 ? clickedRow(down) : undefined;
      if (row !== undefined) setTimeout(() => choose(row)); // After plotly has finished with the event.
    };
    onpointerup = down.target.matches(".nsewdrag") ? (event) => ((onpointerup = null), up(event)) : null;
    onpointercancel = () => (onpointerup = null);
  });
  byId("front").on("plotly_selected", (event) => {
    if (event?.range)
      setTimeout(() => narrow(plotted().map((column, j) => [column, tidied(column, event.range["xy"[j]])])));
  });
}

function drawDesign() {
  const row = view.chosen,
    line = (column) => element("tr", "", {}, [element("th", column.name), element("td", cell(column, row, 7))]);
  const shown = row === null ? [] : inTable.filter((column) => cell(column, row) !== "");
  byId("design").replaceChildren(...shown.map(line));
  byId("hint").hidden = row !== null;
}
