// Questions about the draft, and changes to it, that the canvas, the tools and the panel share.

import { edit, newId, set, state } from "./store.js";

export const MARK_NAMES = {
  erase_areas: "Erased area",
  erase_strokes: "Erased line",
  walls: "Wall",
  windows: "Window",
  outdoor: "Outdoor",
  indoor: "Indoor",
  scale: "Scale",
};
const HANDLER_COLOURS = ["#1460c4", "#d9480f", "#2b8a3e", "#9c36b5", "#0c8599", "#a67c00", "#c2255c", "#5c4033"];
const byName = new Intl.Collator(undefined, { numeric: true });

export const kindOf = (device) => state.kinds[device.type];
export const inZone = (device) => kindOf(device).in_zone;
export const takes = (device, key) => kindOf(device).keys.includes(key);
export const isAirTerminal = (device) => inZone(device) && takes(device, "air_handler");
export const isPlaced = (device) => Boolean(device.at || device.room);
export const sorted = (devices) => [...devices].sort((a, b) => byName.compare(a.name, b.name));
export const currentSheet = () => state.sheets.find((sheet) => sheet.number === state.sheet);
export const currentFloors = () => state.view.floors.filter((floor) => floor.drawing === state.sheet);
export const selectedDevice = () => state.draft.devices.find((device) => device.id === state.selected?.id);

// Listed air handlers, and any that devices name without their being listed.
export function handlerNames() {
  const listed = state.draft.devices.filter((device) => device.type === "air_handler").map(({ name }) => name);
  return [...new Set([...listed, ...state.draft.devices.map((device) => device.air_handler).filter(Boolean)])];
}

export function colourOf(device, handlers) {
  const index = handlers.indexOf(device.type === "air_handler" ? device.name : device.air_handler);
  return index < 0 ? "#5b6675" : HANDLER_COLOURS[index % HANDLER_COLOURS.length];
}

// Each placed device, with its sheet and point, and the zone or fault that the server found for it.
export function placements() {
  const found = new Map(state.view.devices.map((device) => [device.name, device]));
  return state.draft.devices.filter(isPlaced).map((device) => {
    const { floor, at, zone, error } = found.get(device.name) ?? {};
    const number = device.at ? (device.floor ?? floor) : floor;
    return { device, zone, error, at: device.at ?? at, sheet: state.view.floors[number - 1]?.drawing ?? 1 };
  });
}

// Zone devices with no place yet, and names in the telemetry that are not listed at all.
export function waiting() {
  const listed = new Set(state.draft.devices.map((device) => device.name));
  const unplaced = state.draft.devices.filter((device) => inZone(device) && !isPlaced(device));
  return sorted([...unplaced, ...state.offered.filter((offer) => !listed.has(offer.name))]);
}

export function metresPerPixel() {
  const [floor] = currentFloors();
  return floor ? state.view.cell_m / Math.hypot(floor.to_pixel[0], floor.to_pixel[1]) : null;
}

export function marksOf(draft) {
  return draft.corrections.drawings.find((entry) => entry.drawing === state.sheet);
}

export function correct(change, also) {
  edit((draft) => {
    if (!marksOf(draft)) draft.corrections.drawings.push({ drawing: state.sheet });
    change(marksOf(draft));
  }, also);
}

// Says why `name` cannot be given to a new device, if it cannot.
export function refuseName(name) {
  const taken = state.draft.devices.some((device) => device.name === name);
  const unfit = !name || name.includes("@") || name === "weather";
  if (taken) set({ notice: `There is already a device named ${name}.` });
  else if (unfit) set({ notice: "A device needs a name, without '@', and other than 'weather'." });
  return taken || unfit;
}

export function addPlant(name, type) {
  if (refuseName(name)) return false;
  // Once one air handler is listed, all must be.
  const listed = new Set([name, ...state.draft.devices.map((device) => device.name)]);
  const implied = type === "air_handler" ? handlerNames().filter((other) => !listed.has(other)) : [];
  edit((draft) => draft.devices.push(...[name, ...implied].map((each) => ({ id: newId(), name: each, type }))));
  return true;
}

export function changeDevice(id, change) {
  edit((draft) => change(draft.devices.find((device) => device.id === id), draft));
}

export function setType(device, type) {
  device.type = type;
  for (const key of Object.keys(device)) if (!["id", "name", "type"].includes(key) && !takes(device, key)) delete device[key];
  if (!kindOf(device).heating.includes(device.heating)) delete device.heating;
}

export function setPlace(device, place) {
  for (const key of ["floor", "at", "room"]) delete device[key];
  Object.assign(device, place);
}

export function repoint(draft, handler, replacement) {
  for (const device of draft.devices) if (device.air_handler === handler) device.air_handler = replacement;
}

export function deleteSelected() {
  const device = selectedDevice();
  const { kind, index } = state.selected ?? {};
  const also = { selected: null };
  if (device) {
    edit((draft) => {
      draft.devices = draft.devices.filter(({ id }) => id !== device.id);
      repoint(draft, device.name, undefined);
    }, also);
  } else if (kind) {
    correct((marks) => (kind === "scale" ? (marks.scale = null) : marks[kind].splice(index, 1)), also);
  }
}
