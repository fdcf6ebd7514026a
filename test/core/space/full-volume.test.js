// Every operation on every kind of file, with 0 to 3 blocks to spare. One that fails changes nothing.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { setAttributes } from '../../../dist/core/files/status.js';
import { fallocate } from '../../../dist/core/files/fallocate.js';
import { writeFile } from '../../../dist/core/files/file.js';
import { lookup } from '../../../dist/core/directories/namespace.js';
import { getXattr, removeXattr, setXattr } from '../../../dist/core/attributes/xattrs.js';
import { XattrBlock } from '../../../dist/layout/inodes/xattr.js';
import { Files } from '../../crash/support.js';
import { assertClean, debugfs, mke2fs, scratch } from '../../support/images.js';
import { RecordingDevice, seededRandom } from '../../support/recording-device.js';

const BLOCK = 1024;
const ROOT = 2;
const EXTENTS_PER_LEAF = 84;
const [FIRST, SECOND] = ['user.first', 'user.second'].map((name) => Buffer.from(name));
const VALUE = Buffer.alloc(200, 'value');
const text = (length) => Buffer.alloc(length, 'contents ');

/** One long extent, and as many short ones as make `count`. */
function scatter(files, name, count, preallocated = false) {
  files.create(name);
  if (preallocated) fallocate(files.volume, files.number(name), 0, 10 * BLOCK);
  else files.write(name, text(10 * BLOCK));
  for (let index = 1; index < count; index++) files.write(name, text(BLOCK), (9 + 2 * index) * BLOCK);
}

function withAttributes(files, name) {
  files.put(name, text(3000));
  for (const key of [FIRST, SECOND]) setXattr(files.volume, files.number(name), key, VALUE);
}

function withSharedAttributes(files, name) {
  const { volume } = files;
  withAttributes(files, `${name} twin`);
  files.put(name, text(3000));
  const place = volume.inode(files.number(`${name} twin`)).attributeBlock;
  volume.writeBack();
  const block = new XattrBlock(Buffer.alloc(BLOCK), place, volume.geometry.checksumSeed);
  volume.device.read(block.bytes, place * BLOCK);
  block.references++;
  block.seal();
  volume.device.write([block.bytes], place * BLOCK);
  volume.transact(() => {
    const inode = volume.inode(files.number(name));
    volume.cache.forget(place);
    volume.blocks.charge(inode, 1);
    inode.attributeBlock = place;
  });
}

/** `host` makes a source for mke2fs, which keeps small things inline. `make` uses the core. */
const KINDS = {
  'short inline': { host: (at) => fs.writeFileSync(at, text(20)) },
  'long inline': { host: (at) => fs.writeFileSync(at, text(100)) },
  'inline with a hole': { host: (at) => fs.writeFileSync(at, text(100)), size: 9000 },
  'inline directory': { host: (at) => fs.mkdirSync(at), directory: true },
  directory: { make: (files, name) => files.mkdir(name), directory: true },
  empty: { make: (files, name) => files.create(name) },
  dense: { make: (files, name) => files.put(name, text(20 * BLOCK + 7)) },
  'full root': { make: (files, name) => scatter(files, name, 4) },
  'full leaf': { make: (files, name) => scatter(files, name, EXTENTS_PER_LEAF) },
  preallocated: { make: (files, name) => scatter(files, name, 4, true), extents: true },
  'preallocated past its end': {
    extents: true,
    make(files, name) {
      scatter(files, name, 3);
      fallocate(files.volume, files.number(name), 15 * BLOCK, 10 * BLOCK, { keepSize: true });
    },
  },
  attributes: { make: withAttributes },
  'shared attributes': { make: withSharedAttributes },
  symlink: { make: (files, name) => files.symlink(name, text(200)), symlink: true },
};

const resized = (data, size) => Buffer.concat([data], size);
const isFile = (kind) => !kind.directory && !kind.symlink;

function write({ files, number, data }, position, length) {
  const count = writeFile(files.volume, number, Buffer.alloc(length, '#'), position);
  return resized(data, Math.max(data.length, position + count)).fill('#', position, position + count);
}

function truncate({ files, number, data }, size) {
  setAttributes(files.volume, number, { size });
  return resized(data, size);
}

function clear({ files, number, data }, action, start, length) {
  fallocate(files.volume, number, start, length, { action, keepSize: true });
  const after = Buffer.from(data);
  after.subarray(start, start + length).fill(0);
  return after;
}

const remove = ({ files, name, kind }) => (kind.directory ? files.rmdir(name) : files.unlink(name));
const always = () => true;

/** `run` returns the contents that the file should then have, if they change. `needsNoSpace` forbids ENOSPC. */
const OPERATIONS = {
  overwrite: {
    suits: (kind) => isFile(kind) && kind !== KINDS.empty,
    needsNoSpace: always,
    run: (file) => write(file, file.data.length > 10 * BLOCK ? 3000 + file.random(4000) : 5, 10),
  },
  append: {
    needsNoSpace: ({ kind }) => kind === KINDS['short inline'] || kind === KINDS.dense,
    run: (file) => write(file, file.data.length, 30),
  },
  'write past the end': {
    needsNoSpace: ({ kind }) => kind === KINDS['preallocated past its end'],
    run: (file) => write(file, file.data.length + 3000, 2000),
  },
  'write far away': { run: (file) => write(file, 300 * BLOCK, 5000) },
  shorten: { needsNoSpace: always, run: (file) => truncate(file, file.random(file.data.length)) },
  empty: { needsNoSpace: always, run: (file) => truncate(file, 0) },
  lengthen: { run: (file) => truncate(file, file.data.length + 5000) },
  'shorten and lengthen': {
    needsNoSpace: ({ data }) => data.length < 60,
    run(file) {
      const { length } = file.data;
      file.data = truncate(file, length >> 1);
      file.settle();
      return truncate(file, length);
    },
  },
  'punch bytes': { needsNoSpace: always, run: (file) => clear(file, 'punch', 3, 70) },
  'punch a block': { needsNoSpace: always, run: (file) => clear(file, 'punch', 2 * BLOCK, BLOCK) },
  'punch blocks': {
    needsNoSpace: always,
    run(file) {
      const before = file.files.volume.blocks.freeCount;
      const after = clear(file, 'punch', 1500, 6000);
      if (after.length > 10 * BLOCK && file.files.volume.blocks.freeCount <= before) {
        throw new Error('the hole freed nothing');
      }
      return after;
    },
  },
  'zero a range': {
    extents: true,
    needsNoSpace: ({ data }) => data.length > 10 * BLOCK,
    run: (file) => clear(file, 'zero', 1500, 4000),
  },
  preallocate: {
    extents: true,
    run: ({ files, number }) => fallocate(files.volume, number, 200 * BLOCK, 2 * BLOCK, { keepSize: true }),
  },
  remove: { suits: always, needsNoSpace: always, gone: true, run: remove },
  'remove while open': {
    suits: always,
    needsNoSpace: always,
    gone: true,
    run(file) {
      file.files.volume.orphans.retain(file.number);
      remove(file);
      file.files.volume.orphans.release(file.number);
    },
  },
  'rename over': {
    suits: always,
    needsNoSpace: always,
    prepare: (files, name, kind) => files[kind.directory ? 'mkdir' : 'create'](`${name} heir`),
    run({ files, name }) {
      files.rename(`${name} heir`, name);
      return Buffer.alloc(0);
    },
  },
  rename: { suits: always, gone: true, run: ({ files, name }) => files.rename(name, name.padEnd(250, '.')) },
  link: {
    suits: (kind) => !kind.directory,
    run: ({ files, name }) => files.link(name, name.padEnd(250, '.')),
  },
  'make a directory': { suits: (kind) => kind.directory, run: ({ files, name }) => files.mkdir(`${name}/a`) },
  'make a symlink': {
    suits: (kind) => kind.directory,
    run: ({ files, name }) => files.symlink(`${name}/${'a'.repeat(200)}`, text(200)),
  },
  chmod: {
    suits: always,
    needsNoSpace: always,
    run: ({ files, number }) => void setAttributes(files.volume, number, { mode: 0o700 }),
  },
  'set an attribute': {
    suits: (kind) => !kind.symlink,
    run: ({ files, number }) => setXattr(files.volume, number, FIRST, text(300)),
  },
  'remove an attribute': {
    suits: (kind) => kind === KINDS.attributes || kind === KINDS['shared attributes'],
    needsNoSpace: ({ kind, files }) => kind === KINDS.attributes || files.volume.blocks.freeCount > 0,
    run({ files, number }) {
      removeXattr(files.volume, number, FIRST);
      if (!getXattr(files.volume, number, SECOND).equals(VALUE)) throw new Error('the other one changed');
    },
  },
};

/** An image with a file of its own for each pair of an operation and a kind. */
function prepare(t, options) {
  const cases = Object.entries(OPERATIONS).flatMap(([verb, operation]) =>
    Object.entries(KINDS)
      .filter(([, kind]) => (operation.suits ?? isFile)(kind))
      .filter(([, kind]) => options.type === 'ext4' || !(kind.extents || operation.extents))
      .map(([noun, kind]) => ({ name: `${verb}, ${noun}`, operation, kind })),
  );
  const source = scratch(t);
  for (const { name, kind } of cases) kind.host?.(path.join(source, name));
  const image = mke2fs(t, { ...options, blockSize: BLOCK, size: '6M', args: ['-m', 0, '-d', source] });
  const sized = cases.filter(({ kind }) => kind.size);
  debugfs(
    image,
    sized.map(({ name, kind }) => `sif "${name}" size ${kind.size}`),
    { write: true },
  );
  const device = new RecordingDevice(image);
  const files = new Files(device);
  for (const { name, kind, operation } of cases) {
    kind.make?.(files, name);
    operation.prepare?.(files, name, kind);
  }
  files.volume.close();
  return { image, bytes: device.bytes, cases };
}

/** Blocks that are taken only to set how many are free. */
class Ballast {
  runs = [];

  constructor(volume) {
    this.volume = volume;
  }

  leave(count) {
    const { volume, runs } = this;
    const { blocks } = volume;
    while (blocks.freeCount < count && runs.length > 0) {
      const { start, length } = runs.pop();
      volume.transact(() => blocks.free(volume.inode(ROOT), start, length));
    }
    const take = () => blocks.allocateFromReserve(volume.inode(ROOT), 0, blocks.freeCount - count);
    while (blocks.freeCount > count) runs.push(volume.transact(take));
  }
}

/** Between commits, an inode's checksum means nothing. */
function sealedBytes(inode) {
  inode.seal();
  return inode.bytes.toString('hex');
}

function attemptCase(files, { name, kind, operation }, random) {
  const { volume } = files;
  const number = files.number(name);
  const contents = () => (kind.directory ? Buffer.alloc(0) : files.read(name));
  // A failed fallocate takes several transactions, of which the first sets the times and ends inlining.
  const inodes = operation.extents ? [ROOT] : [ROOT, number];
  const state = () =>
    JSON.stringify([
      operation.extents ? volume.inodes.freeCount : volume.statfs(),
      volume.groups.total('freeBlocks') - volume.blocks.freeCount,
      volume.orphans.count,
      volume.superblock.lastOrphan,
      files.number(name),
      inodes.map((each) => sealedBytes(volume.inode(each))),
    ]);
  let before = state();
  const file = { files, name, kind, number, random, data: contents(), settle: () => (before = state()) };
  const mustWork = operation.needsNoSpace?.(file);
  try {
    file.data = operation.run(file) ?? file.data;
    if (operation.gone)
      return lookup(volume, ROOT, Buffer.from(name)) ? 'the name is still there' : undefined;
  } catch (error) {
    if (error.code !== 'ENOSPC' || mustWork) return error.message;
    if (state() !== before) return 'the failure left a trace';
  }
  return contents().equals(file.data) ? undefined : 'the contents are wrong';
}

for (const options of [
  { type: 'ext4', features: 'inline_data,orphan_file' },
  { type: 'ext2', features: 'inline_data' },
]) {
  t.test(`${options.type}: what frees space or needs none works, and the rest fails whole`, async (t) => {
    const { image, bytes, cases } = prepare(t, options);
    for (const withReserve of [false, true]) {
      for (const spare of [0, 1, 2, 3]) {
        const seed = 1 + spare + (withReserve ? 4 : 0);
        const device = new RecordingDevice(Buffer.from(bytes), { inPlace: true });
        const files = new Files(device, { cacheEntries: spare % 2 ? 64 : undefined });
        const { blocks } = files.volume;
        // Where the reserve is gone, the few blocks are there for every use.
        blocks.keepsReserve = withReserve;
        const ballast = new Ballast(files.volume);
        const random = seededRandom(seed);
        const [order] = fc.sample(fc.shuffledSubarray(cases, { minLength: cases.length }), {
          seed,
          numRuns: 1,
        });
        const faults = order.flatMap((each) => {
          ballast.leave(blocks.reserve + spare);
          const fault = attemptCase(files, each, random);
          return fault ? `${each.name}: ${fault}` : [];
        });
        t.same(faults, [], `with ${spare} blocks and ${withReserve ? 'the' : 'no'} reserve`);
        ballast.leave(Infinity);
        files.volume.close();
        assertClean(t, device.save(image));
      }
    }

    await t.test('a transaction that fails after any operation leaves nothing of it', async (t) => {
      const device = new RecordingDevice(bytes);
      const files = new Files(device);
      const { volume } = files;
      const { blocks, cache, committer, inodes, orphans, superblock } = volume;
      const state = (name) =>
        JSON.stringify([
          [blocks.freeCount, blocks.freed, inodes.freeCount, orphans.count, committer.afterCommit.size],
          [cache.dirtyCount, superblock.bytes.toString('hex')],
          [ROOT, files.number(name)].map((number) => sealedBytes(volume.inode(number))),
        ]);
      const failure = new Error('called off');
      const traces = cases.filter(({ name, kind, operation }) => {
        const before = state(name);
        const data = kind.directory ? undefined : files.read(name);
        try {
          volume.transact(() => {
            operation.run({
              files,
              name,
              kind,
              data,
              number: files.number(name),
              random: () => 0,
              settle() {},
            });
            throw failure;
          });
        } catch (error) {
          if (error !== failure) throw error;
        }
        return state(name) !== before;
      });
      t.same(traces, []);
      files.put('afterwards', text(50 * BLOCK));
      volume.close();
      assertClean(t, device.save(image));
    });
  });
}

t.test('a power cut finds the old data or the hole, when its blocks become the tree', async (t) => {
  const image = mke2fs(t, { blockSize: BLOCK, size: '3M' });
  const first = new Files(new RecordingDevice(image));
  scatter(first, 'file', 4);
  const before = first.read('file');
  first.volume.blocks.keepsReserve = false;
  first.create('filler');
  writeFile(first.volume, first.number('filler'), Buffer.alloc(3 << 20), 0);
  t.equal(first.volume.blocks.freeCount, 0);
  first.volume.close();

  const device = new RecordingDevice(first.volume.device.bytes);
  const files = new Files(device);
  const after = clear({ files, number: files.number('file'), data: before }, 'punch', BLOCK, 3 * BLOCK);
  t.equal(files.volume.blocks.freeCount, 2);
  files.volume.close();
  for (const { bytes, name } of device.crashStates(30)) {
    const found = new Files(new RecordingDevice(bytes)).read('file');
    t.ok(found.equals(before) || found.equals(after), name);
  }
  assertClean(t, device.save(image));
});
