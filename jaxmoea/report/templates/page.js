"use strict";

/** Draw a picture in the page's style, or bring it up to date. */
function draw(element, traces, layout) {
  const axis = (own) => ({ automargin: true, zeroline: false, gridcolor: "#eceff2", exponentformat: "e", ...own });
  const style = {
    margin: { t: 30, r: 12, b: 40, l: 50 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  const options = { responsive: true, displayModeBar: false };
  return Plotly.react(
    element,
    traces,
    { ...style, ...layout, xaxis: axis(layout.xaxis), yaxis: axis(layout.yaxis) },
    options,
  );
}

/** Call a function when an element first comes into view, so that a long page opens quickly. */
function whenSeen(element, action) {
  new IntersectionObserver((entries, observer) => {
    if (entries.some((entry) => entry.isIntersecting)) {
      observer.disconnect();
      action();
    }
  }).observe(element);
}

for (const script of document.querySelectorAll(".plot > script")) {
  const figure = JSON.parse(script.textContent);
  whenSeen(script.parentElement, () => draw(script.parentElement, figure.data, figure.layout));
}
