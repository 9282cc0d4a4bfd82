// The scenario as text, and the way from one of its keys to the place where it is set.

import { findKey, fromTemplate, reveal } from "./dom.js";

export function addEditor(settings, onEdit) {
  settings.append(fromTemplate("editor"));
  const text = settings.querySelector("textarea");
  text.onchange = () => onEdit(text.value);
  return text;
}

/** To the key's own field if there is one, and else to the text. */
export function leadTo(settings, key) {
  const name = findKey(settings, key)?.dataset.name;
  return {
    label: name ?? `${key}, in the scenario's text`,
    show: () => reveal(findKey(settings, key) ?? settings.querySelector(".editor")),
  };
}
