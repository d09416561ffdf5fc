// All state is in the address, as #/kind/name?option=value, so that a reload or a shared link shows the same view.

import { h } from "./dom.js";

export function current() {
  const [path, query] = location.hash.slice(2).split("?");
  const [kind, name] = path.split("/");
  return { kind, name, options: new URLSearchParams(query) };
}

export function link(kind, name, options) {
  const query = `${new URLSearchParams(options)}`;
  return `#/${kind ? `${kind}/${name}` : ""}${query && `?${query}`}`;
}

export const linkTo = (kind, name, text = name, options = {}) => h("a", { href: link(kind, name, options) }, text);
export const showAgain = () => dispatchEvent(new Event("hashchange"));

function changed(changes) {
  const { kind, name, options } = current();
  for (const [option, value] of Object.entries(changes)) value == null ? options.delete(option) : options.set(option, value);
  return link(kind, name, options);
}

// A setting that is null leaves the address. The other tabs' links keep up, so that changing tab loses nothing.
export function remember(changes) {
  history.replaceState(null, "", changed(changes));
  for (const tab of document.querySelectorAll("[data-tab]")) tab.href = changed({ tab: tab.dataset.tab });
}

// `views` maps each tab's title to what builds it. Returns the links, and the builder of the tab that is open.
export function tabs(views) {
  const wanted = current().options.get("tab");
  const open = views.has(wanted) ? wanted : [...views.keys()][0];
  const links = [...views.keys()].map((tab) => h("a", { href: changed({ tab }), "data-tab": tab, "aria-current": tab === open && "page" }, tab));
  return [h("nav", { class: "tabs", "aria-label": "Sections" }, links), views.get(open)];
}
