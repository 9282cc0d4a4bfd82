// Calls to the server. Every address is relative, and so carries the token that is in the page's own.

export class Cancelled extends Error {}

const GONE = "The app does not answer. If it was stopped, start it again and open the new address.";

export async function call(method, address, body) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const options = isJson ? { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } } : { body };
  let response, answer;
  try {
    response = await fetch(address, { method, ...options });
    answer = await response.json();
  } catch {
    throw new Error(body instanceof File ? `${body.name}: could not be read or sent. ${GONE}` : GONE);
  }
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** Have a worker carry out an order. Aborting `signal` cancels it there too. */
export async function runJob(order, { signal, progress }) {
  let news = await call("POST", "jobs", order);
  while (news.state === "running" && !signal.aborted) {
    progress(news.share, news.stage || "starting");
    news = await call("GET", `jobs/${news.job}`);
  }
  if (news.state === "running") await call("DELETE", `jobs/${news.job}`);
  if (signal.aborted || news.state === "cancelled") throw new Cancelled();
  if (news.state === "failed") throw new Error(news.answer);
  return news;
}

export const addressOf = (job, name) => `jobs/${job}/${name.split("/").map(encodeURIComponent).join("/")}`;

const SENT_AT_ONCE = 4;

/** Copy files, given as [name, File], to a new folder of the server. Gives its number. */
export async function upload(files, { signal, progress }) {
  const sizes = Object.fromEntries(files.map(([name, file]) => [name, file.size]));
  const { upload } = await call("POST", "uploads", sizes);
  const waiting = [...files];
  async function send() {
    while (waiting.length && !signal.aborted) {
      progress(1 - waiting.length / files.length, "reading the files");
      const [name, file] = waiting.pop();
      await call("PUT", `uploads/${upload}?${new URLSearchParams({ name })}`, file);
    }
  }
  try {
    await Promise.all(Array.from({ length: SENT_AT_ONCE }, send));
    if (signal.aborted) throw new Cancelled();
  } catch (error) {
    waiting.length = 0;
    await call("DELETE", `uploads/${upload}`);
    throw error;
  }
  return upload;
}
