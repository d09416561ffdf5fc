// Elements are built from text nodes only, so no name from the data can become markup.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const note = (...text) => h("p", { class: "soft" }, text);
export const failure = (error) => h("p", { class: "error", role: "alert" }, error.message);
export const actions = (...children) => h("p", { class: "actions" }, children);
export const button = (text, onclick, more) => h("button", { type: "button", onclick, ...more }, text);
export const quietButton = (text, onclick, more) => button(text, onclick, { class: "quiet", ...more });
export const disclosure = (summary, open, ...content) => h("details", { open }, h("summary", {}, summary), content);
export const columns = (...children) => h("div", { class: "cards" }, children);

export function box(title, wide, ...content) {
  return h("section", { class: wide ? "card wide" : "card", "aria-label": title }, h("h2", {}, title), content);
}

// Each pair is a label and its value.
export function facts(...pairs) {
  return h("dl", { class: "facts" }, pairs.filter(Boolean).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value ?? "–"))));
}
