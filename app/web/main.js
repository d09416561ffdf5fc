// Show the view that the address names, and ask for an API key when the service does.

import { storeKey } from "./api.js";
import { release } from "./charts.js";
import { empty, failure, fill, h } from "./dom.js";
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
  release(main);
  fill(main, empty("Loading…"));
  const content = await view(name, options).catch((error) => [failure(error), h("a", { href: "#/" }, "Back to the start")]);
  if (turn !== latest) return;
  fill(main, content);
  document.title = view === homeView ? "covcast" : `${name} · covcast`;
  if (turn > 1 && !dialog.open) main.focus({ preventScroll: true });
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
