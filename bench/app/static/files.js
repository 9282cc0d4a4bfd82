// Getting files from the user, as a list of [name, File]. A name includes the folders that were dropped.

const isShown = ([name]) => !name.split("/").some((part) => part.startsWith("."));

async function filesUnder(entry) {
  if (entry.name.startsWith(".")) return [];
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((...ends) => entry.file(...ends))]];
  const reader = entry.createReader();
  const found = [];
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length;) {
    for (const each of some) found.push(...(await filesUnder(each)));
  }
  return found;
}

async function dropped(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const lists = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesUnder(entry) : [[file.name, file]];
  });
  return (await Promise.all(lists)).flat();
}

/** Call `take` with what is dropped anywhere on a view or chosen with its buttons, and `fail` if it is unreadable. */
export function onFiles(view, take, fail) {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  view.addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    view.classList.add("dragging");
  });
  view.addEventListener("dragleave", () => view.classList.remove("dragging"));
  view.addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    view.classList.remove("dragging");
    dropped(event.dataTransfer).then(take, fail);
  });
  for (const input of view.querySelectorAll("input[type=file]")) {
    input.addEventListener("change", () => {
      take([...input.files].map((file) => [file.webkitRelativePath || file.name, file]).filter(isShown));
      input.value = "";
    });
  }
}

const MOST_SCENARIO_BYTES = 2 ** 22;

export const isScenario = (files) => files.length === 1 && /^[^/]*\.toml$/i.test(files[0][0]);

export async function scenarioText([[name, file]]) {
  if (file.size > MOST_SCENARIO_BYTES) throw new Error(`${name}: is too large for a scenario`);
  return file.text();
}
