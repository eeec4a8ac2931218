// The one dialog. Every change is confirmed in it.

import { byId, element } from "./dom.js";

export function field(label, name, properties = {}, hint = "") {
  const input = properties.options
    ? element("select", { name }, ...properties.options.map(([value, text]) => new Option(text, value)))
    : element("input", { name, autocomplete: "off", ...properties });
  return element("label", {}, label, input, hint && element("small", { className: "quiet" }, hint));
}

/**
 * `submit` takes the fields' values. It may return a next step, `{ shown, label, risky, submit }`,
 * which holds until a field is edited. Otherwise the dialog closes.
 */
export function ask({ title, fields, label, submit, closable = true }) {
  const [dialog, button, answer] = ["dialog", "dialog-submit", "dialog-answer"].map(byId);
  const form = dialog.querySelector("form");
  let step = null;
  const begin = (next) => {
    step = next;
    Object.assign(button, { textContent: next.label, className: next.risky ? "alarm" : "", disabled: false });
    answer.replaceChildren(...(next.shown ?? []));
  };
  const startOver = (...shown) => begin({ label, submit, shown });

  byId("dialog-title").textContent = title;
  byId("dialog-fields").replaceChildren(...fields);
  Object.assign(byId("dialog-close"), { hidden: !closable, onclick: () => dialog.close() });
  dialog.oncancel = (event) => closable || event.preventDefault();
  form.oninput = () => startOver();
  const onsubmit = (form.onsubmit = async (event) => {
    event.preventDefault();
    const asked = step;
    // An answer about fields that have been edited since must not be acted on.
    const isCurrent = () => form.onsubmit === onsubmit && step === asked;
    button.disabled = true;
    answer.append(element("p", { className: "quiet" }, "Working…"));
    try {
      const next = await asked.submit(Object.fromEntries(new FormData(form)));
      if (isCurrent()) next?.submit ? begin(next) : dialog.close();
    } catch (error) {
      if (isCurrent()) startOver(element("p", { className: "trouble" }, error.message));
    }
  });
  startOver();
  if (!dialog.open) dialog.showModal();
}

export function confirm(title, text, label, submit) {
  ask({ title, fields: [element("p", {}, text)], label, submit });
  byId("dialog-close").focus();
}
