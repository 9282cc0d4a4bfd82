// Making elements. Text goes in as text. The only markup that is parsed is what the server has escaped.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const fromTemplate = (id) => document.getElementById(id).content.cloneNode(true);

export const linkButton = (text, onclick) => element("button", { className: "link", onclick }, text);

/** The nodes of a chart or of text and tables. */
export const markup = (text) => [...new DOMParser().parseFromString(text, "text/html").body.childNodes];

/** Unfold what hides an element, bring it into view, mark it, and put the cursor in it. */
export function reveal(target) {
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  document.querySelectorAll(".shown").forEach((other) => other.classList.remove("shown"));
  target.classList.add("shown");
  target.addEventListener("focusout", () => target.classList.remove("shown"), { once: true });
  target.scrollIntoView({ block: "center" });
  target.querySelector("input, select, textarea")?.focus({ preventScroll: true });
}

/** The first element in `root` that stands for a key of the scenario, or for a part of that key. */
export function findKey(root, key) {
  return [...root.querySelectorAll("[data-key]")].find((each) => `${each.dataset.key}.`.startsWith(`${key}.`));
}
