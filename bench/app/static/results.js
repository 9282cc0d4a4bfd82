// The pane in which every view shows its progress, its messages and its outcome.

import { element, fromTemplate, linkButton, markup } from "./dom.js";
import { Cancelled, addressOf } from "./server.js";

const REPORT = "report.html";
const TABLES = "magnet probe acquisition fit input analysis imperfections stations orbit sensors design calibration";
const KEY = new RegExp(String.raw`\b(?:${TABLES.replaceAll(" ", "|")})(?:\.\w+)+`, "g");
const IN_THE_APP = `
  html { overflow-y: hidden; }
  body { margin-top: 0; }
  h1 { font-size: 1.3rem; margin: .6rem 0; }
  .leads { font-size: 13px; color: #5b6670; }
  .leads button { font: inherit; color: #0072b2; background: none; border: 0;
                  text-decoration: underline; cursor: pointer; }`;

export class Results {
  #running = null;

  /** `leadTo(key)` gives the `label` of the field for a key of the scenario, and a function to `show` it. */
  constructor(parent, leadTo) {
    parent.append(fromTemplate("results"));
    this.pane = parent.lastElementChild;
    this.leadTo = leadTo;
    this.part(".progress button").onclick = () => this.cancel();
    this.part(".count").onclick = () => this.part(".warnings").scrollIntoView({ block: "nearest" });
  }

  part(selector) {
    return this.pane.querySelector(selector);
  }

  get isBusy() {
    return this.#running !== null;
  }

  cancel() {
    this.#running?.abort();
  }

  /** Run `work({signal, progress})` in place of whatever runs, and show how it fails if it does. */
  async attempt(work) {
    this.cancel();
    const own = (this.#running = new AbortController());
    const progress = (share, stage) => this.#running === own && this.#showProgress(share, stage);
    this.pane.ariaBusy = "true";
    try {
      await work({ signal: own.signal, progress });
    } catch (error) {
      if (this.#running === own) error instanceof Cancelled ? this.say("Cancelled.") : this.fail(error);
    } finally {
      if (this.#running === own) {
        this.#running = null;
        this.pane.ariaBusy = "false";
        this.part(".progress").hidden = true;
      }
    }
  }

  #showProgress(share, stage) {
    const bar = this.part("progress");
    share ? (bar.value = share) : bar.removeAttribute("value");
    this.part(".progress span").textContent = `${stage[0].toUpperCase()}${stage.slice(1)}…`;
    this.part(".progress").hidden = false;
    this.part(".outcome").classList.add("stale");
  }

  clear() {
    this.part(".messages").replaceChildren();
    this.part(".outcome").hidden = true;
  }

  /** A message in place of the last. Any outcome below it is no longer that of the settings, and fades. */
  say(text, warnings = []) {
    const messages = text ? [element("p", { className: "message" }, text)] : [];
    this.part(".messages").replaceChildren(...messages, ...warnings.map((each) => this.#warning(each)));
    this.part(".outcome").classList.add("stale");
  }

  fail(error) {
    const keys = error.message.replace(/^.*?: /, "").match(KEY) ?? []; // It starts with the name of a file.
    const message = element("div", { className: "message error" }, error.message, this.#leads("Go to:", keys));
    this.say("");
    this.part(".messages").append(message);
    this.pane.scrollTop = 0;
  }

  /** `more` are further downloads as [name, address], and `where` says where to run the commands. */
  show({ job, files, answer }, where, more = []) {
    const { status, lines = [], warnings, charts = [], tables, commands } = answer;
    this.part(".messages").replaceChildren();
    Object.assign(this.part(".outcome"), { hidden: false, className: "outcome" });
    Object.assign(this.part(".status"), { textContent: status, className: `status ${status}` });
    this.part(".lines").replaceChildren(...lines.map((line) => element("p", {}, line)));
    this.#showWarnings(files.includes(REPORT) ? [] : warnings);
    this.part(".charts").replaceChildren(...charts.flatMap(markup));
    this.part(".tables").hidden = !tables;
    this.part(".tables div").replaceChildren(...markup(tables ?? ""));
    this.#offer([...files.map((name) => [name, addressOf(job, name)]), ...more]);
    this.part(".repeat .note").textContent = where;
    this.part(".repeat pre").textContent = commands.join("\n");
    if (files.includes(REPORT)) this.#showReport(addressOf(job, REPORT), warnings);
  }

  /** Files in subfolders, such as a board's single Gerber layers, are folded away. */
  #offer(downloads) {
    const links = downloads.map(([name, href]) => element("a", { href, download: name.split("/").at(-1) }, name));
    const nested = links.filter((link) => link.textContent.includes("/"));
    this.part(".downloads").replaceChildren("Save:", ...links.filter((link) => !nested.includes(link)));
    this.part(".nested").hidden = !nested.length;
    this.part(".nested p").replaceChildren(...nested);
  }

  /** At its full height, so that the pane alone scrolls, with a way from each warning to its field. */
  #showReport(src, warnings) {
    const frame = element("iframe", { title: "The report", src });
    frame.onload = () => {
      const page = frame.contentDocument;
      const unplaced = new Set(warnings);
      for (const paragraph of page.querySelectorAll(".warning")) {
        const warning = warnings.find(({ text }) => paragraph.textContent.endsWith(text));
        if (warning) paragraph.append(this.#mends(warning));
        unplaced.delete(warning);
      }
      this.#showWarnings([...unplaced]);
      this.#passDragsOn(page);
      page.head.append(element("style", {}, IN_THE_APP));
      const fit = () => (frame.style.height = `${page.documentElement.offsetHeight + 2}px`);
      new ResizeObserver(fit).observe(page.body);
      // A link may unfold its target, which is then in reach only once the frame has grown.
      frame.contentWindow.onhashchange = () => {
        fit();
        page.querySelector(":target")?.scrollIntoView();
      };
    };
    this.part("iframe").replaceWith(frame);
  }

  /** Files that are dropped on the report are meant for the view around it. */
  #passDragsOn(page) {
    for (const kind of ["dragover", "dragleave", "drop"]) {
      page.addEventListener(kind, (event) => {
        const own = new DragEvent(kind, { bubbles: true, cancelable: true, dataTransfer: event.dataTransfer });
        if (!this.pane.dispatchEvent(own)) event.preventDefault();
      });
    }
  }

  /** They stand under the charts, which would otherwise jump as warnings come and go. */
  #showWarnings(warnings) {
    const { length } = warnings;
    Object.assign(this.part(".count"), {
      hidden: !length,
      textContent: length === 1 ? "1 warning" : `${length} warnings`,
    });
    this.part(".warnings").replaceChildren(...warnings.map((each) => this.#warning(each)));
  }

  #warning(warning) {
    return element("div", { className: "warning" }, warning.text, this.#mends(warning));
  }

  #mends({ keys }) {
    return keys.length
      ? this.#leads("Check:", keys)
      : element("div", { className: "leads" }, "No field here mends this.");
  }

  #leads(opening, keys) {
    const leads = new Map(keys.map(this.leadTo).map(({ label, show }) => [label, show]));
    const buttons = [...leads].map(([label, show]) => linkButton(label, show));
    return element("div", { className: "leads", hidden: !keys.length }, opening, ...buttons);
  }
}
