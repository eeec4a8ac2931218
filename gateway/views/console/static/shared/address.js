// What a reader has chosen is kept in the page's address, so that it can be bookmarked or sent on.

import { useState } from "./dom.js";

/** Returns the address's query, and a function that changes some of it. An empty value goes. */
export function useAddress() {
  const [, setChanged] = useState();
  const query = () => new URLSearchParams(location.search);
  const change = (changes) => {
    const changed = query();
    for (const [key, value] of Object.entries(changes)) {
      if (value) changed.set(key, value);
      else changed.delete(key);
    }
    history.replaceState(null, "", `${location.pathname}?${changed}`.replace(/\?$/, ""));
    setChanged({});
  };
  return [Object.fromEntries(query()), change];
}
