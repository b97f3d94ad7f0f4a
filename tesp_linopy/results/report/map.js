// Zooms and moves the map, and shows its titles at once. The page reads well without this.
const frame = document.getElementById("map"), map = frame.querySelector("svg");
const tip = document.getElementById("tip"), box = map.viewBox.baseVal;
const whole = { width: box.width, height: box.height }, MOST_ZOOM = 40;
const within = (value, least, most) => Math.min(Math.max(value, least), most);
const placeOf = (event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
let zoom = 1, held = null;

function moveTo(x, y) {
  box.x = within(x, 0, whole.width - box.width);
  box.y = within(y, 0, whole.height - box.height);
}

function zoomBy(factor, at = { x: box.x + box.width / 2, y: box.y + box.height / 2 }) {
  const shrink = zoom / within(zoom * factor, 1, MOST_ZOOM);
  zoom /= shrink;
  box.width = whole.width / zoom;
  box.height = whole.height / zoom;
  moveTo(at.x + (box.x - at.x) * shrink, at.y + (box.y - at.y) * shrink);
  map.style.setProperty("--pin", zoom ** -0.9);
  frame.classList.toggle("zoomed", zoom > 1.001);
  for (const label of map.querySelectorAll("[data-zoom]"))
    label.style.display = zoom ** 0.9 >= label.dataset.zoom ? "inline" : "none";
}

for (const title of map.querySelectorAll("title")) {
  title.parentNode.dataset.tip = title.textContent;
  title.remove();
}
for (const button of frame.querySelectorAll("button")) {
  button.hidden = false;
  button.addEventListener("click", () => zoomBy(Number(button.dataset.factor)));
}
map.addEventListener("wheel", (event) => {
  if (event.deltaY > 0 && zoom <= 1.001) return; // the page scrolls on
  event.preventDefault();
  zoomBy(event.deltaY < 0 ? 1.25 : 0.8, placeOf(event));
}, { passive: false });
map.addEventListener("dblclick", (event) => zoomBy(2, placeOf(event)));
map.addEventListener("pointerdown", (event) => { held = placeOf(event); });
addEventListener("pointerup", () => { held = null; });
map.addEventListener("pointerleave", () => { tip.hidden = true; });
map.addEventListener("pointermove", (event) => {
  if (held) {
    const at = placeOf(event);
    moveTo(box.x + held.x - at.x, box.y + held.y - at.y);
  }
  const text = !held && event.target.closest("[data-tip]")?.dataset.tip;
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + 14}px`;
});
