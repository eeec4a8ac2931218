// Logging in and out. Each is the whole page, so that no key can dismiss it.

import { call } from "./shared/api.js";
import { Field, Warning } from "./shared/dialog.js";
import { html, useEffect, useRef, useState } from "./shared/dom.js";
import { refresh, usePolled } from "./shared/polling.js";

const RETRY_SECONDS = 1;

export function LogIn() {
  const [trouble, setTrouble] = useState("");
  const form = useRef();
  useEffect(() => {
    document.title = "Log in · lempc";
    form.current.querySelector("input").focus();
  }, []);
  const submit = (event) => {
    event.preventDefault();
    const body = Object.fromEntries(new FormData(event.target));
    call("POST", "session", { body }).then(refresh, (error) => setTrouble(error.message));
  };
  return html`
    <form class="login" ref=${form} onSubmit=${submit}>
      <h1>lempc</h1>
      <${Field} label="Name" name="name" required autocomplete="username" />
      <${Field} label="Password" name="password" type="password" required
        autocomplete="current-password" />
      <div role="alert">${trouble && html`<${Warning}>${trouble}<//>`}</div>
      <button>Log in</button>
    </form>`;
}

/** Only the gateway can end a session, so it is asked until it answers. */
export function LogOut() {
  const { data, error } = usePolled(
    () => call("DELETE", "session", { patience: 8 }),
    RETRY_SECONDS,
  );
  useEffect(() => void (data === null && refresh()), [data]);
  return html`
    <div class="login" role="alert">
      <h1>Logging out</h1>
      ${error && html`
        <${Warning}>${error.message} Leave this page open: you are logged out when it does.<//>`}
    </div>`;
}
