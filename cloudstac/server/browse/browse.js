// Items are untrusted: their text is only ever set as textContent, and only http(s) URLs become links.
const PAGE_SIZE = 48;
const byId = (id) => document.getElementById(id);
const percent = (value) => (typeof value === "number" ? `${value.toFixed(1)}%` : null);
const webUrl = (href) => (/^https?:\/\//i.test(href ?? "") ? href : null);
const linkOf = (object, relation) => object.links?.find((link) => link.rel === relation)?.href;

let legend;
let nextPage = null;
let latestRequest = 0;
let openItem = null;

async function getJson(url) {
  const response = await fetch(url);
  const body = await response.json();
  if (!response.ok) throw new Error(body.description ?? body.detail ?? `HTTP ${response.status}`);
  return body;
}

function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function covers({ properties }) {
  const masked = "cloudstac:fingerprint" in properties;
  return {
    ours: masked ? percent(properties["eo:cloud_cover"]) : null,
    theirs: percent(properties[masked ? "cloudstac:original_cloud_cover" : "eo:cloud_cover"]),
  };
}

// The range in which the true cover probably lies, where the detector gave one.
function rangeOf({ properties }) {
  const [low, cover, high] = ["cloudstac:cloud_cover_min", "eo:cloud_cover", "cloudstac:cloud_cover_max"].map((key) => properties[key]);
  if (![low, cover, high].every((value) => typeof value === "number")) return null;
  return { low, cover, high, text: `${Math.floor(low)} to ${Math.ceil(high)}%` };
}

function drawRange(node, range) {
  if (!range) return node.remove();
  Object.assign(node.querySelector(".likely").style, { left: `${range.low}%`, width: `${range.high - range.low}%` });
  node.querySelector(".mark").style.left = `${range.cover}%`;
  node.querySelector(".words").textContent = `probably ${range.text}`;
}

function timeOf({ properties }) {
  return String(properties.datetime ?? properties.start_datetime).slice(0, 16).replace("T", " ");
}

function searchUrl() {
  const [cover, from, to, collection] = ["cover", "from", "to", "collection"].map((id) => byId(id).value);
  const parameters = new URLSearchParams({ limit: PAGE_SIZE });
  if (cover < 100) parameters.set("filter", `eo:cloud_cover <= ${cover}`);
  if (from || to) parameters.set("datetime", `${from ? `${from}T00:00:00Z` : ".."}/${to ? `${to}T23:59:59.999Z` : ".."}`);
  if (collection) parameters.set("collections", collection);
  return `search?${parameters}`;
}

async function load(url, append) {
  const request = ++latestRequest;
  let found = [];
  let problem = null;
  try {
    const page = await getJson(url);
    if (request !== latestRequest) return; // the filters have moved on
    found = page.features;
    nextPage = linkOf(page, "next");
  } catch (error) {
    if (request !== latestRequest) return;
    problem = `The search failed: ${error.message}`;
    nextPage = append ? nextPage : null;
  }
  if (!append) byId("grid").replaceChildren();
  byId("grid").append(...found.map(card));
  const count = byId("grid").childElementCount;
  const summary = count ? `${count}${nextPage ? "+" : ""} ${count === 1 ? "item" : "items"}, newest first` : "No item matches.";
  byId("status").textContent = problem ?? summary;
  byId("more").hidden = !nextPage;
}

function card(item) {
  const node = byId("card").content.firstElementChild.cloneNode(true);
  const { ours, theirs } = covers(item);
  const preview = webUrl(item.assets.cloud_preview?.href);
  if (preview) node.querySelector("img").src = preview;
  else node.querySelector("img").remove();
  node.querySelector(".ours").textContent = ours ? `${ours} cloud` : "not masked";
  node.querySelector(".theirs").textContent = `provider ${theirs ?? "–"}`;
  drawRange(node.querySelector(".range"), rangeOf(item));
  node.querySelector(".date").textContent = `${timeOf(item)} · ${item.collection}`;
  node.querySelector(".id").textContent = item.id;
  node.addEventListener("click", () => show(item));
  return node;
}

function show(item) {
  openItem = item;
  const { properties } = item;
  const { ours, theirs } = covers(item);
  const facts = {
    "Cloud cover": ours ?? "not masked",
    Probably: rangeOf(item)?.text,
    "Provider's figure": theirs,
    Shadow: percent(properties["cloudstac:shadow_cover"]),
    Snow: percent(properties["cloudstac:snow_cover"] ?? properties["eo:snow_cover"]),
    Detector: properties["cloudstac:detector"],
    "Time (UTC)": timeOf(item),
    Collection: item.collection,
  };
  const known = Object.entries(facts).filter(([, value]) => value != null);
  byId("title").textContent = item.id;
  byId("facts").replaceChildren(...known.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  byId("notes").replaceChildren(...[properties["cloudstac:notes"] ?? []].flat().map((note) => element("li", note)));
  for (const [id, href] of [["cog-link", item.assets.cloud_mask?.href], ["json-link", linkOf(item, "self")]]) {
    byId(id).hidden = !webUrl(href);
    byId(id).href = webUrl(href) ?? "";
  }
  byId("detail").showModal();
  drawLayers(item);
}

// A preview's alpha is 256 less the class, so the plain image and the mask can both be had from it.
async function drawLayers(item) {
  const canvases = [byId("image"), byId("mask")];
  for (const canvas of canvases) canvas.width = 0;
  byId("no-picture").hidden = true;
  const preview = Object.assign(new Image(), { crossOrigin: "anonymous" });
  preview.src = webUrl(item.assets.cloud_preview?.href) ?? "data:,";
  const loaded = await preview.decode().then(() => true, () => false);
  if (item !== openItem) return;
  byId("no-picture").hidden = loaded;
  if (!loaded) return;
  const { naturalWidth: width, naturalHeight: height } = preview;
  const [below, above] = canvases.map((canvas) => Object.assign(canvas, { width, height }).getContext("2d"));
  below.drawImage(preview, 0, 0);
  const image = below.getImageData(0, 0, width, height);
  const mask = above.createImageData(width, height);
  for (let i = 0; i < image.data.length; i += 4) {
    const value = 256 - image.data[i + 3];
    const colour = legend.colours[value];
    if (value < 2 || !colour) continue;
    for (let channel = 0; channel < 3; channel++) {
      image.data[i + channel] = (image.data[i + channel] - legend.tint * colour[channel]) / (1 - legend.tint);
      mask.data[i + channel] = colour[channel];
    }
    image.data[i + 3] = mask.data[i + 3] = 255;
  }
  below.putImageData(image, 0, 0);
  above.putImageData(mask, 0, 0);
}

function fade() {
  byId("mask").style.opacity = byId("fade").value / 100;
}

async function start() {
  const [described, { collections }] = await Promise.all([getJson("browse/legend.json"), getJson("collections")]);
  legend = described;
  for (let value = 2; value < legend.names.length; value++) {
    const swatch = element("span");
    swatch.style.background = `rgb(${legend.colours[value].join(" ")})`;
    byId("legend").appendChild(element("li")).append(swatch, legend.names[value]);
  }
  byId("collection").append(...collections.map(({ id }) => new Option(id, id)));
  let pause;
  const refilter = () => {
    byId("cover-value").value = byId("cover").value;
    clearTimeout(pause);
    pause = setTimeout(() => load(searchUrl(), false), 120);
  };
  for (const kind of ["input", "change"]) byId("filters").addEventListener(kind, refilter);
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("more").addEventListener("click", () => load(nextPage, true));
  byId("close").addEventListener("click", () => byId("detail").close());
  byId("fade").addEventListener("input", fade);
  fade();
  await load(searchUrl(), false);
}

start().catch((error) => {
  byId("status").textContent = `The catalogue did not answer: ${error.message}`;
});
