// Show the view that the address names, and ask for an API key when the service does.

import { storeKey } from "./api.js";
import { release } from "./charts.js";
import { failure, fill, h, note } from "./dom.js";
import { hideRepeatedWarnings, takeOutcome } from "./notices.js";
import { current } from "./route.js";
import { backtestView } from "./views/backtest.js";
import { homeView } from "./views/home.js";
import { modelView } from "./views/model.js";
import { panelView } from "./views/panel.js";

const VIEWS = new Map([["panel", panelView], ["model", modelView], ["backtest", backtestView]]);
const main = document.querySelector("main");
const dialog = document.querySelector("#key-dialog");
let latest = 0;

async function show() {
  const turn = ++latest;
  const { kind, name, options } = current();
  const view = (/^\w[\w.-]*$/.test(name ?? "") && VIEWS.get(kind)) || homeView;
  const onTab = document.activeElement.matches("[data-tab]");
  const outcome = takeOutcome();
  release(main);
  fill(main, note("Loading…")).ariaBusy = "true";
  const content = await view(name, options).catch((error) => [h("h1", {}, name ?? "covcast"), failure(error), h("a", { href: "#/" }, "Back to the start")]);
  if (turn !== latest) return;
  fill(main, outcome, content).ariaBusy = "false";
  hideRepeatedWarnings();
  document.title = view === homeView ? "covcast" : `${name} · covcast`;
  if (turn > 1 && !dialog.open) ((onTab && main.querySelector("[data-tab][aria-current]")) || main).focus({ preventScroll: true });
  if (!onTab) scrollTo(0, 0);
}

const askForKey = () => dialog.open || dialog.showModal();
document.querySelector("#open-key").addEventListener("click", askForKey);
dialog.addEventListener("close", () => {
  if (dialog.returnValue !== "save") return;
  dialog.returnValue = "";
  storeKey(document.querySelector("#key").value.trim());
  show();
});
addEventListener("key-needed", askForKey);
addEventListener("hashchange", show);
show();
