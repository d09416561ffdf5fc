// Charts. Colours are Okabe and Ito's, which colour-blind readers can tell apart.

import { h } from "./dom.js";

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333"];
const DIVERGING = [[0, "#8c3b00"], [0.15, "#e08a2e"], [0.5, "#f7f7f7"], [0.77, "#8fc3e6"], [0.85, "#2f7fbd"], [1, "#08306b"]];
const pending = new WeakMap();

// Plotly reads tags in labels, so names are escaped.
const plain = (text) => `${text}`.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const axis = (more) => ({ automargin: true, gridcolor: "#edf0f3", zerolinecolor: "#8793a0", ...more });

function chart(label, traces, layout) {
  const element = h("div", { class: "chart", role: "img", "aria-label": label });
  const shared = { height: 340, margin: { l: 10, r: 10, t: 10, b: 10 }, font: { family: "system-ui, sans-serif", color: "#1c2530" } };
  pending.set(element, [traces, { ...shared, ...layout }, { displayModeBar: false, responsive: true }]);
  return element;
}

// A chart can be drawn only once it is on the page and has a width.
export const draw = (root) => Promise.all([...root.querySelectorAll(".chart")].map((one) => Plotly.newPlot(one, ...pending.get(one))));
export const release = (root) => root.querySelectorAll(".chart").forEach((one) => Plotly.purge(one));

// A series is { name, x, y, ahead }; `ahead` continues it, dotted, in a shaded span.
export function lines(label, series, yaxis) {
  const traces = series.flatMap(({ name, x, y, ahead }, index) => {
    const style = { mode: "lines", name: plain(name), legendgroup: `${index}` };
    const line = { color: COLOURS[index % COLOURS.length], width: 1.6, dash: index < COLOURS.length ? "solid" : "dash" };
    return [{ ...style, x, y, line }, ...(ahead ? [{ ...style, ...ahead, line: { ...line, dash: "dot", width: 2 }, showlegend: false }] : [])];
  });
  const span = series[0].ahead?.x;
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: "#eef2f6", line: { width: 0 }, layer: "below" };
  return chart(label, traces, {
    xaxis: axis(),
    yaxis: axis(yaxis),
    showlegend: true,
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    hovermode: "x unified",
    shapes: span ? [{ ...shade, x0: span[0], x1: span.at(-1) }] : [],
    annotations: span ? [{ text: "forecast", x: span.at(-1), xanchor: "right", yref: "paper", y: 1, showarrow: false }] : [],
  });
}

export function heatMap(label, names, matrix) {
  const labels = names.map(plain);
  const ticks = axis({ type: "category", showgrid: false, constrain: "domain", ticks: "" });
  const trace = {
    type: "heatmap",
    x: labels,
    y: labels,
    z: matrix,
    zmin: -1,
    zmax: 1,
    colorscale: DIVERGING,
    colorbar: { thickness: 10, outlinewidth: 0 },
    texttemplate: names.length <= (innerWidth < 600 ? 6 : 12) ? "%{z:.2f}" : undefined,
    hovertemplate: "%{y} and %{x}: %{z:.3f}<extra></extra>",
  };
  return chart(label, [trace], { height: Math.min(480, innerWidth - 80), xaxis: ticks, yaxis: { ...ticks, autorange: "reversed", scaleanchor: "x" } });
}

export function bars(label, pairs) {
  const shares = pairs.map(([, share]) => share);
  const trace = {
    type: "bar",
    orientation: "h",
    y: pairs.map(([name]) => plain(name)),
    x: shares,
    marker: { color: shares.map((share) => COLOURS[+(share < 0)]) },
    hovertemplate: "%{y}: %{x:.2%}<extra></extra>",
  };
  const yaxis = axis({ type: "category", autorange: "reversed", dtick: 1, ticksuffix: " " });
  return chart(label, [trace], { height: 50 + 20 * pairs.length, xaxis: axis({ tickformat: ".1~%" }), yaxis });
}
