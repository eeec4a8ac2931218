// The means to build the page. Text only ever goes in as text, never as markup, and a redraw keeps
// each element, so that no click, focus or selection is lost to it.

export const { createContext, render } = preact;
export const { useContext, useEffect, useLayoutEffect, useMemo, useRef, useState } = preactHooks;
export const html = htm.bind(preact.h);

export const Tag = ({ kind = "", children }) => html`<span class="tag ${kind}">${children}</span>`;

/** One that is `off` keeps its place and the focus, which a disabled button would lose. */
export function Button({ off = false, onClick, children, ...others }) {
  const click = off ? undefined : onClick;
  return html`
    <button type="button" aria-disabled=${off} onClick=${click} ...${others}>${children}</button>`;
}

/** A button that changes something. A viewer is not shown it. */
export const Action = (properties) => html`<${Button} class="operator" ...${properties} />`;

export function Trouble({ error }) {
  return error && html`<p class="trouble" role="status">Not up to date. ${error.message}</p>`;
}

/** A search box. It reports what was typed after a pause, and not at every key. */
export function Search({ label, value, onSearch }) {
  const pause = useRef();
  const typed = ({ target }) => {
    clearTimeout(pause.current);
    pause.current = setTimeout(() => onSearch(target.value.trim()), 250);
  };
  const first = useRef(value).current;
  return html`
    <input type="search" aria-label=${label} placeholder=${label} maxlength="200"
      defaultValue=${first} onInput=${typed} />`;
}
