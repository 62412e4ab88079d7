"use strict";

const FADE_SECONDS = 0.002; // the time constant of a switch: no click, and no gap
const SEEK_SECONDS = 1;
const BUTTERWORTH_DB = [-5.85, -4.42, -0.92, 8.17]; // the Q of each section of an 8th-order low-pass

/** Plays every version at once, all but one of them silently, so that a switch cannot move the position. */
class Player {
  #context = null;
  #gains = [];
  #sources = [];
  #origin = 0; // the context's time at position 0, while it plays
  #rest = 0; // the position, while it does not

  constructor(buffers, onChange) {
    Object.assign(this, { buffers, onChange, looping: true, speed: 1, levels: buffers.map(() => 0) });
    this.duration = buffers[0].duration;
  }

  get playing() {
    return this.#sources.length > 0;
  }

  get position() {
    if (!this.playing) return this.#rest;
    const elapsed = Math.max(0, this.#context.currentTime - this.#origin) * this.speed;
    return this.looping ? elapsed % this.duration : Math.min(elapsed, this.duration);
  }

  /** The error alone is a version with the original, the first, taken away. */
  choose(index, errorAlone) {
    this.levels = this.buffers.map((_, own) => (own === index) - (errorAlone && own === 0));
    this.#gains.forEach((node, own) => node.gain.setTargetAtTime(this.levels[own], this.#context.currentTime, FADE_SECONDS));
  }

  play() {
    if (!this.#context) {
      if (navigator.audioSession) navigator.audioSession.type = "playback"; // or an iPhone's ring switch mutes it
      this.#context = new AudioContext({ sampleRate: this.buffers[0].sampleRate });
      this.#gains = this.levels.map((gain) => new GainNode(this.#context, { gain }));
      this.#gains.forEach((node) => node.connect(this.#context.destination));
    }
    this.#context.resume();
    const when = this.#context.currentTime + 0.02; // so that all start on the same frame
    this.#origin = when - this.#rest / this.speed;
    this.#sources = this.buffers.map((buffer, own) => {
      const source = new AudioBufferSourceNode(this.#context, { buffer, loop: this.looping, playbackRate: this.speed });
      source.connect(this.#gains[own]);
      source.start(when, this.#rest);
      return source;
    });
    this.#sources[0].onended = () => this.pause(0);
    this.onChange();
  }

  pause(position = this.position) {
    for (const source of this.#sources.splice(0)) {
      source.onended = null;
      source.stop();
    }
    this.#rest = position;
    this.onChange();
  }

  seek(position) {
    const playing = this.playing;
    this.pause(Math.min(Math.max(position, 0), this.duration * 0.9999));
    if (playing) this.play();
  }

  /** Go on from the same position with these buffers, played `speed` times as fast as they were stored. */
  retune(buffers, speed) {
    const playing = this.playing;
    this.pause();
    Object.assign(this, { buffers, speed });
    if (playing) this.play();
  }

  loop(looping) {
    if (this.playing) this.#origin = this.#context.currentTime - this.position / this.speed;
    this.looping = looping;
    this.#sources.forEach((source) => (source.loop = looping));
  }
}

const byId = (id) => document.getElementById(id);
const pressed = (id) => byId(id).getAttribute("aria-pressed") === "true";
const press = (id, state) => byId(id).setAttribute("aria-pressed", state);
const page = document.body;
const cards = [...byId("versions").children]; // in the order of the buffers, however they are shown
const part = (card, selector) => card.querySelector(selector);
let player = null;
let stored = []; // the decoded versions

function decode(card) {
  const text = atob(part(card, "template").dataset.sound.split(",")[1]);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  return new OfflineAudioContext(1, 1, Number(page.dataset.sampleRate)).decodeAudioData(bytes.buffer);
}

/** A browser plays faster by skipping samples, so what would then alias is filtered out first. */
function lowPassed(buffer, speed) {
  if (speed <= 1) return buffer;
  const context = new OfflineAudioContext(buffer.numberOfChannels, buffer.length, buffer.sampleRate);
  const source = new AudioBufferSourceNode(context, { buffer });
  const sections = BUTTERWORTH_DB.map((Q) => new BiquadFilterNode(context, { frequency: (0.4 * buffer.sampleRate) / speed, Q }));
  [source, ...sections, context.destination].reduce((earlier, later) => (earlier.connect(later), later));
  source.start();
  return context.startRendering();
}

async function changeSpeed() {
  const chosen = byId("speed").value;
  byId("pace").textContent = chosen === "1" ? "" : ` · played ${chosen} times slower`;
  const speed = Number(page.dataset.slowed) / Number(chosen);
  const buffers = await Promise.all(stored.map((buffer) => lowPassed(buffer, speed)));
  if (player && speed !== player.speed && chosen === byId("speed").value) player.retune(buffers, speed);
}

function clock(seconds) {
  const tenths = Math.floor((Number(page.dataset.start) + seconds) * 10 + 1e-6);
  return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}

let frame = 0;
function showPosition() {
  const position = player.position;
  byId("play").textContent = player.playing ? "Pause" : "Play";
  byId("clock").textContent = clock(position / Number(page.dataset.slowed));
  byId("playhead").style.setProperty("--at", position / player.duration);
  byId("stage").setAttribute("aria-valuenow", (position / Number(page.dataset.slowed)).toFixed(2));
  cancelAnimationFrame(frame);
  if (player.playing) frame = requestAnimationFrame(showPosition);
}

function showChoice() {
  const card = cards.find((own) => part(own, "input").checked);
  const errorAlone = pressed("error");
  const name = part(card, pressed("blind") ? ".alias" : ".name").textContent;
  page.classList.toggle("errors", errorAlone);
  byId("now").textContent = errorAlone ? `${name}: error${card === cards[0] ? " (none)" : ""}` : name;
  byId("spectrogram").src = part(card, errorAlone ? ".error" : ".sound").src;
  byId("cutoff").style.setProperty("--at", card.dataset.cutoff);
  byId("cutoff").firstChild.textContent = `downsampling's cut-off, ${card.dataset.cutoffText}`;
  player?.choose(cards.indexOf(card), errorAlone);
}

function arrange(order) {
  byId("versions").append(...order);
  order.forEach((card, place) => {
    const alias = `Version ${place < 26 ? String.fromCharCode(65 + place) : place + 1}`;
    part(card, "kbd").textContent = place < 10 ? (place + 1) % 10 : "";
    part(card, ".alias").textContent = alias;
    part(card, ".rank").setAttribute("aria-label", `Rank of ${alias}`);
  });
}

function shuffled(items) {
  const keys = crypto.getRandomValues(new Uint32Array(items.length));
  return items.map((item, at) => [keys[at], item]).sort(([one], [other]) => one - other).map(([, item]) => item);
}

function setBlind(blind, ranked = false) {
  press("blind", blind);
  page.classList.toggle("blind", blind);
  byId("error").disabled = blind; // the original would give itself away
  byId("reveal").disabled = true;
  for (const card of cards) {
    const rank = part(card, ".rank");
    part(card, ".verdict").textContent = ranked ? `${part(card, ".alias").textContent}: ranked ${rank.value}` : "";
    rank.replaceChildren(new Option("Rank…", ""), ...cards.map((_, place) => new Option(place + 1)));
  }
  const order = blind ? shuffled(cards) : cards;
  arrange(order);
  if (blind) {
    press("error", false);
    part(order[0], "input").checked = true;
  }
  showChoice();
}

function seekTo(event) {
  const box = byId("stage").getBoundingClientRect();
  player?.seek(((event.clientX - box.left) / box.width) * player.duration);
}

function onKey(event) {
  const within = (selector) => event.target.matches(selector);
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase();
  const button = { " ": within("button, summary") ? null : "play", l: "loop", e: "error", b: "blind" }[key];
  const scrolls = within("pre, .scrolls") && event.target.scrollWidth > event.target.clientWidth;
  const step = scrolls ? 0 : { arrowleft: -SEEK_SECONDS, arrowright: SEEK_SECONDS }[key];
  const card = /^\d$/.test(key) && byId("versions").children[(Number(key) + 9) % 10];
  if (button) byId(button).click();
  else if (step) player?.seek(player.position + step);
  else if (key === "home" && within("#stage")) player?.seek(0);
  else if (card) {
    part(card, "input").click();
    if (within("input")) part(card, "input").focus(); // or the card that was clicked would keep its focus ring
  }
  else return;
  event.preventDefault();
  if (within("select")) event.target.blur(); // or the key would change its choice too
}

byId("play").onclick = () => (player.playing ? player.pause() : player.play());
byId("loop").onclick = () => {
  press("loop", !pressed("loop"));
  player?.loop(pressed("loop"));
};
byId("error").onclick = () => {
  press("error", !pressed("error"));
  showChoice();
};
byId("blind").onclick = () => {
  const hasRanks = cards.some((card) => part(card, ".rank").value || part(card, ".verdict").textContent);
  const question = pressed("blind") ? "End the blind test, and discard its ranks?" : "Start a new blind test, and discard these ranks?";
  if (!hasRanks || confirm(question)) setBlind(!pressed("blind"));
};
byId("reveal").onclick = () => {
  setBlind(false, true);
  byId("stage").focus(); // on a button, Space would press that and wipe the results
};
byId("versions").onchange = () => {
  byId("reveal").disabled = cards.some((card) => !part(card, ".rank").value);
  showChoice();
};
byId("speed").onchange = changeSpeed;
byId("stage").onclick = seekTo;
byId("stage").onpointermove = (event) => event.pointerType === "mouse" && event.buttons === 1 && seekTo(event);
// After a click, Space should play and not press that button again.
document.onclick = (event) => event.detail && event.target.closest("button")?.blur();
document.onkeydown = onKey;
// After Back, a browser may restore the checked card later than this script runs, and without an event.
window.onpageshow = () => setTimeout(showChoice);

setBlind(false);
Promise.all(cards.map(decode)).then(
  (buffers) => {
    stored = buffers;
    player = new Player(buffers, showPosition);
    changeSpeed(); // a browser may have restored an earlier choice
    player.loop(pressed("loop"));
    byId("play").disabled = false;
    showChoice();
    showPosition();
  },
  () => Object.assign(byId("trouble"), { hidden: false, textContent: "This browser cannot decode FLAC; try a newer one." }),
);
