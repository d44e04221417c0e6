"use strict";
// Names reach the page only through textContent and fillText, so that they stay text.
const $ = id => document.getElementById(id);
const { key, threshold, steps, recordings } = JSON.parse($("data").textContent);
const TIME_BASES = [10, 20, 40], LABELS = 78, MISSING = -128;
const SIDES = { left: "#17458f", right: "#a3231b" };
const SHADES = { undecided: "#d4600f", accepted: "#1c7c45", rejected: "#8a94a0" };
const view = { start: 0, seconds: 20, microvolts: 100 };  // between two traces
let events = [], current = null, unsaved = false;

const bytes = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const two = number => String(Math.floor(number)).padStart(2, "0");
const elapsed = seconds => `${Math.floor(seconds / 3600)}:${two(seconds / 60 % 60)}:${two(seconds % 60)}`;

function element(tag, parent, text = "") {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

function say(text) {
  $("message").textContent = text;
  $("message").hidden = !text;
}

function paper(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function box(pen, colour, ...place) {
  pen.fillStyle = colour;
  pen.fillRect(...place);
}

function write(pen, colour, text, x, y, align = "left") {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

// The verdicts outlast a reload, where the browser allows storage.
function remember() {
  unsaved = true;
  const state = recordings.map(r => [r.free, r.events.map(e => [e.start, e.stop, e.verdict, e.model])]);
  try { localStorage.setItem(key, JSON.stringify(state)); } catch { /* the page still warns before it closes */ }
}

function recall() {
  let state = null;
  try { state = JSON.parse(localStorage.getItem(key)); } catch { /* no storage */ }
  recordings.forEach((recording, number) => {
    const detected = recording.events;
    const [free, kept] = state?.[number] ?? [false, detected.map((e, model) => [e.start, e.stop, "undecided", model])];
    recording.free = free;
    recording.detected = detected;
    recording.events = kept.map(([start, stop, verdict, model]) => ({ start, stop, verdict, model, recording }));
  });
  events = recordings.flatMap(recording => recording.events);
}

const found = event => event.recording.detected[event.model];  // an added event shows the EEG that it was added in
const decided = recording => recording.events.length ? recording.events.every(e => e.verdict !== "undecided") : recording.free;

function drawTimeline(canvas, recording, large) {
  const { pen, width, height } = paper(canvas), points = bytes(recording.timeline), step = width / points.length;
  const top = large ? 7 : 4, bottom = large ? height - 15 : height, x = seconds => seconds / recording.duration * width;
  points.forEach((point, place) => {
    if (!point) return;  // a gap
    box(pen, "#f0f3f6", place * step, top, step + 0.5, bottom - top);
    box(pen, "#1f63a8", place * step, bottom, step + 0.5, -(point - 1) / 254 * (bottom - top));
  });
  box(pen, "#8a94a0", 0, bottom - threshold * (bottom - top), width, 0.5);
  for (const event of recording.events) {
    box(pen, SHADES[event.verdict], x(event.start), 0, Math.max(3, x(event.stop - event.start)), top - 1);
  }
  if (!large) return;
  pen.strokeRect(x(view.start), 0.5, Math.max(2, x(view.seconds)), bottom);
  for (let tick = 0; tick <= 4; tick++) {
    const align = tick === 0 ? "left" : tick === 4 ? "right" : "center";
    write(pen, "#566270", elapsed(recording.duration * tick / 4), width * tick / 4, height - 6, align);
  }
}

const decoded = new Map();  // of the event in view

function samplesOf(excerpt) {
  if (!decoded.has(excerpt)) {
    const stored = new Int8Array(bytes($(`eeg${excerpt.id}`).textContent).buffer);
    decoded.set(excerpt, Float32Array.from(stored, s => s === MISSING ? NaN : excerpt.scale * Math.sinh(s / steps)));
  }
  return decoded.get(excerpt);
}

function drawEeg() {
  const { pen, width, height } = paper($("eeg")), { channels } = current.recording, { excerpts } = found(current);
  const x = seconds => LABELS + (seconds - view.start) / view.seconds * (width - LABELS);
  let place = 0.3;
  const places = channels.map(channel => place += channel.gap ? 1.5 : 1), row = (height - 22) / (place + 0.9);
  box(pen, SHADES[current.verdict] + "18", x(current.start), 0, x(current.stop) - x(current.start), height);
  for (let second = Math.ceil(view.start); second <= view.start + view.seconds; second++) {
    box(pen, "#d5dae0", x(second), 0, 1, height - 18);
    const fits = x(second) + 2 + pen.measureText(elapsed(second)).width <= width;
    if (fits && second % (view.seconds / 10) === 0) write(pen, "#566270", elapsed(second), x(second) + 2, height - 9);
  }
  pen.lineWidth = 0.8;
  for (const excerpt of excerpts) {
    const samples = samplesOf(excerpt), count = samples.length / channels.length;
    const first = Math.max(0, Math.floor((view.start - excerpt.start) * excerpt.rate));
    const stop = Math.min(count, (view.start + view.seconds - excerpt.start) * excerpt.rate + 1);
    channels.forEach((channel, number) => {
      pen.strokeStyle = SIDES[channel.side] ?? "#1c2530";
      pen.beginPath();
      for (let sample = first, down = false; sample < stop; sample++) {
        const value = samples[number * count + sample];  // drawn downwards, so negative is up
        pen[down ? "lineTo" : "moveTo"](x(excerpt.start + sample / excerpt.rate), row * (places[number] + clamp(value / view.microvolts, -3, 3)));
        down = !Number.isNaN(value) && !Number.isNaN(samples[number * count + sample + 1]);
      }
      pen.stroke();
    });
  }
  if (!excerpts.some(e => e.start < view.start + view.seconds && e.start + e.length > view.start)) {
    const why = excerpts.length ? "The page holds no EEG of this stretch." : "The page has no room for this event's EEG. Run detect on fewer recordings.";
    write(pen, "#566270", why, width / 2, height / 2, "center");
  }
  for (const edge of [current.start, current.stop]) box(pen, SHADES[current.verdict], x(edge) - 1, 0, 2, height - 18);
  box(pen, "#fff", 0, 0, LABELS, height);
  box(pen, "#ffffffdd", width - 72, height - 26 - row, 72, row + 6);
  box(pen, "#1c2530", width - 8, height - 23 - row, 2, row);
  write(pen, "#1c2530", `${view.microvolts} µV`, width - 12, height - 23 - row / 2, "right");
  channels.forEach((channel, number) => {
    const named = found(current).channels.includes(channel.name);
    if (named) box(pen, "#fbe3d0", 2, row * places[number] - 8, LABELS - 4, 16);
    write(pen, SIDES[channel.side] ?? "#1c2530", channel.name.slice(0, 11), LABELS - 6, row * places[number], "right");
  });
}

function drawRow(event) {
  event.row.className = event.verdict;
  event.row.setAttribute("aria-current", event === current);
  event.row.replaceChildren();
  element("span", event.row, `${elapsed(event.start)} · ${Math.round(event.stop - event.start)} s`);
  element("span", event.row, event.verdict === "undecided" ? found(event).confidence.toFixed(2) : event.verdict);
}

function drawProgress() {
  const count = verdict => events.filter(event => event.verdict === verdict).length;
  $("progress").textContent = `${count("accepted")} accepted · ${count("rejected")} rejected · ${count("undecided")} undecided`;
}

function draw() {
  const { recording } = current;
  const moment = recording.start && new Date(Date.parse(recording.start) + 1000 * current.start).toISOString();
  const when = moment ? ` (${moment.slice(0, 19).replace("T", " ")})` : "";
  $("title").textContent = `${events.indexOf(current) + 1} of ${events.length} · ${recording.name} · ${elapsed(current.start)}${when} · ${current.verdict}`;
  $("start").value = current.start;
  $("stop").value = current.stop;
  drawRow(current);
  drawProgress();
  drawTimeline($("timeline"), recording, true);
  drawTimeline(recording.canvas, recording, false);
  drawEeg();
}

function look(start) {
  const { excerpts } = found(current), back = start < view.start, last = excerpts.at(-1);
  const shown = excerpts.some(e => e.start < start + view.seconds - 1 && e.start + e.length > start + 1);
  if (!shown && excerpts.length) {  // over the part of a long event that the page does not hold
    const next = back ? excerpts.findLast(e => e.start < start) : excerpts.find(e => e.start > start);
    if (next) start = back ? next.start + next.length - view.seconds : next.start;
  }
  view.start = last ? clamp(start, excerpts[0].start, Math.max(excerpts[0].start, last.start + last.length - view.seconds)) : Math.max(0, start);
}

function select(event) {
  const before = current, { confidence, channels, features, excerpts } = found(current = event);
  if (before) drawRow(before);
  decoded.clear();
  if (excerpts.length) view.microvolts = Number((4 * excerpts[0].scale).toPrecision(1));
  look(view.start = event.start - view.seconds / 4);
  $("evidence").replaceChildren();
  element("b", $("evidence"), `Confidence ${confidence.toFixed(2)}, most in ${channels.slice(0, 4).join(", ") || "no one channel"}. Raised by`);
  for (const [name, share] of features) {
    const percent = Math.round(100 * share);
    element("span", $("evidence"), `${name} ${percent} %`).style.background = `linear-gradient(90deg, #fbe3d0 ${percent}%, #fff 0)`;
  }
  draw();
  event.row.scrollIntoView({ block: "nearest" });
}

function addRow(event, after) {
  event.row = document.createElement("button");
  event.row.onclick = () => select(event);
  after.after(event.row);
  drawRow(event);
}

function move(start, stop) {
  [start, stop] = [start, stop].map(time => Math.round(clamp(time, 0, current.recording.duration) * 100) / 100);
  if (start < stop) Object.assign(current, { start, stop });
  remember();
}

function nudge(edge, seconds) {
  const times = { start: current.start, stop: current.stop };
  times[edge] += seconds;
  move(times.start, times.stop);
  if (current[edge] < view.start || current[edge] > view.start + view.seconds) look(current[edge] - view.seconds / 2);
}

function decide(verdict) {
  current.verdict = verdict;
  remember();
  draw();
  const place = events.indexOf(current);
  const next = [...events.slice(place), ...events].find(event => event.verdict === "undecided");
  if (next) select(next);
}

function add() {
  const { recording, model } = current, start = Math.max(0, Math.round(view.start + view.seconds / 4));
  const event = { start, stop: Math.min(start + view.seconds / 2, recording.duration), verdict: "undecided", model, recording };
  if (event.stop <= start) return;
  recording.events.splice(recording.events.indexOf(current) + 1, 0, event);
  events = recordings.flatMap(each => each.events);
  addRow(event, current.row);
  select(event);
  remember();
}

// "./" keeps a name such as "=1+1.edf" from being a formula in a spreadsheet, and still names the file.
function table() {
  const rows = recordings.filter(decided).flatMap(recording => {
    const name = `"./${recording.name.replaceAll('"', '""')}"`, accepted = recording.events.filter(e => e.verdict === "accepted");
    return accepted.length ? accepted.map(e => `${name},${e.start.toFixed(2)},${e.stop.toFixed(2)}`) : [`${name},,`];
  });
  return ["file,onset,end", ...rows, ""].join("\n");
}

function save() {
  const open = recordings.filter(recording => recording.events.length && !decided(recording)).length;
  const left = `${open} ${open === 1 ? "recording has" : "recordings have"} undecided events`;
  if (!recordings.some(decided)) return say(`Nothing to save yet: decide every event of a recording, or tick one as seizure-free.`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", table()], { type: "text/csv" }));
  link.download = "review.csv";
  link.click();
  unsaved = false;
  say(open ? `Saved review.csv. ${left}, and ${open === 1 ? "is" : "are"} not in it.` : "");
}

const stepTo = by => select(events[clamp(events.indexOf(current) + by, 0, events.length - 1)]);
const magnify = factor => view.microvolts = Number((view.microvolts / factor).toPrecision(2));
const KEYS = {
  a: () => decide("accepted"),
  r: () => decide("rejected"),
  u: () => decide("undecided"),
  n: add,
  t: () => { view.seconds = TIME_BASES[(TIME_BASES.indexOf(view.seconds) + 1) % TIME_BASES.length]; look(view.start); },
  "[": () => nudge("start", -1),
  "]": () => nudge("start", 1),
  ",": () => nudge("stop", -1),
  ".": () => nudge("stop", 1),
  "+": () => magnify(1.4),
  "=": () => magnify(1.4),
  "-": () => magnify(1 / 1.4),
  ArrowUp: () => stepTo(-1),
  ArrowDown: () => stepTo(1),
  ArrowLeft: () => look(view.start - view.seconds / 2),
  ArrowRight: () => look(view.start + view.seconds / 2),
  Home: () => look(current.start - view.seconds / 4),
  End: () => look(current.stop - view.seconds * 0.75),
};

function press(name) {
  if (name === "s") save();
  else if (current && Object.hasOwn(KEYS, name)) { KEYS[name](); draw(); }
  else return false;
  return true;
}

recall();
const inSight = new IntersectionObserver(entries => entries.forEach(({ target, isIntersecting }) => {
  if (isIntersecting) drawTimeline(target.recording.canvas, target.recording, false);
}));
for (const recording of [...recordings.filter(r => r.events.length), ...recordings.filter(r => !r.events.length)]) {
  const item = Object.assign(element("div", $("list")), { recording });
  element("b", item, recording.name);
  element("small", item, ` ${elapsed(recording.duration)}`);
  recording.canvas = Object.assign(element("canvas", item), { width: 1, height: 1 });
  inSight.observe(item);
  for (const event of recording.events) addRow(event, item.lastChild);
  if (!recording.events.length) {
    const label = element("label", item), tick = Object.assign(element("input", label), { type: "checkbox", checked: recording.free });
    label.append(" no event; save it as seizure-free");
    tick.onchange = () => { recording.free = tick.checked; remember(); };
  }
}
for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => press(button.dataset.key);
for (const id of ["start", "stop"]) {
  $(id).onchange = () => { move($("start").valueAsNumber, $("stop").valueAsNumber); draw(); };
}
$("eeg").onclick = click => {
  if (click.offsetX < LABELS) return;
  const time = Math.round(10 * (view.start + (click.offsetX - LABELS) / ($("eeg").clientWidth - LABELS) * view.seconds)) / 10;
  move(...(click.shiftKey ? [current.start, time] : [time, current.stop]));
  draw();
};
$("timeline").onclick = click => {
  const time = click.offsetX / $("timeline").clientWidth * current.recording.duration;
  const distance = event => Math.max(event.start - time, time - event.stop);
  select(current.recording.events.reduce((near, event) => distance(event) < distance(near) ? event : near));
};
addEventListener("keydown", event => {
  const shortcut = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
  if (shortcut || event.target.type === "number") return;
  if (press(event.key.length === 1 ? event.key.toLowerCase() : event.key)) event.preventDefault();
});
addEventListener("resize", () => current && draw());
addEventListener("beforeunload", event => unsaved && event.preventDefault());
if (events.length) select(events.find(event => event.verdict === "undecided") ?? events[0]);
drawProgress();
