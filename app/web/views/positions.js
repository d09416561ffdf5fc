// The positions whose risk is measured. The service reads what is pasted or dropped, and the address keeps the result.

import { call } from "../api.js";
import { actions, box, facts, h } from "../dom.js";
import { counted, moneyFor } from "../format.js";
import { dropZone, field, form, select } from "../forms.js";
import { act } from "../notices.js";
import { AUTOMATIC } from "../reading.js";
import { remember } from "../route.js";

// Returns { positions, currency, net, gross, money }, or null if the address has no positions. `money` formats an amount.
export function bookIn(options) {
  let positions;
  try {
    positions = JSON.parse(options.get("positions"));
  } catch {
    return null;
  }
  const amounts = Object.values(positions ?? {});
  if (!amounts.length || !amounts.every(Number.isFinite)) return null;
  const [net, gross] = [amounts, amounts.map(Math.abs)].map((some) => some.reduce((sum, amount) => sum + amount));
  return { positions, currency: options.get("held_in"), net, gross, money: moneyFor(gross) };
}

export function positionsBox({ panel }, book) {
  const lines = Object.entries(book?.positions ?? {}).map(([asset, amount]) => `${/[",;\s]/.test(asset) ? `"${asset.replaceAll('"', '""')}"` : asset},${amount}`);
  const example = panel.assets.slice(0, 2).map((asset, at) => `${asset},${at ? -250000 : 1000000}`);
  const pasted = h("textarea", { rows: 5, required: true, spellcheck: "false", placeholder: example.join("\n") }, lines.join("\n"));
  const [measure, place, decimal] = [h("button", {}, "Measure the risk"), h("div"), select("decimal", [AUTOMATIC, [".", "point"], [",", "comma"]])];
  function read(file, isAsShown = false) {
    const body = new FormData();
    body.append("file", file);
    async function work() {
      const found = await call({ path: "/v1/positions", query: { decimal: decimal.value }, body });
      if (!found.positions) throw new Error("The file does not give every holding as money in one currency. Give each its amount in one.");
      remember({ positions: JSON.stringify(found.positions), held_in: found.currency ?? (isAsShown ? book.currency : null) });
      return found;
    }
    act(measure, place, work, "The positions were read.");
  }
  const typed = form(
    () => {
      const isAsShown = book && pasted.value === lines.join("\n");
      read(new File([isAsShown ? JSON.stringify(book.positions) : pasted.value], "The pasted text"), isAsShown);
    },
    field("Paste a line for each position: the asset, and the amount of money held. A short position is negative.", pasted, { class: "whole" }),
    actions(measure, field("Decimal mark", decimal)),
  );
  const totals = book && facts(["Held", counted(Object.keys(book.positions).length, "position")], ["Net value", book.money(book.net)], ["Gross value", book.money(book.gross)]);
  return box("Positions", true, h("div", { class: "cards" }, typed, h("div", {}, dropZone("Or drop a file of assets and amounts here.", false, ([file]) => read(file)), totals)), place);
}
