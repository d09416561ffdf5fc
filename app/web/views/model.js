// A model: its heading, the date that its answers are for, and its tabs.

import { call } from "../api.js";
import { columns, facts, failure, h, note, quietButton } from "../dom.js";
import { periodOf, scheduleOf } from "../format.js";
import { field, form, row, text } from "../forms.js";
import { warnings } from "../notices.js";
import { linkTo, remember, showAgain, tabs } from "../route.js";
import { fitCards } from "./fit.js";
import { forecastCards } from "./forecast.js";
import { matrixCards } from "./matrix.js";
import { portfolioCards } from "./portfolio.js";
import { riskCards } from "./risk.js";
import { scorecardCards } from "./scorecard.js";
import { settingsCards } from "./settings.js";

const DATED = new Map([["Forecast", forecastCards], ["Matrix", matrixCards], ["Risk", riskCards], ["Portfolio", portfolioCards]]);
const TABS = new Map([...DATED, ["Scorecard", scorecardCards], ["Fit", fitCards], ["Settings", settingsCards]]);

function dateForm(panel, chosen) {
  const type = typeof panel.end === "number" ? "number" : panel.end.length === 10 ? "date" : "text";
  const date = text("as_of", { type, value: chosen ?? panel.end, min: panel.start, max: panel.end, required: true });
  const go = (value) => (remember({ as_of: value }), showAgain());
  const latest = chosen && quietButton("Back to the latest", () => go(null));
  return form(() => go(date.value === `${panel.end}` ? null : date.value), row(field("Forecast as of", date), h("button", { class: "quiet" }, "Show that date"), latest));
}

export async function modelView(name, options) {
  const path = `/v1/models/${name}`;
  const model = await call({ path });
  const panel = await call({ path: `/v1/panels/${model.panel}` });
  const [links, open] = tabs(model.fit ? TABS : new Map([["Settings", settingsCards]]));
  const point = { as_of: options.get("as_of") ?? undefined };
  const [{ fit }, here] = [model, location.hash];
  if (model.status === "fitting") setTimeout(() => location.hash === here && showAgain(), 2000);
  const cards = Promise.resolve(open({ path, model, panel, options, point, period: periodOf(panel) })).catch((error) => h("div", { class: "card wide" }, failure(error)));
  return [
    h("h1", {}, name),
    h("p", { class: "lead" }, `The model ${model.spec.model} on the panel `, linkTo("panel", panel.name)),
    facts(
      ["Last row", panel.end],
      fit && ["Fitted on", `${fit.start} to ${fit.end}`],
      ["Serving", fit ? `Fit ${fit.number}${model.pinned_fit ? ", pinned" : ""}` : "No fit yet"],
      fit?.target === "realized" && ["Forecasts cover", "Trading hours only"],
      ["Next refit", scheduleOf(model, panel)],
      panel.open_findings > 0 && ["Open findings", linkTo("panel", panel.name, `${panel.open_findings} to settle`)],
    ),
    model.error && failure(new Error(`The last attempt to fit failed. ${model.error.detail}`)),
    model.status === "fitting" && note("The first fit is under way. This page will show it."),
    warnings(model.warnings),
    links,
    [...DATED.values()].includes(open) && dateForm(panel, point.as_of),
    columns(await cards),
  ];
}
