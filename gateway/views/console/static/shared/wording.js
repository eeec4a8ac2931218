// The gateway's sentences are written for the command line too. This puts them in the page's words.

import { local, seconds } from "./format.js";

const INSTANT = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)/g;
const OPTIONS = [
  [/ ?--force goes ahead anyway, at risk\./g, ""],
  [/ ?`lempc maintenance list` shows the ids\./g, ""],
  [/`lempc maintenance plan --due` proposes a window/g, "Book it in the planner's view"],
  [/Name one with --sheet/g, "Choose one under “Sheet”"],
  [/pass --date-order dmy or mdy/g, "choose under “Dates like 03/04/2027”"],
  [/pass --clock-change earlier or later/g, "choose under “Times in a clock change”"],
  [/pass --skip-unknown to leave it out/g, "leave it out under “Rows with no actuator”"],
  [/pass --encoding/g, "give its “Encoding”"],
  [
    /Pass --column "(\w+)=(.*?)", or --column \w+=/g,
    "Under “Columns”, choose “$2” for $1, or “none”",
  ],
  [/pass --column (\w+)= with no title/g, "choose “none” for $1 under “Columns”"],
  [
    /(?:[Pp]ass )?((?:--column \w+=TITLE ?)+)/g,
    (_, options) => `choose the ${options.match(/\w+(?==)/g).join(" and ")} under “Columns”`,
  ],
  [/pass --force/g, "go ahead anyway"],
  [/--timezone/g, "“Time zone”"],
  [/--until/g, "“Repeat until”"],
  [/--column/g, "“Columns”"],
];

/** Writes each instant in the site's zone. */
export function inSiteZone(text) {
  // Where the clocks change, the offsets are the very point of the message.
  if (text.includes("Give the offset")) return text;
  return text.replace(INSTANT, (instant) => (seconds(instant) ? local(seconds(instant)) : instant));
}

/** Names the dialog's choices in the place of the command's options. */
export function inPageWords(text) {
  return OPTIONS.reduce((told, [option, words]) => told.replace(option, words), inSiteZone(text));
}
