// A model: its heading, and its three tabs.

import { call } from "../api.js";
import { empty, facts, failure, h, warnings } from "../dom.js";
import { link } from "../route.js";
import { fitCards, refitControl } from "./fit.js";
import { forecastCards } from "./forecast.js";
import { portfolioCards } from "./portfolio.js";

const TABS = new Map([["Forecast", forecastCards], ["Portfolio", portfolioCards], ["Fit", fitCards]]);

export async function modelView(name, options) {
  const path = `/v1/models/${name}`;
  const model = await call({ path });
  const heading = [h("h1", {}, name), h("p", { class: "lead" }, `${model.spec.model} on `, h("a", { href: link("panel", model.panel) }, model.panel))];
  if (model.status === "fitting") {
    const here = location.hash;
    setTimeout(() => location.hash === here && dispatchEvent(new Event("hashchange")), 2000);
    return [heading, empty("The first fit is under way."), h("progress", { "aria-label": "Progress" })];
  }
  if (!model.fit) return [heading, failure(new Error(model.error?.detail ?? "The fit was cancelled.")), refitControl(path)];

  const [panel, latest] = await Promise.all([call({ path: `/v1/panels/${model.panel}` }), call({ path: `${path}/term-structure` })]);
  const tab = TABS.has(options.get("tab")) ? options.get("tab") : "Forecast";
  const tabs = [...TABS.keys()].map((one) => h("a", { href: link("model", name, { tab: one }), "aria-current": one === tab && "page" }, one));
  const { start, end, number } = model.fit;
  return [
    heading,
    facts({ "As of": latest.as_of, "Estimation period": `${start} to ${end}`, Fit: number, Assets: latest.assets.length, "Risk of": latest.target === "returns" ? "returns" : "trading hours" }),
    warnings(latest.warnings),
    latest.excluded.length > 0 && empty(`Not covered: ${latest.excluded.map((one) => `${one.asset} (${one.reason.replaceAll("_", " ")})`).join(", ")}.`),
    h("nav", { class: "tabs", "aria-label": "Views of the model" }, tabs),
    h("div", { class: "cards" }, TABS.get(tab)({ path, model, panel: { ...panel, assets: latest.assets }, options })),
  ];
}
