// A panel: its heading, and its tabs.

import { call } from "../api.js";
import { columns, facts, h } from "../dom.js";
import { counted, spaced, whole } from "../format.js";
import { warnings } from "../notices.js";
import { tabs } from "../route.js";
import { appendBox } from "./append.js";
import { assetCards } from "./assets.js";
import { backtestCards } from "./backtesting.js";
import { findingsCard } from "./findings.js";
import { modelCards } from "./fitting.js";
import { versionCards } from "./versions.js";

const TABS = new Map([
  ["Rows and findings", (view) => [appendBox(view), findingsCard(view)]],
  ["Assets", assetCards],
  ["Models", modelCards],
  ["Backtests", backtestCards],
  ["Versions", versionCards],
]);

export async function panelView(name, options) {
  const path = `/v1/panels/${name}`;
  const panel = await call({ path });
  const [links, open] = tabs(TABS);
  return [
    h("h1", {}, name),
    h("p", { class: "lead" }, `A panel of ${counted(panel.assets.length, "asset")}, with ${panel.tables.map(spaced).join(", ")}`),
    facts(
      ["First row", panel.start],
      ["Last row", panel.end],
      ["Rows", whole(panel.rows)],
      ["Returns", `${panel.return_type}, in ${spaced(panel.units)}`],
      ["Version", panel.version],
      ["Open findings", panel.open_findings],
    ),
    warnings(panel.warnings),
    links,
    columns(await open({ path, panel, options })),
  ];
}
