// The three views. Each starts, with its example, when it is first opened.

import { ExploreView } from "./explore.js";
import { MeasuredView } from "./measured.js";

const unopened = new Map([
  ["analyse", (view) => new MeasuredView(view, "Analyse")],
  ["explore", (view) => new ExploreView(view)],
  ["along", (view) => new MeasuredView(view, "Reconstruct")],
]);

function showView() {
  const views = [...document.querySelectorAll("main")];
  const chosen = views.find((view) => `#${view.id}` === location.hash) ?? views[0];
  for (const view of views) view.hidden = view !== chosen;
  for (const link of document.querySelectorAll("nav a"))
    link.ariaCurrent = link.hash === `#${chosen.id}` ? "page" : null;
  unopened.get(chosen.id)?.(chosen);
  unopened.delete(chosen.id);
}

// A file that is dropped beside a view would otherwise replace the page.
for (const kind of ["dragover", "drop"]) {
  addEventListener(kind, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", showView);
showView();
