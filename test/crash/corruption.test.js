// Seeded mutations of our own images. Whatever the bytes say, each call returns or throws an
// InodefsError, and once corruption has been met the volume takes no more changes.
import path from 'node:path';
import t from 'tap';
import { InodefsError } from '../../dist/errors.js';
import { RecordingDevice, seededRandom } from '../support/recording-device.js';
import { Files, scaled, usedImage } from './support.js';
import { runEverything, Workload } from './workload.js';

const VOLUMES = [
  { name: 'ext2', type: 'ext2', megabytes: 2 },
  { name: 'ext4 without checksums', features: '^metadata_csum,orphan_file', megabytes: 3 },
  { name: 'ext4 that needs recovery', features: '^metadata_csum,^64bit', megabytes: 3, crashed: true },
  { name: 'ext4 with checksums', megabytes: 3 },
];
const ROUNDS = scaled(150, 3000);
const BLOCK = 1024;
/** Far more device calls than a volume of this size can honestly need. */
const CALL_LIMIT = 200_000;

/** Reads everything, then changes everything. `attempt` brackets each operation. */
function exercise(device, attempt) {
  const files = attempt(() => new Files(device));
  if (!files) return;
  const found = [];
  const visit = (directory) => {
    for (const entry of attempt(() => files.list(directory)) ?? []) {
      const name = path.join(directory, entry);
      const inode = attempt(() => files.volume.inspect(() => files.volume.inode(files.number(name))));
      if (!inode || found.length > 200) continue;
      found.push(name);
      if (!inode.isDirectory) attempt(() => files.read(name, 256 * BLOCK));
      else if (name.split('/').length < 4) visit(name);
    }
  };
  visit('.');
  const data = Buffer.alloc(3 * BLOCK, 'fresh');
  attempt(() => files.mkdir('made'));
  for (let count = 0; count < 6; count++)
    attempt(() => files.create(`big/${String(count).padEnd(250, 'm')}`));
  attempt(() => files.rename('a', 'made/a') ?? files.rename('made/a', 'a'));
  for (const name of found.filter((name) => !name.startsWith('big/'))) {
    attempt(() => files.write(name, data, 21 * BLOCK + 1));
    attempt(() => files.truncate(name, 9 * BLOCK + 1));
  }
  for (const name of found.reverse()) attempt(() => files.unlink(name)) ?? attempt(() => files.rmdir(name));
  if (files.volume.failure) attempt(() => files.create('after'), 'EROFS');
  attempt(() => files.volume.close());
}

/** The faults that `bytes` brings out, and whether any corruption was noticed. It changes them. */
function outcomeOf(bytes, onRead = () => {}) {
  const device = new RecordingDevice(bytes, { inPlace: true });
  const outcome = { faults: [], noticed: false };
  let calls = 0;
  device.fails = (verb, position) => {
    if (++calls > CALL_LIMIT) throw new Error('endless input and output');
    if (verb === 'read') onRead(position);
  };
  exercise(device, (action, expected) => {
    try {
      const result = action();
      if (expected) outcome.faults.push(`no ${expected}`);
      return result ?? true;
    } catch (error) {
      if (error.code === 'EUCLEAN') outcome.noticed = true;
      if (!(error instanceof InodefsError) || /past the end/.test(error.message))
        outcome.faults.push(error.stack);
    }
  });
  return outcome;
}

/** The 32-bit words of metadata that are read, by block: those in use, and the one after each. */
function targetsIn(bytes) {
  const blocks = new Set();
  outcomeOf(Buffer.from(bytes), (position) => blocks.add(Math.floor(position / BLOCK)));
  const isMetadata = (block) => bytes.subarray(block * BLOCK, (block + 1) * BLOCK).includes('\0\0\0');
  const inUse = (at) => bytes.readUInt32LE(at) !== 0 && bytes.readUInt32LE(at) !== 0x6e6e6e6e;
  return [...blocks]
    .filter(isMetadata)
    .map((block) => Array.from({ length: BLOCK / 4 }, (_, word) => block * BLOCK + word * 4))
    .map((words) => words.filter((at) => inUse(at) || inUse(Math.max(0, at - 4))))
    .filter((words) => words.length > 0);
}

function mutate(bytes, targets, random) {
  const pick = (items) => items[random(items.length)];
  const at = pick(random(6) ? pick(targets) : targets[0]);
  const old = bytes.readUInt32LE(at);
  const value = pick([
    old ^ (1 << random(32)),
    old + pick([-1, 1, -65536, 65536]),
    old & pick([0, 0xffff, 0xffff0000]),
    old | pick([0xffff, 0xffff0000, 0x7fffffff, 0xffffffff]),
    Math.floor(at / BLOCK), // A block that points to itself.
    Math.floor(pick(targets)[0] / BLOCK), // A pointer to other metadata.
    random(40), // An inode, or a small count.
    random(2 ** 32),
  ]);
  bytes.writeUInt32LE(value >>> 0, at);
  return `byte ${at}: 0x${old.toString(16)} to 0x${(value >>> 0).toString(16)}`;
}

for (const [index, volume] of VOLUMES.entries()) {
  t.test(`${volume.name}: ${ROUNDS} mutated images give errors, never crashes`, async (t) => {
    const device = new RecordingDevice(runEverything(new Workload(usedImage(t, volume), index), 30));
    if (!volume.crashed) new Files(device).volume.close();
    const targets = targetsIn(device.bytes);
    t.same(outcomeOf(Buffer.from(device.bytes)), { faults: [], noticed: false }, 'the image starts sound');

    const random = seededRandom(index);
    const faults = new Map();
    const bytes = Buffer.alloc(device.size);
    let noticed = 0;
    for (let round = 0; round < ROUNDS; round++) {
      device.bytes.copy(bytes);
      const changes = Array.from({ length: 1 + random(3) }, () => mutate(bytes, targets, random));
      const outcome = outcomeOf(bytes);
      for (const fault of outcome.faults)
        faults.set(
          fault
            .split('\n', 3)
            .join()
            .replace(/\d{3,}/g, ''),
          { changes, fault },
        );
      if (outcome.noticed) noticed++;
    }
    t.same([...faults.values()], []);
    t.ok(noticed > ROUNDS / 10, `${noticed} were noticed as corrupt`);
  });
}
