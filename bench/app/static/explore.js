// Explore: a scenario, the sliders that have been moved from it, and the board for its magnet.

import { element } from "./dom.js";
import { addEditor, leadTo } from "./editor.js";
import { isScenario, onFiles, scenarioText } from "./files.js";
import { Results } from "./results.js";
import { call, runJob } from "./server.js";
import { sliderRows } from "./sliders.js";

export class ExploreView {
  #start = "";
  #moved = {};
  #hasMovedSince = false;
  /** The scenario of a board for the magnet as the sliders have it. None while they have no result. */
  #forBoard = null;
  #computing = Promise.resolve();
  #designedFor = null;

  constructor(view) {
    this.view = view;
    const settings = this.part(".settings");
    const dialog = this.part("dialog");
    this.results = new Results(view, (key) => leadTo(settings, key));
    this.board = new Results(dialog, (key) => {
      const { label, show } = leadTo(settings, key);
      return { label, show: () => (dialog.close(), show()) };
    });
    this.editor = addEditor(settings, (text) => this.#startFromOwn(text));
    this.part(".reset").onclick = () => this.#startFrom(this.#start);
    this.part(".design").onclick = () => this.#design();
    this.part(".close").onclick = () => dialog.close();
    const fail = (error) => this.results.fail(error);
    onFiles(view, (files) => this.#take(files).catch(fail), fail);
    this.#offerScenarios().catch(fail);
  }

  part(selector) {
    return this.view.querySelector(selector);
  }

  async #offerScenarios() {
    const scenarios = await call("GET", "scenarios");
    const select = this.part(".start");
    select.append(...scenarios.map(({ name }) => element("option", {}, name)));
    select.append(element("option", { hidden: true }, "your own scenario"));
    select.onchange = () => {
      const { description, scenario } = scenarios[select.selectedIndex];
      this.part(".description").textContent = description;
      this.#startFrom(scenario);
    };
    select.onchange();
  }

  async #take(files) {
    if (!isScenario(files))
      throw new Error("Explore takes one scenario, a .toml file. Drop measurements under Analyse.");
    this.#startFromOwn(await scenarioText(files));
  }

  #startFromOwn(text) {
    this.part(".start").value = "your own scenario";
    this.part(".description").textContent = "";
    this.#startFrom(text);
  }

  #startFrom(text) {
    this.#start = this.editor.value = text;
    this.#moved = {};
    this.part(".sliders").replaceChildren();
    this.#compute();
  }

  /** While one answer is on its way, further moves wait, and only the last of them is computed. */
  #move(key, value) {
    this.#moved[key] = value;
    this.#hasMovedSince = true;
    if (!this.results.isBusy) this.#compute();
  }

  #compute() {
    this.#computing = this.results.attempt(async (course) => {
      do {
        this.#hasMovedSince = false;
        this.#forBoard = null;
        const order = { view: "explore", task: "explore", scenario: this.#start, sliders: this.#moved };
        try {
          this.#show(await runJob(order, course));
        } catch (error) {
          if (!this.#hasMovedSince || course.signal.aborted) throw error;
        }
      } while (this.#hasMovedSince);
    });
  }

  #show(news) {
    this.#forBoard = news.answer.board_scenario;
    if (document.activeElement !== this.editor) this.editor.value = news.answer.scenario;
    const sliders = this.part(".sliders");
    if (!sliders.children.length) sliders.append(...sliderRows(news.answer.sliders, (...move) => this.#move(...move)));
    this.results.show(news, "Save explore.toml, and run these beside it:");
  }

  /** A design goes on behind the sliders, and is shown again until the magnet changes. */
  async #design() {
    await this.#computing;
    const scenario = this.#forBoard;
    this.part("dialog").showModal();
    if (scenario !== null && scenario === this.#designedFor) return;
    this.#designedFor = scenario;
    this.board.clear();
    this.board.attempt(async (course) => {
      if (scenario === null)
        throw new Error("The sliders have no result yet. Go back, and mend what the message names.");
      course.progress(0, "starting");
      try {
        const news = await runJob({ view: "board", task: "board", scenario }, course);
        this.board.show(news, "Save board.toml, and run this beside it:");
      } catch (error) {
        if (this.#designedFor === scenario) this.#designedFor = null;
        throw error;
      }
    });
  }
}
