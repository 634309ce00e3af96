"use strict";
// The table of the selected rows, and their download.

const PAGE = 15;
const nPages = () => Math.max(Math.ceil(view.rows.length / PAGE), 1);

function headerCell(column, place) {
  const onclick = () => {
    Object.assign(view, { direction: column === view.sortedBy ? -view.direction : 1, sortedBy: column });
    sort();
    drawTable();
  };
  const ariaSort = column === view.sortedBy ? (view.direction > 0 ? "ascending" : "descending") : null;
  return element("th", "", { ariaSort, onclick }, [element("button", column.name, { id: `sort-${place}` })]);
}

function tableRow(row) {
  const onclick = () => {
    choose(row);
    byId("design").scrollIntoView({ behavior: "smooth", block: "nearest" });
  };
  const onkeydown = (event) => {
    if (!["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    choose(row);
  };
  const properties = { id: `row-${row}`, tabIndex: 0, className: row === view.chosen ? "chosen" : "" };
  const cells = inTable.map((column) => element("td", cell(column, row)));
  return element("tr", "", { ...properties, onclick, onkeydown }, cells);
}

function drawTable() {
  refill(byId("rows"), [
    element("thead", "", {}, [element("tr", "", {}, inTable.map(headerCell))]),
    element("tbody", "", {}, view.rows.slice(view.page * PAGE, (view.page + 1) * PAGE).map(tableRow)),
  ]);
  byId("count").textContent =
    `${counted(view.rows.length)} of ${counted(allRows.length)} rows, page ${view.page + 1} of ${counted(nPages())}`;
  // A button that is really disabled would lose the focus.
  byId("previous").ariaDisabled = view.page === 0;
  byId("next").ariaDisabled = view.page + 1 === nPages();
}

function turnPage(step) {
  view.page = Math.min(Math.max(view.page + step, 0), nPages() - 1);
  drawTable();
}

/** Text that a spreadsheet would run as a formula gets an apostrophe. A number is no formula. */
function quoted(text) {
  const isFormula = /^\s*[=+\-@]|^[\t\r]/.test(text) && !/^[+-]\d+(\.\d*)?(e[+-]?\d+)?$/.test(text);
  return `"${(isFormula ? "'" : "") + text.replaceAll('"', '""')}"`;
}

/** Return a cell as text that reads back as the same bits, in float32 and in float64. */
function exact(column, row) {
  const value = column.values[row];
  if (Number.isNaN(value)) return "";
  return column.labels ? quoted(column.labels[value]) : Object.is(value, -0) ? "-0.0" : String(value);
}

function download() {
  const line = (row) => columns.map((column) => exact(column, row)).join(",");
  const text = [columns.map((column) => quoted(column.name)).join(","), ...view.rows.map(line), ""].join("\r\n");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", "", { href, download: "selection.csv" }).click();
}
