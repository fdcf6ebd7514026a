// A seeded run of operations on a recorded device, with a model of the tree after each of them,
// and the judge that says whether a recovered tree is one that a power cut may leave.
import { createHash } from 'node:crypto';
import { fallocate } from '../../dist/core/files/fallocate.js';
import { writeFile } from '../../dist/core/files/file.js';
import { RecordingDevice, seededRandom } from '../support/recording-device.js';
import { Files } from './support.js';

const DIRECTORY = 'directory';

const outline = (tree) =>
  [...tree]
    .map(([name, { links, data }]) => (data ? `${name} ${links} ${data.length}` : `${name}/`))
    .sort()
    .join('\n');

export class Workload {
  /** After each operation: `{ started, finished, synced, names, contents }`. The first two count events. */
  steps = [];
  /** From path to file identity, and from identity to bytes. */
  #names = new Map();
  #contents = new Map();
  #counter = 0;

  constructor(image, seed, options) {
    this.device = new RecordingDevice(image);
    this.files = new Files(this.device, options);
    this.random = seededRandom(seed);
    this.#step(() => {}, true);
  }

  /** Bytes that occur nowhere else. */
  noise(length) {
    return createHash('shake128', { outputLength: length }).update(`${this.#counter++}`).digest();
  }

  size(name) {
    return this.#contents.get(this.#names.get(name)).length;
  }

  has(name) {
    return this.#names.has(name);
  }

  sync() {
    this.#step(() => this.files.volume.sync(), true);
  }

  close() {
    this.#step(() => this.files.volume.close(), true);
  }

  create(name) {
    this.#add(name, Buffer.alloc(0));
    this.#step(() => this.files.create(name));
  }

  symlink(name, length) {
    const target = Buffer.from(this.noise(length).toString('hex'));
    this.#add(name, target);
    this.#step(() => this.files.symlink(name, target));
  }

  mkdir(name) {
    this.#names.set(name, DIRECTORY);
    this.#step(() => this.files.mkdir(name));
  }

  /** A write takes a transaction for each run, so a cut may leave the file ending at any of its blocks. */
  write(name, position, length) {
    const identity = this.#names.get(name);
    const { blockSize } = this.files.volume;
    const firstEnd = (Math.floor(Math.max(position, this.size(name)) / blockSize) + 1) * blockSize;
    const data = this.#overwrite(identity, position, length);
    const whole = this.#contents.get(identity);
    for (let end = firstEnd; end < whole.length; end += blockSize) {
      this.#contents.set(identity, whole.subarray(0, end));
      this.#step(() => {});
    }
    this.#contents.set(identity, whole);
    this.#step(() => this.files.write(name, data, position));
  }

  truncate(name, size) {
    this.#resize(this.#names.get(name), size);
    this.#step(() => this.files.truncate(name, size));
  }

  fallocate(name, start, length, options) {
    const { action, keepSize } = options;
    const size = Math.max(this.size(name), keepSize || action === 'punch' ? 0 : start + length);
    const data = this.#resize(this.#names.get(name), size);
    if (action !== 'reserve') data.subarray(start, start + length).fill(0);
    this.#step(() => fallocate(this.files.volume, this.files.number(name), start, length, options));
  }

  link(name, newName) {
    this.#names.set(newName, this.#names.get(name));
    this.#step(() => this.files.link(name, newName));
  }

  rename(name, newName) {
    if (this.#names.get(name) === this.#names.get(newName)) return;
    this.#names.set(newName, this.#names.get(name)).delete(name);
    this.#step(() => this.files.rename(name, newName));
  }

  remove(name) {
    const verb = this.#names.get(name) === DIRECTORY ? 'rmdir' : 'unlink';
    this.#names.delete(name);
    this.#step(() => this.files[verb](name));
  }

  /** Unlinks a file that is open, and goes on writing to it. Returns the function that closes it. */
  removeWhileOpen(name) {
    const { volume } = this.files;
    const number = this.files.number(name);
    const identity = this.#names.get(name);
    volume.orphans.retain(number);
    this.remove(name);
    const data = this.#overwrite(identity, 0, 700);
    this.#step(() => writeFile(volume, number, data, 0));
    return () => this.#step(() => volume.orphans.release(number));
  }

  /**
   * What is wrong with `tree`, recovered from a cut after `issued` events, or ''. Its names, links and
   * sizes must be those after one step, no earlier than the last sync. Overwrites go straight to the
   * disk, so each byte may also be one that a later step put at that place in the same file.
   */
  judge(tree, issued) {
    const first = this.steps.findLastIndex((step) => step.synced && step.finished <= issued);
    const allowed = this.steps
      .slice(Math.max(first, 0))
      .filter((step, i) => i === 0 || step.started < issued);
    const found = outline(tree);
    let fault = `the tree is not that of any step since the last sync:\n${found}`;
    for (const [index, step] of allowed.entries()) {
      if (step.outline !== found) continue;
      const wrong = [...step.names].find(([name, identity]) => {
        if (identity === DIRECTORY) return false;
        const { data } = tree.get(name);
        if (data.equals(step.contents.get(identity))) return false;
        const versions = [...new Set(allowed.slice(index).map(({ contents }) => contents.get(identity)))];
        return !data.every((byte, at) => versions.some((version) => version[at] === byte));
      });
      if (!wrong) return '';
      fault = `${wrong[0]} holds bytes that were not written to it`;
    }
    return fault;
  }

  #add(name, data) {
    const identity = this.#counter++;
    this.#names.set(name, identity);
    this.#contents.set(identity, data);
  }

  #overwrite(identity, position, length) {
    const data = this.noise(length);
    const size = Math.max(this.#contents.get(identity).length, position + length);
    data.copy(this.#resize(identity, size), position);
    return data;
  }

  #resize(identity, size) {
    const data = Buffer.concat([this.#contents.get(identity)], size);
    this.#contents.set(identity, data);
    return data;
  }

  #step(action, synced = false) {
    const started = this.device.events.length;
    action();
    const [names, contents] = [new Map(this.#names), new Map(this.#contents)];
    const links = new Map();
    for (const identity of names.values()) links.set(identity, (links.get(identity) ?? 0) + 1);
    const tree = [...names].map(([name, id]) => [name, { links: links.get(id), data: contents.get(id) }]);
    const finished = this.device.events.length;
    this.steps.push({ started, finished, synced, names, contents, outline: outline(tree) });
  }
}

/**
 * Churns a few files at random. Meanwhile `big` grows until it splits, `sparse` gains an extent each
 * round, and directories come and go, so that blocks that the log holds are reused for data.
 */
export function runEverything(work, rounds = 110) {
  const { random } = work;
  const { blockSize } = work.files.volume;
  const closers = [];
  const any = () => `${['', 'a/'][random(2)]}file${random(5)}`;
  const longName = (round) => `big/${String(round).padEnd(200, 'n')}`;
  const operations = [
    (name) => work.write(name, work.size(name), 1 + random(3 * blockSize)),
    (name) => work.write(name, random(work.size(name) + 1), 1 + random(2 * blockSize)),
    (name) => work.write(name, work.size(name) + random(14 * blockSize), 1 + random(blockSize)),
    (name) => work.truncate(name, random(work.size(name) + 1)),
    (name) => work.truncate(name, work.size(name) + random(2 * blockSize)),
    (name) => work.rename(name, any()),
    (name, other = any()) => work.has(other) || work.link(name, other),
    (name) => work.remove(name),
    (name) => closers.push(work.removeWhileOpen(name)),
    () => closers.splice(random(closers.length), 1)[0]?.(),
    (name) => {
      work.create('new');
      work.write('new', 0, 1 + random(4 * blockSize));
      work.rename('new', name);
    },
  ];

  work.mkdir('a');
  work.mkdir('big');
  work.create('sparse');
  for (let round = 0; round < rounds; round++) {
    for (let count = 0; count < 3; count++) {
      const name = any();
      if (!work.has(name)) {
        work.create(name);
        work.write(name, 0, 1 + random(3 * blockSize));
      }
      operations[random(operations.length)](name);
    }
    work.write('sparse', round * 3 * blockSize, blockSize);
    if (round % 2) work.create(longName(round));
    if (round % 10 === 9) work.remove(longName(round - 4));
    if (work.has('passing')) ['passing/link', 'passing'].forEach((name) => work.remove(name));
    else {
      work.mkdir('passing');
      work.symlink('passing/link', 1 + random(100));
    }
    if (random(5) > 0) work.sync();
  }
  work.sync();
  const grown = Buffer.from(work.device.bytes);
  work.truncate('sparse', 5 * blockSize + 1);
  closers.forEach((close) => close());
  work.close();
  return grown;
}
