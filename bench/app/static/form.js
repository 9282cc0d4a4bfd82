// The form of Analyse and of Along the magnet. The server says which fields it has, and what is in them.

import { element, linkButton, markup } from "./dom.js";

export class Form {
  #layout = "";

  /** `change` is called with what the user did, and `submit` when Enter is pressed. */
  constructor(root, change, submit) {
    this.root = root;
    this.change = change;
    root.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !event.target.matches("input")) return;
      this.#send(event.target);
      submit();
    });
  }

  get missing() {
    return [...this.root.querySelectorAll(".missing")];
  }

  clear() {
    this.#layout = "";
    this.root.replaceChildren();
    this.#draw(null);
  }

  show({ groups, drawing }) {
    const layout = JSON.stringify(groups.map(({ fields }) => fields.map(({ key, label, choices }) => [key, label, choices])));
    if (layout !== this.#layout) this.#build(groups);
    this.#layout = layout;
    const inputs = this.#inputs();
    for (const field of groups.flatMap((group) => group.fields)) this.#fill(inputs.get(field.key), field);
    this.#draw(drawing);
  }

  /** In the form, and beside it until there is a result. */
  #draw(drawing) {
    for (const place of this.root.closest("main").querySelectorAll(".drawing")) {
      place.replaceChildren(...markup(drawing ?? ""));
    }
  }

  #inputs() {
    return new Map([...this.root.querySelectorAll("input, select")].map((input) => [input.name, input]));
  }

  #send(input) {
    if (input.value === input.dataset.sent) return;
    input.dataset.sent = input.value;
    this.change({ typed: { [input.name]: input.value } }).then(() => delete input.dataset.sent);
  }

  /** What the user has typed since, and the server has not seen, stays. */
  #fill(input, { text, absent, is_missing }) {
    const isUntouched = input.value === (input.dataset.sent ?? input.dataset.shown ?? "");
    if (isUntouched && (input.dataset.sent === undefined || input.dataset.sent === text)) input.value = text;
    input.dataset.shown = text;
    input.placeholder = is_missing ? "needed" : absent;
    input.parentElement.classList.toggle("missing", is_missing);
  }

  /** The fields that remain are the same elements as before, so that they keep the cursor and what is half typed. */
  #build(groups) {
    const focused = document.activeElement;
    const kept = this.#inputs();
    const wasOpen = new Map([...this.root.children].map((fold) => [fold.firstChild.textContent, fold.open]));
    const folds = [];
    let coils;
    for (const group of groups) {
      const title = group.role === "coil" ? `Coil ${group.title}` : group.title;
      const fields = group.fields.map((field) => this.#field(field, title, kept.get(field.key)));
      const grid = element("div", { className: "fields" }, ...fields);
      if (group.role === "coil") {
        const remove = linkButton("remove", () => this.change({ remove_coil: group.title }));
        coils.append(element("fieldset", { className: "coil" }, element("legend", {}, title, remove), grid));
        continue;
      }
      const note = element("p", { className: "note", hidden: !group.note }, group.note);
      const open = wasOpen.get(title) ?? group.is_open;
      folds.push(element("details", { open }, element("summary", {}, title), note, grid));
      if (group.role === "probe") {
        coils = element("div");
        Object.assign(coils.dataset, { key: "probe.coils", name: "Coils" });
        const add = element("button", { onclick: () => this.change({ add_coil: true }) }, "Add a coil");
        folds.at(-1).append(coils, element("p", {}, add), element("div", { className: "drawing" }));
      }
    }
    const { scrollTop } = this.root.parentElement;
    this.root.replaceChildren(...folds);
    this.root.parentElement.scrollTop = scrollTop;
    if (focused.name) this.#inputs().get(focused.name)?.focus({ preventScroll: true });
  }

  #field({ key, label, unit, absent, choices }, group, kept) {
    let input = kept ?? element("input", { type: "text", autocomplete: "off", spellcheck: false });
    if (choices) {
      const options = choices.map((choice) => element("option", { value: choice }, choice));
      input = element("select", {}, element("option", { value: "" }, absent && `(${absent})`), ...options);
    }
    Object.assign(input, { name: key, onchange: () => this.#send(input) });
    const field = element("label", { className: "field", title: key }, unit ? `${label} / ${unit}` : label, input);
    Object.assign(field.dataset, { key, name: `${group}: ${label}` });
    return field;
  }
}
