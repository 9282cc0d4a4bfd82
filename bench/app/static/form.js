// The form of Analyse and of Along the magnet. The server says which fields it has, and what is in them.

import { element, linkButton, markup } from "./dom.js";

export class Form {
  #fields = [];
  #onItsWay = new Map();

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

  /** Before the whole scenario is replaced, so that what is half typed is neither kept nor sent. */
  release() {
    const typedIn = this.root.querySelector("input:focus");
    if (!typedIn) return;
    typedIn.value = typedIn.dataset.agreed;
    typedIn.blur();
  }

  clear() {
    this.#fields = [];
    this.root.replaceChildren();
    this.#draw(null);
  }

  show({ groups, drawing }) {
    const fields = groups.flatMap((group) => group.fields);
    const layoutOf = (some) => JSON.stringify(some.map(({ key, label, choices }) => [key, label, choices]));
    if (layoutOf(fields) !== layoutOf(this.#fields)) this.#build(groups);
    this.#fields = fields;
    this.#fill();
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

  /** `dataset.agreed` is the input's text as the server last gave or got it. */
  async #send(input) {
    if (input.value !== input.dataset.agreed) {
      input.dataset.agreed = input.value;
      const sending = this.change({ typed: { [input.name]: input.value } });
      this.#onItsWay.set(input.name, sending);
      await sending;
      if (this.#onItsWay.get(input.name) === sending) this.#onItsWay.delete(input.name);
    }
    this.#fill();
  }

  /** Every field shows the scenario, but for those that are being typed in or sent. */
  #fill() {
    const inputs = this.#inputs();
    for (const { key, text, absent, is_missing } of this.#fields) {
      const input = inputs.get(key);
      input.placeholder = is_missing ? "needed" : absent;
      input.parentElement.classList.toggle("missing", is_missing);
      if (!input.matches("input:focus") && !this.#onItsWay.has(key)) input.value = input.dataset.agreed = text;
    }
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
    input.name = key;
    input.dataset.agreed ??= "";
    // An input also loses the focus while the form is rebuilt, so it is sent only once that is over.
    input.onblur = () => queueMicrotask(() => input.isConnected && !input.matches(":focus") && this.#send(input));
    if (choices) input.onchange = () => this.#send(input);
    const field = element("label", { className: "field", title: key }, unit ? `${label} / ${unit}` : label, input);
    Object.assign(field.dataset, { key, name: `${group}: ${label}` });
    return field;
  }
}
