"use strict";
// What all pages share. Users' text reaches a page only as textContent, or escaped for plotly.

const byId = (id) => document.getElementById(id);

// A finger on a picture must scroll the page, so plotly never learns of it.
addEventListener("touchstart", (event) => event.target.closest(".plot") && event.stopPropagation(), true);

/** Draw a picture in the page's style, or bring it up to date. */
function draw(element, traces, layout) {
  const axis = (own) => ({ automargin: true, zeroline: false, gridcolor: "#eceff2", exponentformat: "e", ...own });
  const style = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { t: 30, r: 12, b: 40, l: 50 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  const axes = { xaxis: axis(layout.xaxis), yaxis: axis(layout.yaxis) };
  return Plotly.react(element, traces, { ...style, ...layout, ...axes }, { displayModeBar: false });
}

const pictures = new Map(); // By element: the function that draws it.

/** Draw a picture when it first comes into view, so that a long page opens quickly; and again at each new width. */
function keepDrawn(element, drawFn) {
  pictures.set(element, drawFn);
  new IntersectionObserver((entries, observer) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    observer.disconnect();
    new ResizeObserver(() => requestAnimationFrame(drawFn)).observe(element);
  }).observe(element);
}

for (const name of ["beforeprint", "afterprint"]) {
  addEventListener(name, () => {
    document.body.classList.toggle("paper", name === "beforeprint");
    for (const drawFn of pictures.values()) drawFn();
  });
}

for (const script of document.querySelectorAll(".plot > script")) {
  const { data, layout } = JSON.parse(script.textContent),
    element = script.parentElement;
  element.style.height = `${layout.height}px`;
  keepDrawn(element, () => draw(element, data, layout));
}
