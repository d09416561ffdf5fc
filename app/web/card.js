// A card shows the answers to some requests, with its controls, their warnings, its downloads and their curl lines.

import { call, curl } from "./api.js";
import { draw, release } from "./charts.js";
import { box, disclosure, failure, fill, h, note, quietButton } from "./dom.js";
import { form, keptInAddress, row, values } from "./forms.js";
import { hideRepeatedWarnings, warnings } from "./notices.js";

// A download is { label, name, csv }: the parts of the file's name, and a function that gives its text.
function downloadButton({ label = "Download CSV", name, csv }, place) {
  return quietButton(label, async () => {
    try {
      const href = URL.createObjectURL(new Blob([await csv()], { type: "text/csv" }));
      h("a", { href, download: `${name.join(" ").replace(/[^\w.]+/g, "-")}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    } catch (error) {
      fill(place, failure(error));
    }
  });
}

function footer(requests, downloads = []) {
  const place = h("div");
  const lines = requests.length > 0 && disclosure("As curl", false, h("pre", {}, requests.map(curl).join("\n")));
  return [h("div", { class: "footer" }, downloads.map((one) => downloadButton(one, place)), lines), place];
}

// `load(settings, ask)` gives { content, downloads }. Whatever it asks through `ask` has its warnings shown.
export function card({ title, wide = true, panel, controls = [], load }) {
  const body = h("div", { class: "body" }, note("Loading…"));
  const settings = keptInAddress(form(refresh, controls.length > 0 && row(controls)));
  settings.addEventListener("change", () => settings.reportValidity() && refresh());
  const section = box(title, wide, settings, body);
  let latest = 0;

  async function refresh() {
    const [turn, requests, doubts] = [++latest, [], []];
    async function ask(request, answer = call(request)) {
      requests.push(request);
      doubts.push(...((await answer).warnings ?? []));
      return answer;
    }
    section.ariaBusy = "true";
    const parts = await load(values(settings), ask).then(
      ({ content, downloads }) => [content, footer(requests, downloads)],
      (error) => [failure(error), quietButton("Try again", refresh)],
    );
    if (turn !== latest || !section.isConnected) return;
    release(body);
    fill(body, warnings(doubts, panel), parts);
    hideRepeatedWarnings();
    await draw(body);
    section.ariaBusy = "false";
  }

  section.ariaBusy = "true";
  setTimeout(refresh);
  return section;
}
