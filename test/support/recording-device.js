// A device in memory that records what it is told, and builds the images that a power cut could leave.
import fs from 'node:fs';
import { DeviceError } from '../../dist/errors.js';

const SECTOR = 512;

/** A seeded source of integers from 0 to `limit - 1`. */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b9) || 1;
  return (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * limit);
  };
}

/** `count` of `items`, in a random order. */
function draw(items, count, random) {
  const left = [...items];
  return Array.from({ length: Math.min(count, left.length) }, () => left.splice(random(left.length), 1)[0]);
}

/** Applies a write or a change of size. Returns the image, which is a new buffer if its size changed. */
function apply(image, { size, data, position }) {
  if (size !== undefined) return Buffer.concat([image], size);
  if (position < image.length) data.copy(image, position);
  return image;
}

function sectors(event) {
  if (!event.data) return [event];
  const parts = [];
  for (let done = 0; done < event.data.length;) {
    const length = SECTOR - ((event.position + done) % SECTOR);
    parts.push({ position: event.position + done, data: event.data.subarray(done, done + length) });
    done += length;
  }
  return parts;
}

/** What may reach the disk of the writes since the last flush. */
const FATES = {
  prefix: (pending) => pending,
  dropped: (pending, random) => pending.filter(() => random(2)),
  'only the last': (pending) => pending.slice(-1),
  reordered: (pending, random) => draw(pending, 1 + random(pending.length), random),
  torn: (pending, random) =>
    pending.flatMap((event) => (random(2) ? [event] : sectors(event).filter(() => random(2)))),
};

export class RecordingDevice {
  name = 'recording';
  readOnly = false;
  /** In order: `{ position, data }` for a write or discard, `{ size }`, and `{ flush: true }`. */
  events = [];
  /** Called with 'read', 'write' or 'flush' and the position. If it returns true, the call fails. */
  fails = () => false;
  #initial;

  /**
   * `image` is a path or a Buffer, and `bytes` is the device's present content. `inPlace` saves a copy by
   * changing the Buffer itself, and so gives up `crashStates`.
   */
  constructor(image, { inPlace = false } = {}) {
    this.#initial = Buffer.isBuffer(image) ? image : fs.readFileSync(image);
    this.bytes = inPlace ? this.#initial : Buffer.from(this.#initial);
  }

  get size() {
    return this.bytes.length;
  }

  read(target, position) {
    this.#admit('read', position, target.length);
    this.bytes.copy(target, 0, position, position + target.length);
  }

  write(parts, position) {
    const data = Buffer.concat(parts);
    this.#admit('write', position, data.length);
    this.#record({ position, data });
  }

  flush() {
    this.#admit('flush', 0, 0);
    this.events.push({ flush: true });
  }

  discard(position, length) {
    this.write([Buffer.alloc(length)], position);
    return true;
  }

  resize(size) {
    this.#record({ size });
  }

  close() {}

  /** Writes the present content to `path`, and returns that. */
  save(path) {
    fs.writeFileSync(path, this.bytes, { flag: fs.constants.O_WRONLY | fs.constants.O_CREAT });
    fs.truncateSync(path, this.size); // Overwriting is much faster than emptying the file first.
    return path;
  }

  /**
   * Yields `count` states `{ bytes, issued, name }`, each the image after a power cut that came when
   * `issued` events had happened. Up to half are plain prefixes, all of them if that is enough. In
   * the rest, writes since the last flush are dropped, reordered or torn. `bytes` lasts until the next.
   */
  *crashStates(count, seed = 1) {
    const random = seededRandom(seed);
    const cuts = this.events.map((_, index) => index + 1);
    const plans = draw(cuts, Math.ceil(count / 2), random).map((issued) => ({ issued, fate: 'prefix' }));
    // Most is at stake just before a flush, so half of the cuts fall there.
    const afterWrite = cuts.filter((issued) => !this.events[issued - 1].flush);
    const beforeFlush = afterWrite.filter((issued) => this.events[issued]?.flush ?? true);
    const fates = Object.keys(FATES).slice(1);
    while (plans.length < count && afterWrite.length > 0) {
      const choices = random(2) && beforeFlush.length > 0 ? beforeFlush : afterWrite;
      plans.push({ issued: choices[random(choices.length)], fate: fates[random(fates.length)] });
    }

    let durable = Buffer.from(this.#initial);
    let bytes = Buffer.alloc(0);
    let pending = [];
    let next = 0;
    for (const { issued, fate } of plans.sort((a, b) => a.issued - b.issued)) {
      for (; next < issued; next++) {
        if (!this.events[next].flush) pending.push(this.events[next]);
        else [durable, pending] = [pending.reduce(apply, durable), []];
      }
      if (bytes.length !== durable.length) bytes = Buffer.alloc(durable.length);
      durable.copy(bytes);
      bytes = FATES[fate](pending, random).reduce(apply, bytes);
      yield { bytes, issued, name: `${fate}, after event ${issued} of ${cuts.length} (seed ${seed})` };
    }
  }

  #record(event) {
    this.events.push(event);
    this.bytes = apply(this.bytes, event);
  }

  #admit(verb, position, length) {
    if (position + length > this.size) throw new DeviceError(`cannot ${verb} past the end of ${this.name}`);
    if (this.fails(verb, position)) throw new DeviceError(`cannot ${verb} ${this.name}: input/output error`);
  }
}
