// The service's names and sentences, as the page shows them.

import { element } from "./dom.js";

const LABELS = new Map([
  ["columns", "Column"],
  ["time_column", "Time column"],
  ["times", "Time column"],
  ["replication_column", "Replication column"],
  ["by", "Compare by"],
  ["pool", "Pool over"],
  ["where", "Keep only rows where"],
  ["time_unit", "Time unit"],
]);

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const title = (name) => capital(name.replaceAll("_", " "));

/** The service marks names with backticks, for readers of code. */
export const plain = (text) =>
  text.replace(/`([^`]+)`/g, (_, code) => {
    const [name, value] = code.split(/=(.*)/s);
    return LABELS.has(name) ? `“${LABELS.get(name)}”${value ? ` ${value}` : ""}` : `“${code}”`;
  });

/** A message that opens with a name, such as a file's, keeps its spelling. */
export const sentence = (text) => plain(/^(a|[a-z]{2,}) /.test(text) ? capital(text) : text);

const NUMBER = /((?<![\w.])-?\d(?:[\d,.]{0,24}\d)?(?:e[+-]?\d+)?%?)/;

/** Text in which no number can break across lines. */
export const unbroken = (text) =>
  text.split(NUMBER).map((part, k) => (k % 2 ? element("span", { class: "number" }, part) : part));
