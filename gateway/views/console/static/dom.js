// Building the page. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const { style, ...others } = properties;
  const made = Object.assign(document.createElement(tag), others);
  Object.assign(made.style, style);
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export const cell = (className, ...children) => element("td", { className }, ...children);
export const tag = (text, kind = "") => element("span", { className: `tag ${kind}` }, text);
export const action = (label, onclick) => element("button", { className: "operator", onclick }, label);

const shown = new WeakMap();

/** Rebuilds only when `data` has changed, so that a click or a selection is not lost to a refresh. */
export function fill(parent, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(parent) === key) return;
  shown.set(parent, key);
  parent.replaceChildren(...build());
}

export function troubleIn(id) {
  return (error) => Object.assign(byId(id), { hidden: !error, textContent: error ? `Not up to date. ${error.message}` : "" });
}
