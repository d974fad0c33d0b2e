// The frame of the page: toolbars, messages and keys.

import { drawCanvas, fit, zoom } from "./canvas.js";
import { $, html } from "./dom.js";
import { drawDoubts, stepDoubt } from "./doubts.js";
import { deleteSelected } from "./model.js";
import { drawPanel, listenToPanel } from "./panel.js";
import { load, redo, save, set, state, stopServer, subscribe, undo, unsaved } from "./store.js";
import { chooseTool, drawSketch, listenToPointer, TOOLS, usable } from "./tools.js";

function drawMessages() {
  const faults = state.view.devices.map((device) => device.error).filter(Boolean);
  const more = faults.length > 2 ? `${faults.length - 2} more devices are misplaced.` : null;
  const errors = [state.notice, state.view.error, ...faults.slice(0, 2), more].filter(Boolean);
  $("messages").replaceChildren(
    ...errors.map((text) => html("li", { class: "error" }, text)),
    ...state.view.warnings.map((text) => html("li", {}, text)),
  );
}

function drawFrame() {
  document.title = `${unsaved() ? "• " : ""}${state.name} - bldgctl label`;
  $("building").textContent = state.name;
  $("status").textContent = state.busy ?? (unsaved() ? "Unsaved changes" : "Saved");
  $("hint").textContent = TOOLS[state.tool].hint;
  $("undo").disabled = !state.past.length;
  $("redo").disabled = !state.future.length;
  for (const button of $("tools").querySelectorAll("button")) button.ariaPressed = button.value === state.tool;
  for (const button of $("sheets").children) button.ariaPressed = Number(button.value) === state.sheet;
}

function render() {
  drawMessages();
  if (!state.draft) return;
  if (!$("tools").children.length) start();
  drawFrame();
  drawCanvas();
  drawDoubts();
  drawSketch();
  drawPanel();
}

async function finish() {
  if (unsaved() && !(await save())) return;
  await stopServer().catch(() => {});
  subscribe(() => {});
  removeEventListener("keydown", keyDown);
  document.body.className = "finished";
  document.body.replaceChildren(`${state.name} is saved, and the server has stopped. You can close this tab.`);
}

const zoomIn = () => zoom(1.5);
const zoomOut = () => zoom(1 / 1.5);
const KEYS = new Map([
  ["+", zoomIn],
  ["=", zoomIn],
  ["-", zoomOut],
  ["0", fit],
  [".", () => stepDoubt(1)],
  [",", () => stepDoubt(-1)],
  ["delete", deleteSelected],
  ["backspace", deleteSelected],
  ["escape", () => (state.clicks.length ? set({ clicks: [] }) : chooseTool("select"))],
  ...Object.entries(TOOLS).map(([name, { key }]) => [key, () => chooseTool(name)]),
]);

function keyDown(event) {
  const key = event.key?.toLowerCase();
  const typing = event.target.matches("input:not([type=checkbox]), select");
  let action;
  if (key === "escape" && typing) action = () => event.target.blur();
  else if (!event.ctrlKey && !event.metaKey) action = !typing && !event.altKey && KEYS.get(key);
  else if (key === "s") action = () => (event.target.blur(), save());
  else if (key === "z" && !typing) action = event.shiftKey ? redo : undo;
  else if (key === "y" && !typing) action = redo;
  if (!action) return;
  event.preventDefault();
  if (!document.body.inert) action();
}

function start() {
  for (const [name, { label, key, group }] of Object.entries(TOOLS)) {
    if (!usable(name)) continue;
    const shortcut = html("kbd", { "aria-hidden": true }, key.toUpperCase());
    if (group) $("tools").append(html("h2", {}, group));
    $("tools").append(html("button", { value: name, onclick: () => chooseTool(name) }, label, shortcut));
  }
  for (const { number } of state.sheets.length > 1 ? state.sheets : []) {
    const onclick = () => set({ sheet: number, selected: null, clicks: [] });
    $("sheets").append(html("button", { value: number, onclick }, `Drawing ${number}`));
  }
  const buttons = { undo, redo, fit, save, finish, "zoom-in": zoomIn, "zoom-out": zoomOut };
  for (const [id, action] of Object.entries(buttons)) $(id).addEventListener("click", () => action());
  $("next-doubt").addEventListener("click", () => stepDoubt(1));
  $("previous-doubt").addEventListener("click", () => stepDoubt(-1));
  $("show-rooms").addEventListener("change", (event) => $("canvas").classList.toggle("bare", !event.target.checked));
  addEventListener("keydown", keyDown);
  addEventListener("beforeunload", (event) => unsaved() && event.preventDefault());
  listenToPointer();
  listenToPanel();
}

subscribe(render);
load();
