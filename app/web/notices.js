// Warnings, what an action leaves for the next view to say, and asking before what cannot be undone.

import { failure, fill, h } from "./dom.js";
import { linkTo, showAgain } from "./route.js";

// Given a panel's name, a warning of bad data leads to its findings.
export function warnings(list, panel) {
  const item = ({ code, detail }) =>
    h("li", { "data-detail": detail }, detail, " ", code && h("code", {}, code), panel && code === "suspect_data" && [" ", linkTo("panel", panel, "See the findings")]);
  return list?.length ? h("ul", { class: "warnings", "aria-label": "Warnings" }, list.map(item)) : null;
}

// Several answers behind one view often have the same warning. It is shown where it first applies.
export function hideRepeatedWarnings() {
  const seen = new Set();
  for (const list of document.querySelectorAll("main .warnings:not(.morning *)")) {
    for (const item of list.children) {
      item.hidden = seen.has(item.dataset.detail);
      seen.add(item.dataset.detail);
    }
    list.hidden = [...list.children].every((item) => item.hidden);
  }
}

let outcome = null;
export const leaveOutcome = (text, list) => (outcome = [h("p", { class: "done", role: "status" }, text), warnings(list)]);
export const takeOutcome = () => [outcome, (outcome = null)][0];

// Run a request for a control. On success the view at `next`, or this one again, says what was done.
export async function act(control, place, work, done, next) {
  control.disabled = true;
  try {
    leaveOutcome(done, (await work())?.warnings);
    if (next && next !== location.hash) location.hash = next;
    else showAgain();
  } catch (error) {
    fill(place, failure(error));
    control.disabled = false;
    control.focus();
  }
}

export function confirmed(question, verb) {
  const dialog = document.querySelector("#confirm-dialog");
  dialog.querySelector("#question").textContent = question;
  dialog.querySelector("[value=yes]").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}
