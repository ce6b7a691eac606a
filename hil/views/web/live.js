// Plays the epochs that the server holds, at the run's own pace.

const POLL_MS = 150, FRAME_MS = 60, PATIENCE_MS = 5000;
const run = { rig: null, rows: [], warnings: [] };
let cursor = 0, shown = -1, clock = null, paused = false, detail = null;

async function ask(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

function say(text, isTrouble) {
  Object.assign($("state"), { textContent: text, className: isTrouble ? "doubt" : "" });
}

function seek(number) {
  [cursor, clock] = [Math.max(number, 0), null];
}

/** The result may differ from what was played: it can be smoothed, or have a fitted truth. */
function conclude({ failure, rows, summary }) {
  rows.forEach((row, number) => Object.assign(run.rows[number] ?? {}, row));
  reveal("summary", summary.length);
  $("summary").replaceChildren(...summary.map(([label, text]) => element("tr", element("th", label), element("td", text))));
  const count = `after ${run.rows.length} epochs`;
  say(failure ? `failed ${count}: ${failure}` : `ended ${count}`, failure);
  shown = -1;
}

/** Only the server can say that a run is over. Without an answer, it is asked again. */
async function poll() {
  try {
    const isJoining = !run.rig, rig = run.rig ?? (await ask("rig"));
    const news = await ask(`rows?${run.rows.length}`);
    if (isJoining) $("title").textContent = document.title = `radiotrack: ${rig.system}`;
    Object.assign(run, { rig, warnings: news.warnings }).rows.push(...news.rows);
    $("seek").max = Math.max(run.rows.length - 1, 0);
    if (isJoining && !news.finished) seek(news.epochs - 1);
    if (!run.rows.length) showWarnings(run.warnings, Infinity);
    if (news.finished) return conclude(news.outcome);
    say("running");
  } catch {
    say(`reconnecting: no answer since epoch ${run.rows.at(-1)?.epoch ?? 0}`, true);
  }
  setTimeout(poll, POLL_MS);
}

async function draw(number) {
  const row = run.rows[number];
  if (detail?.number !== number) detail = await ask(`detail?${number}`).then((found) => ({ ...found, number }), () => null);
  showRun(run, number, { impulse: detail && impulseChart(detail) });
  showSurfaces(detail?.surfaces ?? []);
  $("warnings").replaceChildren(...row.warnings.map((text) => element("span", text)));
  $("status").textContent = `epoch ${row.epoch}, ${seconds(row.time_s)}`;
}

async function play() {
  const { rows } = run, began = performance.now();
  if (rows[cursor] && !paused) {
    clock ??= rows[cursor].time_s - began / 1e3;
    while (rows[cursor + 1]?.time_s <= clock + began / 1e3) cursor += 1;
    $("seek").value = cursor;
  }
  if (rows[cursor] && shown !== cursor) await draw((shown = cursor));
  // Resting as long as a frame took leaves the processor to the run.
  setTimeout(play, Math.min(Math.max(FRAME_MS, performance.now() - began), 500));
}

$("seek").oninput = () => seek($("seek").valueAsNumber);
$("latest").onclick = () => seek(($("seek").value = run.rows.length - 1));
$("pause").onclick = () => {
  [paused, clock] = [!paused, null];
  $("pause").textContent = paused ? "Play" : "Pause";
};
poll();
play();
