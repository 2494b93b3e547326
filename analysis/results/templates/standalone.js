// This only draws what fadeout computed. Times in DATA are thousandths of a year.
const WIDTH = 380, HEIGHT = 300, LEFT = 46, RIGHT = 12, BOTTOM = 42, LEGEND = 44;
const BLUE = "#0072B2", ORANGE = "#D55E00", GREY = "#666";
const PLAYING_SECONDS = { shortest: 0.8, longest: 3.5 };
const CURVES = { theory: { stroke: "#000" }, simpler: { stroke: GREY, "stroke-dasharray": "7 5" }, rule: { stroke: "#B07800", "stroke-dasharray": "2 4" } };
const byId = (id) => document.getElementById(id);
const sliders = DATA.sliders.map((_, place) => byId(`slider${place}`));
const percent = (share) => `${(100 * share).toFixed(share > 0.99 && share < 1 ? 1 : 0)}%`;
const years = (time) => `${+(time / 1000).toPrecision(2)} years`;
const endOf = (story) => story.times.at(-1);
let played = 0; // introductions that are over
let clock = null; // of the one that is playing
let frame = 0;

function pointAt(first) {
  const across = DATA.sliders[1]?.values.length ?? 1;
  return DATA.points[first * across + (sliders[1]?.valueAsNumber ?? 0)];
}
const point = () => pointAt(sliders[0].valueAsNumber);

function add(svg, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  svg.append(element);
}

function line(svg, points, stroke, more = {}) {
  add(svg, "polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": 2, ...more });
}

function roundTicks(most) {
  const unit = 10 ** Math.floor(Math.log10(most / 4));
  const step = unit * [1, 2, 5, 10].find((factor) => most / (unit * factor) <= 5);
  return Array.from({ length: Math.floor(most / step) + 1 }, (_, place) => +(place * step).toPrecision(6));
}

// Clears the figure, draws its axes, and gives the two scales. Each tick is a value and its text.
function axes(svg, across, up, top = 10) {
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  const floor = HEIGHT - BOTTOM;
  const x = (value) => LEFT + ((value - across.least) / (across.most - across.least)) * (WIDTH - LEFT - RIGHT);
  const y = (value) => floor - (value / up.most) * (floor - top);
  line(svg, [[LEFT, top], [LEFT, floor], [WIDTH - RIGHT, floor]], GREY, { "stroke-width": 1 });
  for (const [value, text] of across.ticks) add(svg, "text", { x: x(value), y: floor + 17, "text-anchor": "middle" }, text);
  for (const [value, text] of up.ticks) add(svg, "text", { x: LEFT - 4, y: y(value) + 4, "text-anchor": "end" }, text);
  add(svg, "text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, across.label);
  add(svg, "text", { transform: `translate(12,${floor / 2}) rotate(-90)`, "text-anchor": "middle" }, up.label);
  return [x, y];
}

function timeAxis(end) {
  const most = Math.max(end, 100);
  return { least: 0, most, ticks: roundTicks(most / 1000).map((year) => [1000 * year, year]), label: "Years since the case arrived" };
}

// Each entry is a label and the look of its line. They are two to a row, above the axes.
function legend(svg, entries) {
  entries.forEach(([label, look], place) => {
    const left = LEFT + 145 * (place % 2), top = 8 + 16 * Math.floor(place / 2);
    add(svg, "line", { x1: left, x2: left + 20, y1: top, y2: top, "stroke-width": 2, ...look });
    add(svg, "text", { x: left + 25, y: top + 4 }, label);
  });
}

// The corners of a story's path, as far as this time.
function corners({ times, infected }, now) {
  const next = times.findIndex((time) => time > now), all = times.map((time, place) => [time, infected[place]]);
  if (next < 1) return all;
  const share = (now - times[next - 1]) / (times[next] - times[next - 1]);
  return [...all.slice(0, next), [now, infected[next - 1] + share * (infected[next] - infected[next - 1])]];
}

function drawPaths(shown) {
  const svg = byId("paths"), most = Math.max(5, ...shown.flatMap((story) => story.infected));
  const up = { most, ticks: roundTicks(most).map((count) => [count, count]), label: "People infected" };
  const [x, y] = axes(svg, timeAxis(1.03 * Math.max(0, ...shown.map(endOf))), up, LEGEND);
  shown.forEach((story, place) => {
    const isLast = place === shown.length - 1, isPlaying = isLast && clock !== null;
    const points = corners(story, isPlaying ? clock : Infinity).map(([time, count]) => [x(time), y(count)]);
    const colour = isPlaying ? "#000" : DATA.colours[story.outcome], [across, height] = points.at(-1);
    line(svg, points, colour, isLast ? {} : { opacity: 0.45, "stroke-width": 1.3 });
    if (story.stopped && !isPlaying) add(svg, "text", { x: across, y: height + 5, fill: colour, "font-size": 16, "font-weight": "bold" }, "→");
  });
  const outcomes = Object.entries(DATA.colours).filter(([outcome]) => point().stories.some((story) => story.outcome === outcome));
  legend(svg, outcomes.map(([outcome, stroke]) => [outcome, { stroke }]));
}

// The cases in an order that puts each just below the one that infected it.
function rows(story) {
  const below = (parent) => story.by.flatMap((by, child) => (Math.max(by, -1) === parent ? [child, ...below(child)] : []));
  return below(-1);
}

function drawTree(story) {
  const svg = byId("tree"), order = story ? rows(story) : [];
  const end = story?.until ?? 0;
  const up = { most: Math.max(order.length, 8) + 0.5, ticks: [], label: "Cases" };
  const [x, y] = axes(svg, timeAxis(end), up);
  const now = Math.min(clock ?? Infinity, end), height = (one) => y(up.most - 0.75 - order.indexOf(one));
  for (const one of order.filter((each) => story.began[each] <= now)) {
    const start = x(story.began[one]), isOver = story.ended[one] >= 0 && story.ended[one] <= now;
    if (story.by[one] >= 0) line(svg, [[start, height(story.by[one])], [start, height(one)]], GREY, { "stroke-width": 1 });
    const look = { "stroke-width": order.length > 20 ? 3.5 : 7, "stroke-linecap": "round" };
    line(svg, [[start, height(one)], [x(isOver ? story.ended[one] : now), height(one)]], isOver ? BLUE : ORANGE, look);
  }
  let text = "No case has come yet.";
  if (story && clock !== null) text = "It is spreading, or not…";
  else if (story) text = story.text + (story.cases > order.length ? ` The first ${order.length} cases are drawn, as they stood after ${years(end)}.` : "");
  byId("story").textContent = text;
}

function drawChance() {
  const svg = byId("chance"), slider = DATA.sliders[0], along = slider.values.map((_, place) => pointAt(place));
  const skip = Math.ceil(along.length / 8), brief = (text) => text.replace(/ (a year|years)$/, "");
  const ticks = slider.values.map((text, place) => [place, brief(text)]).filter(([place]) => place % skip === 0);
  const up = { most: 1, ticks: [0, 0.25, 0.5, 0.75, 1].map((share) => [share, percent(share)]), label: "" };
  const [x, y] = axes(svg, { least: -0.5, most: along.length - 0.5, ticks, label: slider.label }, up, LEGEND);
  line(svg, [[x(sliders[0].valueAsNumber), y(0)], [x(sliders[0].valueAsNumber), y(1)]], GREY, { "stroke-dasharray": "2 3", "stroke-width": 1 });
  const drawn = Object.keys(CURVES).filter((key) => along.every((one) => one[key] != null));
  for (const key of drawn) line(svg, along.map((one, at) => [x(at), y(one[key])]), GREY, CURVES[key]);
  legend(svg, drawn.map((key) => [DATA.curves[key].label, CURVES[key]]));
  byId("curves").textContent = drawn.map((key) => DATA.curves[key].text).join(" ");
  along.forEach(({ agents }, at) => {
    if (agents.estimate == null) return;
    line(svg, [[x(at), y(agents.low)], [x(at), y(agents.high)]], BLUE);
    add(svg, "circle", { cx: x(at), cy: y(agents.estimate), r: 4, fill: BLUE });
  });
}

// The outcomes other than dying out, to follow its count in a sentence.
function others(countOf) {
  const seen = Object.keys(DATA.colours).filter((outcome) => outcome !== "died out" && countOf(outcome));
  return seen.map((outcome) => `; ${countOf(outcome)} ${outcome}`).join("");
}

function answer({ agents, others: counts }) {
  if (agents.estimate == null) return "Here the infection that should be present beforehand does not last.";
  const share = `${percent(agents.estimate)} (95% interval ${percent(agents.low)} to ${percent(agents.high)})`;
  return `${agents.died_out} of ${agents.runs} simulated introductions died out: ${share}${others((outcome) => counts[outcome])}.`;
}

function draw() {
  const { stories, arrows } = point(), over = stories.slice(0, played);
  const countOf = (outcome) => over.filter((story) => story.outcome === outcome).length, gone = countOf("died out");
  const tally = played ? `${gone} of ${played} died out (${percent(gone / played)})${others(countOf)}.` : "None yet.";
  const text = tally + (played === stories.length ? " That is all that this page holds." : "");
  if (byId("tally").textContent !== text) byId("tally").textContent = text;
  byId("arrows").textContent = over.some((story) => story.stopped) ? arrows : "";
  const shown = stories.slice(0, played + (clock === null ? 0 : 1));
  drawPaths(shown);
  drawTree(shown.at(-1));
}

function finish(count) {
  cancelAnimationFrame(frame);
  [played, clock] = [Math.min(count, point().stories.length), null];
  draw();
}

function introduce() {
  if (clock !== null) finish(played + 1);
  if (played === point().stories.length) finish(0);
  const story = point().stories[played];
  if (!story || matchMedia("(prefers-reduced-motion: reduce)").matches) return finish(played + 1);
  const seconds = Math.min(PLAYING_SECONDS.shortest + story.cases / 10, PLAYING_SECONDS.longest);
  const began = performance.now();
  const advance = () => {
    // The first cases have at least half of the time, however long the rest goes on.
    const share = (performance.now() - began) / 1000 / seconds, half = Math.min(story.until, endOf(story) / 2);
    if (share >= 1) return finish(played + 1);
    clock = share < 0.5 ? 2 * share * half : half + (2 * share - 1) * (endOf(story) - half);
    draw();
    frame = requestAnimationFrame(advance);
  };
  advance();
}

function choose() {
  sliders.forEach((slider, place) => {
    const text = DATA.sliders[place].values[slider.valueAsNumber];
    byId(`value${place}`).textContent = text;
    slider.setAttribute("aria-valuetext", text);
  });
  byId("answer").textContent = answer(point());
  byId("theory").textContent = point().in_theory;
  byId("meaning").textContent = point().meaning;
  drawChance();
  finish(0);
}

for (const slider of sliders) slider.addEventListener("input", choose);
byId("one").addEventListener("click", introduce);
byId("all").addEventListener("click", () => finish(Infinity));
byId("reset").addEventListener("click", () => {
  for (const slider of sliders) slider.value = slider.defaultValue;
  choose();
});
// On a phone, what a control changes may be out of sight.
for (const control of [...sliders, byId("one"), byId("all")]) {
  const isSlider = sliders.includes(control), figure = byId(isSlider ? "chance" : "paths");
  control.addEventListener(isSlider ? "input" : "click", () => figure.scrollIntoView({ block: "nearest" }));
}
byId("clear").addEventListener("click", () => finish(0));
choose();
