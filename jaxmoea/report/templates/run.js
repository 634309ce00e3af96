"use strict";
// What links the views of a run.

function drawViews() {
  drawDesign();
  drawTable();
  if (byId("parallel").hasChildNodes()) drawParallel();
  return drawFront();
}

function choose(row) {
  view.chosen = row;
  drawViews();
}

/** Set or clear the ranges of some columns. Controls that are being typed in must not be made anew. */
function narrow(changes, remakesControls = true) {
  for (const [column, range] of changes) {
    if (range) view.ranges.set(column, range);
    else view.ranges.delete(column);
    if (!view.axes.includes(column)) view.axes.push(column);
  }
  if (remakesControls) refill(byId("ranges"), view.axes.map(rangeControl));
  if (seed) refill(byId("seed"), [labelControl(seed, run.seeds, "one-seed")]);
  select();
  return drawViews();
}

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
byId("reset").onclick = () => {
  byId("only-front").checked = false;
  narrow(view.axes.map((column) => [column, null]));
};
byId("download").onclick = download;
byId("previous").onclick = () => turnPage(-1);
byId("next").onclick = () => turnPage(1);

narrow([]).then(() => {
  listenToFront();
  keepDrawn(byId("front"), drawFront);
  keepDrawn(byId("parallel"), drawParallel);
  document.body.dataset.ready = "true";
});
