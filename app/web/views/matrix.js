// The forecast matrix, as a picture, a table and a download. A wide one is fetched whole only if it is drawn whole.

import { send } from "../api.js";
import { card } from "../card.js";
import { heatMap } from "../charts.js";
import { clusterOrder } from "../cluster.js";
import { h, note } from "../dom.js";
import { figure, fixed, nextPeriods, spaced } from "../format.js";
import { check, count, field, select, text } from "../forms.js";
import { csvCell, numbers, table, words } from "../table.js";
import { exclusions } from "./forecast.js";

const WIDE = 60;
const OF_A_WIDE_BOOK = 20;

async function mostVolatile({ path, point }, ask) {
  const { assets, volatility } = await ask({ path: `${path}/term-structure`, query: point });
  const order = assets.map((_, at) => at).sort((one, other) => volatility[0][other] - volatility[0][one]);
  return order.slice(0, OF_A_WIDE_BOOK).map((at) => assets[at]);
}

// The service's own CSV, whose first cell is made to say what the numbers are.
function wholeMatrix({ path, model }, query, found, meaning) {
  async function csv() {
    const fixedPoint = { ...query, as_of: found.as_of, fit: found.fit, panel_version: found.panel_version };
    const response = await send({ path: `${path}/forecast`, query: fixedPoint }, { Accept: "text/csv" });
    return (await response.text()).replace(/^[^,]*/, csvCell(meaning));
  }
  return { label: "Download the whole covariance matrix", name: [model.name, meaning], csv };
}

export function matrixCards(view) {
  const { path, panel, point, period } = view;
  const wide = panel.assets.length > WIDE;
  return card({
    title: "Covariance matrix",
    panel: panel.name,
    controls: [
      field("Table of", select("show", [["covariance", "covariances"], ["correlation", "correlations"]])),
      field(`Holding period, ${period}s`, count("horizon", 1)),
      field("Only these assets", text("only", { placeholder: "names, joined by commas" }), { class: "grow" }),
      check("Scale to a year", "annualize"),
      wide && check("Draw every asset", "every"),
    ],
    async load({ show, horizon, only, annualize, every }, ask) {
      const named = panel.assets.includes(only) ? [only] : only.split(",").map((name) => name.trim()).filter(Boolean);
      const assets = named.length ? named : wide && !every ? await mostVolatile(view, ask) : [];
      const query = { ...point, ...(horizon > 1 && { horizon }), cumulative: horizon > 1, annualize };
      const found = await ask({ path: `${path}/forecast`, query: { ...query, assets } });
      const order = clusterOrder(found.correlation);
      const [names, arranged] = [order.map((at) => found.assets[at]), (matrix) => order.map((i) => order.map((j) => matrix[i][j]))];
      const span = `for ${nextPeriods(horizon, period)} as of ${found.as_of}`;
      const meaning = `Covariance in ${spaced(found.units)} squared ${span}${annualize ? ", scaled to a year" : ""}`;
      const columns = [words("Asset"), ...names.map((name) => numbers(name, show === "covariance" ? figure : fixed(3)))];
      const content = [
        wide && !named.length && !every && note(`These are the ${OF_A_WIDE_BOOK} most volatile assets. Name others, or draw every one. The download has them all.`),
        exclusions(found),
        h("h3", {}, `Correlations ${span}, with alike assets together`),
        heatMap("Correlations", names, arranged(found.correlation)),
        names.length > WIDE
          ? note(`Name up to ${WIDE} assets to see their numbers as a table.`)
          : [h("h3", {}, show === "covariance" ? meaning : `Correlations ${span}`), table("matrix", "the matrix", columns, arranged(found[show]).map((values, at) => [names[at], ...values]), WIDE)],
      ];
      return { content, downloads: [wholeMatrix(view, query, found, meaning)] };
    },
  });
}
