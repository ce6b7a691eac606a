// What follows from the rows of a run. description.py says what they hold; unknown is null.

const hasFix = (row, mover) => row.position_m[mover][0] !== null;
const isDoubted = (row, mover) => hasFix(row, mover) && !row.trusted[mover];
const isAnyDoubted = (row) => row.trusted.some((_, mover) => isDoubted(row, mover));
const spread = (row, mover) => (hasFix(row, mover) ? Math.hypot(...row.std_m[mover]) : null);
const times = (rows) => rows.map((row) => row.time_s);

function miss(row, mover, axis) {
  const truth = row.truth_m?.[mover][axis] ?? null;
  return hasFix(row, mover) && truth !== null ? row.position_m[mover][axis] - truth : null;
}

function distance(row, mover) {
  return miss(row, mover, 0) === null ? null : Math.hypot(...[0, 1, 2].map((axis) => miss(row, mover, axis)));
}

/** Of the known values, or undefined if there are none. */
function quantile(values, share) {
  const known = Float64Array.from(values.filter(Number.isFinite)).sort();
  return known[Math.round(share * (known.length - 1))];
}

/** The unbroken stretches of rows that pass a test. */
function stretches(rows, passes) {
  const found = [];
  rows.forEach((row, n) => {
    if (!passes(row)) return;
    if (n && passes(rows[n - 1])) found.at(-1).push(row);
    else found.push([row]);
  });
  return found;
}

/** Each link's running and overall mean NIS, worst first. `order` is that in which they appeared. */
function rankedLinks(rows) {
  const WINDOW = 10, LIMITS = [0.01, 100], links = new Map();
  const mean = (values) => values.reduce((a, b) => a + b) / values.length;
  rows.forEach((row, n) => Object.entries(row.nis).forEach(([name, nis]) => {
    if (!links.has(name)) links.set(name, { name, order: links.size, values: [], running: Array(rows.length).fill(null) });
    const { values, running } = links.get(name);
    values.push(Math.min(Math.max(nis ?? Infinity, LIMITS[0]), LIMITS[1]));
    running[n] = mean(values.slice(-WINDOW));
  }));
  return [...links.values()].map((link) => ({ ...link, mean: mean(link.values) })).sort((a, b) => b.mean - a.mean);
}
