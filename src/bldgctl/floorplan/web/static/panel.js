// The side panel: tool options, the selection, and the lists of devices.

import { reveal } from "./canvas.js";
import { $, html } from "./dom.js";
import * as model from "./model.js";
import { edit, set, state } from "./store.js";
import { chooseTool, offer, setScale } from "./tools.js";

function fillHandlers(select, handlers, value) {
  select.replaceChildren(new Option("(default)", ""), ...handlers.map((name) => new Option(name, name)));
  select.value = handlers.includes(value) ? value : "";
}

function drawSummary() {
  const { rooms, area_m2 } = state.view;
  const scale = model.currentSheet().url && model.metresPerPixel();
  const parts = rooms ? [`${rooms} room${rooms === 1 ? "" : "s"}`, `${Math.round(area_m2).toLocaleString("en")} m²`] : [];
  $("summary").textContent = [...parts, ...(scale ? [`${scale.toPrecision(3)} m/px`] : [])].join(" · ");
}

function drawOptions(handlers) {
  for (const section of document.querySelectorAll("[data-tools]")) {
    section.hidden = !section.dataset.tools.split(" ").includes(state.tool);
  }
  const next = $("next-handler");
  fillHandlers(next, handlers, next.length > 1 ? next.value : handlers[0]);
  $("set-scale").disabled = state.clicks.length < 2;
  const north = state.draft.north_deg;
  $("north").textContent = north === null ? "North is not set." : `North is ${north}° clockwise from up on the grid.`;
  $("clear-north").disabled = north === null;
}

function drawSelection(handlers) {
  const device = model.selectedDevice();
  $("selection").hidden = !state.selected;
  $("selection-title").textContent = device ? model.kindOf(device).title : model.MARK_NAMES[state.selected?.kind];
  $("name-row").hidden = !device;
  $("type-row").hidden = !device || !model.inZone(device);
  $("handler-row").hidden = !device || !model.takes(device, "air_handler");
  $("unplace").hidden = !device || !model.isPlaced(device);
  if (!device) return;
  if (document.activeElement !== $("name")) $("name").value = device.name;
  $("type").value = device.type;
  fillHandlers($("handler"), handlers, device.air_handler);
}

function drawLists(handlers) {
  const filter = $("filter").value.toLowerCase();
  const matches = ({ name }) => name.toLowerCase().includes(filter);
  const row = (device, note, onclick, bad = false) => {
    const armed = state.tool === "device" && $("next-name").value === device.name;
    const pressed = armed || (device.id !== undefined && state.selected?.id === device.id);
    const button = html(
      "button",
      { onclick, "aria-pressed": pressed, title: device.name },
      html("span", { class: "swatch", "--colour": model.colourOf(device, handlers) }),
      html("span", { class: "name" }, device.name),
      html("span", { class: bad ? "note bad" : "note" }, note),
    );
    return html("li", {}, button);
  };
  const select = (device, more) => set({ tool: "select", clicks: [], selected: { id: device.id }, ...more });

  const plant = state.draft.devices.filter((device) => !model.inZone(device));
  $("plant").replaceChildren(...plant.map((device) => row(device, model.kindOf(device).title, () => select(device))));

  const waiting = model.waiting();
  const take = (device) => {
    if (!model.inZone(device)) return model.addPlant(device.name, device.type);
    offer(device);
    chooseTool("device");
    if (device.id) set({ selected: { id: device.id } });
  };
  const note = (device) => `${model.inZone(device) ? "" : "add: "}${model.kindOf(device).title}`;
  $("waiting-title").textContent = `To place (${waiting.length})`;
  $("waiting").replaceChildren(...waiting.filter(matches).map((device) => row(device, note(device), () => take(device))));
  $("offered-names").replaceChildren(...waiting.filter(model.inZone).map(({ name }) => new Option(name, name)));

  const placed = model.sorted(model.placements().map((each) => ({ ...each, name: each.device.name })));
  const show = ({ device, sheet, at }) => {
    select(device, { sheet });
    if (at) reveal(at);
  };
  $("placed-title").textContent = `Placed (${placed.length})`;
  $("placed").replaceChildren(
    ...placed.filter(matches).map((each) => row(each.device, each.error ? "misplaced" : (each.zone ?? "…"), () => show(each), each.error)),
  );
}

export function drawPanel() {
  const handlers = model.handlerNames();
  drawSummary();
  drawOptions(handlers);
  drawSelection(handlers);
  drawLists(handlers);
}

function rename() {
  const [{ id, name: old }, name] = [model.selectedDevice(), $("name").value.trim()];
  if (name === old || model.refuseName(name)) return;
  model.changeDevice(id, (device, draft) => {
    device.name = name;
    model.repoint(draft, old, name);
  });
}

function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

function fillKinds(select, inZone) {
  const kinds = Object.entries(state.kinds).filter(([, kind]) => kind.in_zone === inZone);
  select.replaceChildren(...kinds.map(([type, { title }]) => new Option(title, type)));
}

export function listenToPanel() {
  fillKinds($("next-type"), true);
  fillKinds($("type"), true);
  fillKinds($("plant-type"), false);
  const changeSelected = (change) => () => model.changeDevice(state.selected.id, change);
  $("name").addEventListener("change", rename);
  $("type").addEventListener("change", changeSelected((device) => model.setType(device, $("type").value)));
  $("handler").addEventListener("change", changeSelected((device) => (device.air_handler = $("handler").value || undefined)));
  $("unplace").addEventListener("click", changeSelected((device) => model.setPlace(device, {})));
  $("delete").addEventListener("click", model.deleteSelected);
  $("filter").addEventListener("input", drawPanel);
  $("next-name").addEventListener("input", () => {
    const known = model.waiting().find((device) => model.inZone(device) && device.name === $("next-name").value);
    if (known) offer(known);
  });
  $("clear-north").addEventListener("click", () => edit((draft) => (draft.north_deg = null)));
  onSubmit($("scale-form"), () => setScale($("length").valueAsNumber * $("unit").value));
  onSubmit($("plant-form"), () => {
    if (model.addPlant($("plant-name").value.trim(), $("plant-type").value)) $("plant-name").value = "";
  });
}
