// What clicking and dragging on the drawing do.

import { gridTurnDeg, markShape, pan, pointAt, whatIsAt, zoom } from "./canvas.js";
import { $ } from "./dom.js";
import * as model from "./model.js";
import { edit, newId, set, state } from "./store.js";

const DRAG_PX = 5;
const corners = ([[x0, y0], [x1, y1]]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];
const append = (kind) => (mark) => model.correct((marks) => (marks[kind] ??= []).push(mark));
const eraserWidth = () => Math.min(Math.max($("erase-width").valueAsNumber || 1, 1), 1000);

// A tool has `click`, or takes two points: `shape` makes a mark of `kind` from them, and `finish` uses it.
const line = (kind, finish = append(kind)) => ({ kind, shape: (points) => ({ points }), finish });
const box = (kind, finish = append(kind)) => ({ kind, shape: (points) => ({ points: corners(points) }), finish });
const ENDS = "Click both ends, or drag. Shift keeps it straight.";

export const TOOLS = {
  select: {
    label: "Select", key: "v", group: "Devices", click: select,
    hint: "Click a device or a correction. Drag a device to move it, or the drawing to pan. Scroll to zoom.",
  },
  device: {
    label: "Place device", key: "d", click: placeDevice,
    hint: "Choose or type a name on the right, then click where the device is.",
  },
  assign: {
    label: "Assign", key: "h", ...box("assign_areas", assignWithin), click: assignAt,
    hint: "Choose an air handler on the right, then click its VAVs or drag a box round them.",
  },
  wall: { label: "Wall", key: "w", group: "Corrections", ...line("walls"), hint: `Draw a missing wall. ${ENDS}` },
  window: { label: "Window", key: "g", ...line("windows"), hint: `Mark glazing in an outer wall. ${ENDS}` },
  erase: {
    label: "Erase line", key: "e", ...line("erase_strokes"), shape: (points) => ({ points, width_px: eraserWidth() }),
    hint: `Erase along a line that is not a wall. ${ENDS}`,
  },
  clear: { label: "Erase area", key: "a", ...box("erase_areas"), hint: "Erase all walls in a box. Click two corners, or drag." },
  outdoor: { label: "Outdoor", key: "o", click: append("outdoor"), hint: "Click in an enclosed space that is open air, such as a courtyard." },
  indoor: { label: "Indoor", key: "i", click: append("indoor"), hint: "Click in an enclosed space that was wrongly taken for open air." },
  scale: {
    label: "Scale", key: "s", ...line("scale", askLength),
    hint: "Click both ends of a known length, then type that length on the right.",
  },
  north: { label: "North", key: "n", group: "Site", ...line("north", setNorth), hint: "Click the tail of a north arrow, then its tip." },
};

export function usable(name) {
  return Boolean(model.currentSheet().url) || ["select", "device", "assign"].includes(name);
}

export function chooseTool(tool) {
  if (tool === "device" && !$("next-name").value) offer(model.waiting().find(model.inZone));
  if (tool === "erase" && !$("erase-width").value) $("erase-width").value = Math.ceil(0.6 / (model.metresPerPixel() ?? 0.05));
  if (usable(tool)) set({ tool, clicks: [], selected: null, notice: null });
}

// Makes `device` the next one to be placed.
export function offer(device) {
  $("next-name").value = device?.name ?? "";
  if (device) $("next-type").value = device.type;
  if (device?.air_handler) $("next-handler").value = device.air_handler;
}

function select(_, { id, kind, index }) {
  set({ selected: id ? { id: Number(id) } : kind ? { kind, index: Number(index) } : null, notice: null });
}

function placeAt(point) {
  const { floor, room } = whatIsAt(point) ?? {};
  const drawn = model.currentSheet().url;
  if (drawn ? floor : room) return { room, place: drawn ? { floor, at: point } : { room } };
  set({ notice: "That point is outside the building. If it should be inside, draw the missing wall first." });
  return {};
}

function unusedName(stem) {
  const taken = new Set(state.draft.devices.map((device) => device.name));
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem}-${count}`;
  return name;
}

function placeDevice(point) {
  const { room, place } = placeAt(point);
  if (!place) return;
  const type = $("next-type").value;
  const name = $("next-name").value.trim() || unusedName(`${state.kinds[type].prefix}-${room ?? 1}`);
  const queue = model.waiting().filter(model.inZone);
  const position = queue.findIndex((device) => device.name === name);
  if (position < 0 && model.refuseName(name)) return;
  const handler = $("next-handler").value;
  offer(queue[position + 1] ?? queue.find((device) => device.name !== name));
  edit((draft) => {
    let device = draft.devices.find((listed) => listed.name === name);
    if (!device) draft.devices.push((device = { id: newId(), name }));
    if (handler) device.air_handler = handler;
    model.setType(device, type);
    model.setPlace(device, place);
  });
}

function assign(chosen) {
  const ids = model.placements().filter((each) => each.sheet === state.sheet && each.at && chosen(each)).map(({ device }) => device.id);
  edit((draft) => {
    for (const device of draft.devices) {
      if (model.isAirTerminal(device) && ids.includes(device.id)) device.air_handler = $("next-handler").value || undefined;
    }
  });
}

function assignAt(point, { id }) {
  const room = whatIsAt(point)?.room;
  assign(({ device, at }) => (id ? device.id === Number(id) : room && whatIsAt(at)?.room === room));
}

function assignWithin({ points: [first, , last] }) {
  assign(({ at }) => at.every((value, axis) => (value - first[axis]) * (value - last[axis]) <= 0));
}

function askLength({ points }) {
  set({ clicks: points });
  $("length").select();
}

export function setScale(length_m) {
  const points = state.clicks;
  model.correct((marks) => (marks.scale = { points, length_m: Number(length_m.toPrecision(7)) }));
}

function setNorth({ points: [[x0, y0], [x1, y1]] }) {
  const degrees = (Math.atan2(x1 - x0, y0 - y1) * 180) / Math.PI - gridTurnDeg();
  edit((draft) => (draft.north_deg = (Math.round((degrees + 720) * 10) % 3600) / 10));
}

function secondPoint(first, event) {
  const [x, y] = pointAt(event);
  if (!event.shiftKey || TOOLS[state.tool].kind.endsWith("areas")) return [x, y];
  return Math.abs(x - first[0]) > Math.abs(y - first[1]) ? [x, first[1]] : [first[0], y];
}

export function drawSketch(points = state.clicks) {
  const { kind, shape } = TOOLS[state.tool];
  $("sketch").replaceChildren(...(points.length ? [markShape(kind, shape([points[0], points.at(-1)]))] : []));
}

function finishShape(first, event) {
  const tool = TOOLS[state.tool];
  const second = secondPoint(first, event);
  if (Math.hypot(second[0] - first[0], second[1] - first[1]) >= 1) tool.finish(tool.shape([first, second]));
}

let press = null;

function pointerDown(event) {
  document.activeElement?.blur();
  const target = { ...event.target.closest(".pin, .mark")?.dataset };
  const primary = event.button === 0;
  const moves = state.tool === "select" && target.id;
  const drag = primary && moves ? "move" : primary && TOOLS[state.tool].shape ? "draw" : "pan";
  press = { start: event, last: event, point: pointAt(event), target, primary, drag, dragged: false };
  $("canvas").setPointerCapture(event.pointerId);
}

function pointerMove(event) {
  if (!press) {
    if (state.clicks.length === 1) drawSketch([state.clicks[0], secondPoint(state.clicks[0], event)]);
    return;
  }
  press.dragged ||= Math.hypot(event.clientX - press.start.clientX, event.clientY - press.start.clientY) > DRAG_PX;
  if (!press.dragged) return;
  if (press.drag === "pan") pan(event.clientX - press.last.clientX, event.clientY - press.last.clientY);
  else if (press.drag === "draw") drawSketch([press.point, secondPoint(press.point, event)]);
  else $("pins").querySelector(`[data-id="${press.target.id}"]`)?.setAttribute("transform", `translate(${pointAt(event)})`);
  press.last = event;
}

function pointerUp(event) {
  if (!press) return;
  const { point, target, primary, drag, dragged } = press;
  const tool = TOOLS[state.tool];
  press = null;
  if (dragged && drag === "move") {
    const { place } = placeAt(pointAt(event));
    if (place) model.changeDevice(Number(target.id), (device) => model.setPlace(device, place));
  } else if (dragged && drag === "draw") finishShape(point, event);
  else if (dragged || !primary) return;
  else if (tool.click) tool.click(point, target);
  else if (state.clicks.length === 1) finishShape(state.clicks[0], event);
  else set({ clicks: [point] });
}

export function listenToPointer() {
  const canvas = $("canvas");
  canvas.addEventListener("pointerdown", pointerDown);
  canvas.addEventListener("pointermove", pointerMove);
  canvas.addEventListener("pointerup", pointerUp);
  canvas.addEventListener("pointercancel", () => (press = null));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event);
  });
}
