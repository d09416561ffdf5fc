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

const titled = (text, more) => axis({ title: { text, font: { size: 12 }, standoff: 8 }, ...more });
const LEGEND = { orientation: "h", y: 1.02, yanchor: "bottom" };
const shaded = (x0, x1, fillcolor) => ({ type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, fillcolor, line: { width: 0 }, layer: "below" });
const dots = (name, x, y, color, size) => ({ mode: "markers", name, x, y, marker: { color, size } });

// A series is { name, x, y, ahead }; `ahead` continues it, dotted, in a shaded span.
export function lines(label, series, unit, yaxis) {
  const traces = series.flatMap(({ name, x, y, ahead }, index) => {
    const style = { mode: "lines", name: plain(name), legendgroup: `${index}` };
    const line = { color: COLOURS[index % COLOURS.length], width: 1.6, dash: index < COLOURS.length ? "solid" : "dash" };
    return [{ ...style, x, y, line }, ...(ahead ? [{ ...style, ...ahead, line: { ...line, dash: "dot", width: 2 }, showlegend: false }] : [])];
  });
  const span = series[0].ahead?.x;
  return chart(label, traces, {
    xaxis: axis(),
    yaxis: titled(unit, yaxis),
    showlegend: true,
    legend: LEGEND,
    hovermode: "x unified",
    shapes: span ? [shaded(span[0], span.at(-1), "#eef2f6")] : [],
    annotations: span ? [{ text: "forecast", x: span.at(-1), xanchor: "right", yref: "paper", y: 1, showarrow: false }] : [],
  });
}

// One series, with a dot on each value for which `isMarked(x)` holds.
export function markedLine(label, x, y, unit, isMarked) {
  const marked = x.flatMap((one, index) => (isMarked(one) ? [index] : []));
  const line = { mode: "lines", name: unit, x, y, connectgaps: false, line: { color: COLOURS[0], width: 1.6 } };
  const doubts = dots("in doubt", marked.map((index) => x[index]), marked.map((index) => y[index]), COLOURS[5], marked.length > 10 ? 5 : 10);
  return chart(label, [line, doubts], { height: 220, xaxis: axis(), yaxis: titled(unit), showlegend: false });
}

// Each day is { date, volatility, outcome, breached }.
export function outcomesInBand(label, days, unit) {
  const of = (some, key, factor = 1) => some.map((day) => (key === "date" ? day.date : factor * day[key]));
  const edge = (factor, more) => ({ mode: "lines", x: of(days, "date"), y: of(days, "volatility", factor), line: { width: 0 }, hoverinfo: "skip", ...more });
  const outcomes = (name, breached, ...style) => {
    const some = days.filter((day) => day.breached === breached);
    return dots(name, of(some, "date"), of(some, "outcome"), ...style);
  };
  const band = [edge(-2, { showlegend: false }), edge(2, { name: "predicted: two volatilities each way", fill: "tonexty", fillcolor: "#cfe4f3" })];
  const traces = [...band, outcomes("realised return", false, COLOURS[0], 5), outcomes("beyond the value at risk", true, COLOURS[5], 10)];
  return chart(label, traces, { xaxis: axis(), yaxis: titled(unit, { hoverformat: ".2f" }), showlegend: true, legend: LEGEND });
}

// Bins that lie below `limit` are coloured apart.
export function histogram(label, { edges, shares }, limit, unit) {
  const x = shares.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2);
  const marker = { color: x.map((middle) => COLOURS[middle < limit ? 5 : 0]) };
  const trace = { type: "bar", x, y: shares.map((share) => 100 * share), marker, hovertemplate: "%{x:,.4~r}: %{y:.2f}% of paths<extra></extra>" };
  const shapes = [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: limit, x1: limit, line: { color: COLOURS[5], dash: "dot" } }];
  const annotations = [{ text: " value at risk", x: limit, xanchor: "left", yref: "paper", y: 1, showarrow: false }];
  return chart(label, [trace], { height: 280, bargap: 0.08, xaxis: titled(unit), yaxis: titled("% of paths"), shapes, annotations });
}

export function heatMap(label, names, matrix) {
  const labels = names.map(plain);
  const ticks = axis({ type: "category", showgrid: false, constrain: "domain", ticks: "", ...(names.length <= 30 && { dtick: 1, tickfont: { size: innerWidth < 600 ? 8 : 12 } }) });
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
  return chart(label, [trace], { height: Math.min(names.length > 12 ? 680 : 440, innerWidth - 60), xaxis: ticks, yaxis: { ...ticks, autorange: "reversed", scaleanchor: "x" } });
}

// The pairs of a name and a value that are largest in size, whichever their sign.
export function largestBars(title, pairs, unit, most = 20) {
  const shown = pairs.toSorted((one, other) => Math.abs(other[1]) - Math.abs(one[1])).slice(0, most);
  const values = shown.sort((one, other) => other[1] - one[1]).map(([, value]) => value);
  const label = pairs.length > most ? `${title}: the ${most} largest of ${pairs.length}` : title;
  const trace = {
    type: "bar",
    orientation: "h",
    y: shown.map(([name]) => plain(name)),
    x: values,
    marker: { color: values.map((value) => COLOURS[+(value < 0)]) },
    hovertemplate: "%{y}: %{x:,.4~r}<extra></extra>",
  };
  const yaxis = axis({ type: "category", autorange: "reversed", dtick: 1, ticksuffix: " " });
  return h("div", {}, h("h3", {}, label), chart(label, [trace], { height: 80 + 22 * shown.length, xaxis: titled(unit), yaxis }));
}
