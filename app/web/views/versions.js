// A panel's versions, going back to one, and deleting the panel.

import { call, everything } from "../api.js";
import { card } from "../card.js";
import { actions, box, button, h, note, quietButton } from "../dom.js";
import { moment } from "../format.js";
import { act, confirmed } from "../notices.js";
import { numbers, prose, table, words } from "../table.js";

export function deleteBox(what, path, explanation, next) {
  const place = h("div");
  async function remove({ target }) {
    if (await confirmed(`Delete ${what}? This cannot be undone.`, "Delete")) act(target, place, () => call({ path, method: "DELETE" }), `Deleted ${what}.`, next);
  }
  return box("Delete", true, note(explanation), actions(button(`Delete ${what}`, remove, { class: "danger" })), place);
}

function versionsCard({ path, panel }) {
  const place = h("div");
  const revertButton = (version) =>
    quietButton(`Go back to version ${version}`, async ({ target }) => {
      if (!(await confirmed(`Make a new version that equals version ${version}? Nothing is erased.`, "Go back"))) return;
      act(target, place, () => call({ path: `${path}/revert`, body: { version } }), `The panel now equals version ${version}.`);
    });
  return card({
    title: "Versions",
    async load(_, ask) {
      const request = { path: `${path}/versions` };
      const rows = (await ask(request, everything(request.path, { limit: 500 }))).map((one) => [one.version, one.created_at, one.change, one.version]);
      const columns = [numbers("Version"), words("Made", moment), prose("Change"), words("Undo", (version) => (version === panel.version ? "current" : revertButton(version)))];
      return { content: [place, table("versions", "the versions", columns, rows)] };
    },
  });
}

export function versionCards(view) {
  const explanation = "This removes the panel with all its versions. Delete its models first, on their Settings tabs.";
  return [versionsCard(view), deleteBox(`the panel ${view.panel.name}`, view.path, explanation, "#/")];
}
