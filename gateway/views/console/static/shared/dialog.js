// The one dialog. Every change is confirmed in it.

import {
  createContext,
  html,
  render,
  useContext,
  useLayoutEffect,
  useRef,
  useState,
} from "./dom.js";
import { refresh } from "./polling.js";
import { Progress, stopQuestions } from "./work.js";

/** A function that puts other values into some fields, and checks again. */
export const TryInstead = createContext();

let opened = 0;

/**
 * `submit` takes the fields' values and the form. It may return a next step, which holds until a
 * field is edited. Otherwise the dialog closes.
 *
 * A step is `{ shown, label, submit, risky }`. A risky step has a button of its own, which Enter
 * never presses. A step with no `submit` only shows something.
 */
export function ask(question) {
  const overlay = document.getElementById("overlay");
  overlay.querySelector("dialog")?.close();
  render(html`<${Dialog} key=${(opened += 1)} ...${question} />`, overlay);
}

export function confirm(title, text, label, submit) {
  ask({ title, fields: html`<p>${text}</p>`, label, submit, isCautious: true });
}

export function complain(error) {
  confirm("That did not work", error.message, "OK", () => {});
}

export function Field({ label, hint, options, value, ...others }) {
  const first = useRef(value).current;
  const option = ([key, text]) => html`
    <option key=${key} value=${key} defaultSelected=${key === first}>${text}</option>`;
  const input = options
    ? html`<select ...${others}>${options.map(option)}</select>`
    : html`<input autocomplete="off" defaultValue=${first} ...${others} />`;
  return html`
    <div class="field">
      <label><span>${label}</span>${input}</label>
      ${hint && html`<small class="quiet">${hint}</small>`}
    </div>`;
}

/** A button that offers other values for some fields. */
export function Instead({ values, children }) {
  const tryInstead = useContext(TryInstead);
  return html`<button type="button" onClick=${() => tryInstead(values)}>${children}</button>`;
}

export const Warning = ({ children }) => html`<p class="trouble">${children}</p>`;

const NO_ANSWER = "It may have been done all the same. Trying again will not do it twice.";

function Dialog({ title, fields, label, submit, isCautious, isWide }) {
  const [dialog, form, close, current] = [useRef(), useRef(), useRef(), useRef()];
  const first = { label, submit };
  const [state, setState] = useState({ step: first });
  const show = (next) => setState((current.current = next));
  const { step, trouble, isBusy } = state;

  useLayoutEffect(() => {
    dialog.current.showModal();
    if (isCautious) close.current.focus();
  }, []);

  async function take(taken) {
    const asked = { step: taken, isBusy: true };
    show(asked);
    const values = Object.fromEntries(new FormData(form.current));
    let outcome;
    try {
      outcome = { step: await taken.submit(values, form.current) };
    } catch (error) {
      // The same step must be tried again: worked out anew, +30min would be added twice.
      outcome =
        error.status === 0 && taken.submit !== submit
          ? { step: taken, trouble: `${error.message} ${NO_ANSWER}` }
          : { step: first, trouble: error.message };
    }
    refresh();
    // An answer about fields that have been edited since must not be acted on.
    if (current.current !== asked) return;
    if (outcome.step?.shown || outcome.trouble) show(outcome);
    else dialog.current?.close();
  }

  function tryInstead(values) {
    for (const [name, value] of Object.entries(values)) form.current.elements[name].value = value;
    form.current.querySelector("#dialog-submit").focus();
    take(first);
  }

  const usual = step.submit && !step.risky ? step : first;
  const onSubmit = (event) => {
    event.preventDefault();
    if (!isBusy) take(usual);
  };
  return html`
    <dialog id="dialog" ref=${dialog} class=${isWide ? "wide" : ""} aria-labelledby="dialog-title"
      onClose=${stopQuestions}>
      <form ref=${form} onSubmit=${onSubmit} onKeyDown=${ignoreHeldKey}
        onClickCapture=${ignoreSecondClick}>
        <h2 id="dialog-title">${title}</h2>
        <${TryInstead.Provider} value=${tryInstead}>
          <div id="dialog-fields" onInput=${() => show({ step: first })}>${fields}</div>
          <div id="dialog-answer" role="status">
            ${trouble && html`<${Warning}>${trouble}<//>`}
            ${step.shown}
            ${isBusy && html`<${Progress} />`}
          </div>
        <//>
        <footer>
          ${step.risky && html`
            <button type="button" id="dialog-risk" class="alarm" aria-disabled=${Boolean(isBusy)}
              onClick=${() => isBusy || take(step)} onKeyDown=${ignoreEnter}>${step.label}</button>
            <small class="quiet">By click or Space. Enter does not.</small>`}
          <span class="spacer quiet">${isBusy && "Working…"}</span>
          <button type="button" ref=${close} onClick=${() => dialog.current.close()}>Close</button>
          <button id="dialog-submit" aria-disabled=${Boolean(isBusy)}>${usual.label}</button>
        </footer>
      </form>
    </dialog>`;
}

// A key that is held down, or the second half of a double click, would take a step that nobody
// has read.

function ignoreHeldKey(event) {
  if (event.repeat) ignoreEnter(event);
}

function ignoreEnter(event) {
  if (event.key === "Enter") event.preventDefault();
}

function ignoreSecondClick(event) {
  if (event.detail < 2 || !event.target.closest("footer")) return;
  event.preventDefault();
  event.stopPropagation();
}
