// Plays the epochs that the server holds, at the run's own pace. Names are only ever set as text.

const COLOURS = ["#1f6fb2", "#e07b28", "#2e9a5c", "#c23b4e", "#8460b5", "#8c6239", "#d46fb0", "#17a5b5"];
const INK = "#22262b", FAINT = "#8a929c", DOUBT = "#c23b4e", TICK_MS = 60, HISTORY = 200;
const $ = (id) => document.getElementById(id);
const ask = async (path) => {
  const reply = await fetch(path);
  return reply.ok ? reply.json() : null;
};

const rig = await ask("rig");
const rows = [];
let cursor = 0, shown = -1, clock = null, paused = false, finished = false;

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

/** Show the section that holds an element, once there is anything to put in it. */
function reveal(id, isWanted) {
  if (isWanted) $(id).closest("section").hidden = false;
  return !$(id).closest("section").hidden;
}

function span(values, margin) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [-1, 1];
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const pad = margin * (high - low) || 1;
  return [low - pad, high + pad];
}

function ticks([low, high], count) {
  const rough = (high - low) / count, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => +((first + n) * step).toPrecision(10));
}

/** Clear a canvas and draw its axes. Returns its pen, the map to pixels, and a way to draw lines. */
function chart(canvas, xs, ys, xLabel, yLabel, square = false) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d"), left = 54, wide = width - left - 18, tall = height - 42;
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (square) {
    const perPixel = Math.max((xs[1] - xs[0]) / wide, (ys[1] - ys[0]) / tall);
    const about = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * pixels * perPixel) / 2);
    [xs, ys] = [about(xs, wide), about(ys, tall)];
  }
  const at = (x, y) => [left + (wide * (x - xs[0])) / (xs[1] - xs[0]), 6 + (tall * (ys[1] - y)) / (ys[1] - ys[0])];
  const line = (points, colour, thickness = 1.5) => {
    pen.beginPath();
    points.forEach((point, n) => {
      if (point[1] != null) pen[points[n - 1]?.[1] == null ? "moveTo" : "lineTo"](...at(...point));
    });
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness }).stroke();
  };
  Object.assign(pen, { font: "12px system-ui", fillStyle: INK, textAlign: "center" });
  for (const x of ticks(xs, wide / 70)) {
    line([[x, ys[0]], [x, ys[1]]], "#e6e9ed", 1);
    pen.fillText(x, at(x, 0)[0], tall + 20);
  }
  for (const y of ticks(ys, tall / 35)) {
    line([[xs[0], y], [xs[1], y]], "#e6e9ed", 1);
    pen.fillText(y, left - 18, at(0, y)[1] + 4);
  }
  pen.fillText(xLabel, left + wide / 2, height - 4);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -tall / 2, 11);
  pen.restore();
  pen.beginPath();
  pen.rect(left, 0, wide, tall + 6);
  pen.clip();
  return { pen, at, line, scale: wide / (xs[1] - xs[0]) };
}

function drawRoom(past, row) {
  const places = [
    ...rig.landmarks.map((each) => each.position_m),
    ...rig.regions.flatMap((each) => [each.min_m, each.max_m]),
    ...rows.flatMap((each) => each.position_m),
  ];
  const [xs, ys] = [0, 1].map((axis) => span(places.map((place) => place[axis]), 0.08));
  const { pen, at, line, scale } = chart($("room"), xs, ys, "x (m)", "y (m)", true);
  for (const { min_m: [x0, y0], max_m: [x1, y1] } of rig.regions) {
    line([[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]], "#c5cbd3", 1);
  }
  for (const { name, kind, position_m: [x, y], facing } of rig.landmarks) {
    const angle = Math.atan2(facing[1], facing[0]), half = (kind === "surface" ? 14 : 4) / scale;
    const ends = [-half, half].map((side) => [x - side * Math.sin(angle), y + side * Math.cos(angle)]);
    line(ends, INK, kind === "surface" ? 4 : 8);
    pen.fillText(name, at(x, y)[0], at(x, y)[1] - 18);
  }
  rig.movers.forEach((name, mover) => {
    const own = COLOURS[mover % COLOURS.length], [x, y] = row.position_m[mover];
    const colour = row.trusted[mover] ? own : DOUBT, arm = 3 / scale;
    line(past.map((each) => each.truth_m?.[mover] ?? []), `${FAINT}90`, 4);
    line(past.map((each) => each.position_m[mover]), own);
    for (const [u, v] of past.filter((each) => !each.trusted[mover]).map((each) => each.position_m[mover])) {
      if (u !== null) [arm, -arm].forEach((rise) => line([[u - arm, v - rise], [u + arm, v + rise]], DOUBT, 1.2));
    }
    if (x === null) return;
    const [[a, b], [, d]] = row.covariance_m2[mover], excess = Math.hypot((a - d) / 2, b);
    const radii = [excess, -excess].map((each) => Math.max(3 * scale * Math.sqrt(Math.max((a + d) / 2 + each, 0)), 2));
    pen.beginPath();
    pen.ellipse(...at(x, y), ...radii, -Math.atan2(2 * b, a - d) / 2, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: `${colour}50` }).fill();
    Object.assign(pen, { fillStyle: colour }).fillText(name, at(x, y)[0], at(x, y)[1] - 14);
  });
}

function drawNis(recent) {
  const times = span(recent.map((each) => each.time_s), 0.01);
  const { pen, at, line } = chart($("nis"), times, [-21, 21], "time (s)", "dB");
  const links = [...new Set(recent.flatMap((each) => Object.keys(each.nis)))].sort();
  line(times.map((time) => [time, 0]), INK, 1);
  links.forEach((link, n) => {
    pen.fillStyle = COLOURS[n % COLOURS.length];
    for (const { time_s, nis } of recent.filter((each) => link in each.nis)) {
      const [x, y] = at(time_s, Math.max(-20, Math.min(20, 10 * Math.log10(nis[link] ?? Infinity))));
      pen.fillRect(x - 1, y - 1, 2.5, 2.5);
    }
  });
  const keys = links.map((link, n) => Object.assign(element("span", link), { style: `color: ${COLOURS[n]}` }));
  $("links").replaceChildren(...(links.length > COLOURS.length ? [`${links.length} links`] : keys));
}

/** The rig's own first, and then the latest of each kind about each subject. */
function listAlerts(past, row) {
  const kind = ({ code, subject }) => `${code} ${subject}`;
  const standing = new Set([...rig.alerts, ...row.alerts].map(kind));
  const every = new Map([...rig.alerts, ...past.flatMap((each) => each.alerts)].map((each) => [kind(each), each]));
  const items = [...every].map(([key, { message }]) =>
    Object.assign(element("li", message), { className: standing.has(key) ? "standing" : "" }));
  reveal("alerts", items.length);
  $("alerts").replaceChildren(...items.sort((a, b) => b.className.length - a.className.length));
}

function drawLevels(recent) {
  if (!reveal("levels", recent[0].levels_dbfs.length)) return;
  const times = span(recent.map((each) => each.time_s), 0);
  const lowest = span(recent.flatMap((each) => each.levels_dbfs.flat()), 0.2)[0];
  const { line } = chart($("levels"), times, [Math.min(lowest, -20), 4], "time (s)", "dBFS");
  line(times.map((time) => [time, 0]), COLOURS[3], 1);
  rig.receivers.forEach((_, n) => ["", "70"].forEach((alpha, which) => {
    line(recent.map((each) => [each.time_s, each.levels_dbfs[n]?.[which]]), COLOURS[n % COLOURS.length] + alpha);
  }));
}

function picture(cells, colour) {
  const canvas = Object.assign(element("canvas"), { width: cells[0].length, height: cells.length });
  const pen = canvas.getContext("2d");
  cells.forEach((row, y) => row.forEach((value, x) => {
    if (value !== null) Object.assign(pen, { fillStyle: colour(value) }).fillRect(x, y, 1, 1);
  }));
  return canvas;
}

function drawDetail({ delay_ns = [], snr_db = [], surfaces = [] }) {
  reveal("surfaces", surfaces.length);
  if (!reveal("impulse", delay_ns.length)) return;
  const heights = [-10, Math.max(20, ...snr_db) + 5], xLabel = "delay from the strongest arrival (ns)";
  const { line } = chart($("impulse"), span(delay_ns, 0), heights, xLabel, "dB over noise");
  line(delay_ns.map((delay, n) => [delay, snr_db[n]]), COLOURS[0]);
  const phase = (turns) => `hsl(${210 + 360 * turns} 45% ${58 + 32 * Math.cos(2 * Math.PI * turns)}%)`;
  const power = (db, share = Math.max(1 + db / 30, 0)) => `hsl(${270 - 215 * share} 70% ${18 + 45 * share}%)`;
  $("surfaces").replaceChildren(...surfaces.map(({ name, turns, beams_db }) => {
    const figure = element("figure");
    figure.append(picture(turns, phase), picture(beams_db, power), element("figcaption", name));
    return figure;
  }));
}

async function draw(number) {
  const row = rows[number], past = rows.slice(0, number + 1), place = row.position_m.find(([x]) => x !== null);
  drawDetail((await ask(`detail?${number}`).catch(() => null)) ?? {});
  drawRoom(past, row);
  drawNis(past.slice(-HISTORY));
  drawLevels(past.slice(-HISTORY));
  listAlerts(past, row);
  $("warnings").replaceChildren(...row.warnings.map((text) => element("span", text)));
  const where = place ? `, at (${place.map((value) => value.toFixed(2)).join(", ")}) m` : "";
  $("status").textContent = `epoch ${row.epoch}, ${row.time_s.toFixed(2)} s${where}`;
}

function seek(number) {
  [cursor, clock] = [Math.max(number, 0), null];
}

async function tick() {
  if (!finished) {
    const news = await ask(`rows?${rows.length}`).catch(() => null);
    rows.push(...(news?.rows ?? []));
    finished = news?.finished ?? true;
    $("state").textContent = finished ? `ended after ${rows.length} epochs` : "running";
    $("seek").max = Math.max(rows.length - 1, 0);
  }
  if (rows.length && !paused) {
    clock ??= rows[cursor].time_s - performance.now() / 1e3;
    while (rows[cursor + 1]?.time_s <= clock + performance.now() / 1e3) cursor += 1;
    $("seek").value = cursor;
  }
  if (rows.length && shown !== cursor) await draw((shown = cursor));
  setTimeout(tick, TICK_MS);
}

$("title").textContent = document.title = `radiotrack: ${rig.system}`;
listAlerts([], { alerts: [] });
$("seek").oninput = () => seek($("seek").valueAsNumber);
$("latest").onclick = () => seek(($("seek").value = rows.length - 1));
$("pause").onclick = () => {
  [paused, clock] = [!paused, null];
  $("pause").textContent = paused ? "Play" : "Pause";
};
window.onresize = () => (shown = -1);
tick();
