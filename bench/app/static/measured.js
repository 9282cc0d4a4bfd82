// Analyse and Along the magnet. Both take files, complete a scenario for them, and show what a command makes of them.

import { element, fromTemplate, markup, reveal } from "./dom.js";
import { addEditor, leadTo } from "./editor.js";
import { isScenario, onFiles, scenarioText } from "./files.js";
import { Form } from "./form.js";
import { Results } from "./results.js";
import { Cancelled, addressOf, call, runJob, upload } from "./server.js";

export class MeasuredView {
  /** The number of the server's folder, what is in it, and any further downloads. */
  #opened = null;
  /** The measurements to use, as the command names them. */
  #files = [];
  #known = {};
  #scenario = "";
  #beside = "";
  #previous = "";
  #edits = Promise.resolve(true);

  constructor(view, verb) {
    this.view = view;
    this.verb = verb;
    this.#assemble();
    this.results = new Results(view, (key) => leadTo(this.settings, key));
    this.results.pane.append(fromTemplate("meanwhile"));
    this.form = new Form(
      this.part(".form"),
      (change) => this.#userEdit(change),
      () => this.#run(),
    );
    this.editor = addEditor(this.settings, (scenario) => this.#userEdit({ scenario }));
    onFiles(
      view,
      (files) => this.#take(files),
      (error) => this.results.fail(error),
    );
    const examples = view.querySelectorAll("[data-example]");
    for (const button of examples) button.onclick = () => this.#openExample(button.dataset.example);
    examples[0].click();
  }

  part(selector) {
    return this.view.querySelector(selector);
  }

  #assemble() {
    this.part(".examples").before(fromTemplate("choosers"));
    this.settings = element("div", { className: "settings" }, fromTemplate("measured"));
    this.runButton = element("button", { className: "primary", onclick: () => this.#run() }, this.verb);
    this.toMissing = element("button", { className: "link", onclick: () => reveal(this.form.missing[0]) });
    this.part("aside").append(this.settings, element("div", { className: "actions" }, this.runButton, this.toMissing));
  }

  #job(task, details, course) {
    return runJob({ view: this.view.id, task, upload: this.#opened?.upload, ...details }, course);
  }

  async #take(files) {
    if (!files.length) return this.results.fail(new Error("The folder holds no files."));
    if (!isScenario(files)) return this.#open((course) => upload(files, course));
    try {
      if (!this.#files.length) throw new Error("Drop the measurement first, or together with its scenario.");
      if (await this.#edit({ scenario: await scenarioText(files) })) this.#run();
    } catch (error) {
      this.results.fail(error);
    }
  }

  #openExample(example) {
    this.#open(async () => (await call("POST", "uploads", {})).upload, example);
  }

  #open(makeUpload, example) {
    this.form.release();
    this.results.attempt(async (course) => {
      await this.#edits;
      if (this.#scenario && !this.#opened?.example) this.#previous = this.#scenario;
      this.#forget();
      course.progress(0, "opening");
      const upload = await makeUpload(course);
      const made = example && (await this.#job("example", { upload, example }, course));
      const { answer } = await this.#job("open", { upload }, course);
      const downloads = made ? made.files.map((name) => [name, addressOf(made.job, name)]) : [];
      this.#opened = { upload, example, downloads, ...answer };
      this.#files = answer.whole;
      const inspected = await this.#inspect(answer.sources, course).catch((error) => this.#unread(error));
      answer.scenarios.push(["", inspected.scenario]);
      this.#showSources();
      this.#offer();
      if (!(await this.#startFrom(answer.scenarios[0]))) return;
      if (inspected.error && answer.scenarios.length === 1) throw inspected.error;
      await this.#compute(course, inspected.warnings);
    });
  }

  #forget() {
    if (this.#opened) call("DELETE", `uploads/${this.#opened.upload}`).catch(() => {});
    this.#opened = null;
    this.#files = [];
    this.#scenario = this.#beside = this.editor.value = "";
    this.results.clear();
    this.form.clear();
    for (const place of this.view.querySelectorAll(".sources, .inspected")) place.replaceChildren();
    this.part(".inspection").hidden = this.part(".previous").hidden = true;
    this.#showMissing();
  }

  async #inspect(files, course) {
    for (const place of this.view.querySelectorAll(".inspected")) place.replaceChildren();
    const { answer } = await this.#job("inspect", { files }, course);
    this.#known = answer.known;
    this.part(".inspection").hidden = false;
    for (const place of this.view.querySelectorAll(".inspected")) place.replaceChildren(...markup(answer.inspection));
    return answer;
  }

  /** Keys of a scenario may yet read a file of which `inspect` makes nothing, as by naming a workbook's sheet. */
  #unread(error) {
    if (error instanceof Cancelled) throw error;
    this.#known = {};
    return { scenario: "", warnings: [], error };
  }

  /** The next file may be of the same probe, but that is never assumed. */
  #offer() {
    const offer = this.part(".previous");
    offer.hidden = !this.#previous || Boolean(this.#opened.example);
    offer.firstElementChild.onclick = async () => {
      offer.hidden = true;
      if (await this.#edit({ scenario: this.#previous })) this.#run();
    };
  }

  #showSources() {
    const { sources, scenarios, example } = this.#opened;
    const shown = [];
    if (sources.length === 1) shown.push(element("p", {}, element("strong", {}, sources[0])));
    else shown.push(this.view.id === "along" ? this.#ticks() : this.#oneOrAll());
    if (scenarios.length > 1 && !example) {
      const names = scenarios.map(([name]) => name || "a new one");
      shown.push(pick("Scenario", names, (index) => (this.#outdate(), this.#startFrom(scenarios[index]))));
    }
    this.part(".sources").replaceChildren(...shown);
  }

  #startFrom([beside, scenario]) {
    this.#beside = beside;
    return this.#edit({ scenario });
  }

  #oneOrAll() {
    const { sources, whole } = this.#opened;
    return pick("Show", [`all ${sources.length} files, as a series`, ...sources], (index) => {
      this.#files = index ? [sources[index - 1]] : whole;
      this.results.attempt(async (course) => {
        this.results.clear();
        await this.#inspect(index ? this.#files : sources, course).catch((error) => this.#unread(error));
        if (await this.#edit({})) await this.#compute(course);
      });
    });
  }

  #ticks() {
    const { sources, whole } = this.#opened;
    const boxes = sources.map((value) => element("input", { type: "checkbox", checked: true, value }));
    const summary = element("summary", {}, `All ${sources.length} files`);
    const list = element("div", { className: "ticks" }, ...boxes.map((box) => element("label", {}, box, box.value)));
    list.onchange = () => {
      const ticked = boxes.filter((box) => box.checked).map((box) => box.value);
      this.#files = ticked.length === sources.length ? whole : ticked;
      summary.textContent = `${ticked.length} of ${sources.length} files`;
      this.#outdate();
    };
    return element("details", {}, summary, list);
  }

  /** Edits are made one after another, each to the scenario that the last one left. Gives whether it succeeded. */
  #edit(change) {
    if ("scenario" in change) this.form.release();
    this.#edits = this.#edits.then(async () => {
      this.#scenario = change.scenario ?? this.#scenario;
      try {
        const filled = await call("POST", "form", {
          view: this.view.id,
          known: this.#known,
          ...change,
          scenario: this.#scenario,
        });
        this.#scenario = filled.scenario;
        this.form.show(filled);
        return true;
      } catch (error) {
        this.results.fail(error);
        return false;
      } finally {
        this.editor.value = this.#scenario;
        this.#showMissing();
      }
    });
    return this.#edits;
  }

  #userEdit(change) {
    this.#outdate();
    return this.#edit(change);
  }

  /** No result may stand beside settings that did not give it. */
  #outdate() {
    if (this.results.part(".outcome").hidden && !this.results.isBusy) return;
    this.results.attempt(async () =>
      this.results.say(`The settings have changed. Press ${this.verb} for a new result.`),
    );
  }

  #showMissing() {
    const count = this.form.missing.length;
    this.runButton.disabled = !this.#opened;
    this.toMissing.hidden = !count;
    this.toMissing.textContent = count === 1 ? "1 field is still needed" : `${count} fields are still needed`;
  }

  #run() {
    this.results.attempt(async (course) => {
      // After a change that was refused, the first press only leaves its message standing.
      if (!(await this.#edits)) return void this.#edit({});
      if (this.form.missing.length) reveal(this.form.missing[0]);
      await this.#compute(course);
    });
  }

  async #compute(course, warningsSoFar = []) {
    if (!this.#files.length) throw new Error("No file is chosen.");
    if (this.form.missing.length) {
      const advice = `Fill in the marked fields, which the file does not tell. Then press ${this.verb}.`;
      return this.results.say(advice, warningsSoFar);
    }
    this.results.say("");
    const details = { files: this.#files, scenario: this.#scenario, beside: this.#beside };
    const news = await this.#job(this.view.id, details, course);
    const { example, downloads } = this.#opened;
    const place = example ? "Unpack the example into a folder" : "Go to the folder from which you took the files";
    const scenario = `${this.#beside.replace(/[^/]*$/, "")}${this.view.id}.toml`;
    const saving = this.#scenario.trim() ? `, save the scenario there as ${scenario},` : "";
    this.results.show(news, `${place}${saving} and run:`, downloads);
  }
}

function pick(label, names, onPick) {
  const select = element("select", {}, ...names.map((name) => element("option", {}, name)));
  select.onchange = () => onPick(select.selectedIndex);
  return element("label", { className: "pick" }, label, select);
}
