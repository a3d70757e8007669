// What a symbol's group did meanwhile.

import { link } from "../core/address.js";
import { h } from "../core/dom.js";

/** Such as `its group (Banks) −8.0%`, leading to that group. */
export const contextWords = ({ group, words }) =>
  h("a", { href: link("groups", { name: group }) }, words.replace(/ -(?=[\d,.]+%$)/, " −"));
