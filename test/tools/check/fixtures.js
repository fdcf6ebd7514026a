// Small volumes with something of everything on them, made by e2fsprogs alone.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { checkDevice } from '../../../dist/tools/check/check.js';
import { openImageDevice } from '../../../dist/image/image.js';
import { attempt, debugfs, mke2fs, run, scratch } from '../../support/images.js';

const SMALL_GROUPS = { blockSize: 1024, size: '6M', args: ['-g', 1024] };

export const VOLUMES = {
  ext4: { ...SMALL_GROUPS, features: 'orphan_file' },
  'ext4 without checksums': { ...SMALL_GROUPS, features: '^metadata_csum,^metadata_csum_seed,uninit_bg' },
  'ext4 with inline data': { ...SMALL_GROUPS, features: 'inline_data,meta_bg,^resize_inode,^has_journal' },
  'ext4 in one group': { blockSize: 4096, size: '10M', features: 'large_dir,sparse_super2' },
  'ext4 with values in inodes': { ...SMALL_GROUPS, features: 'ea_inode' },
  'ext4 with 64 KiB blocks': {
    blockSize: 65_536,
    size: '8M',
    features: '^has_journal,^metadata_csum,^metadata_csum_seed',
  },
  ext3: { ...SMALL_GROUPS, type: 'ext3' },
  ext2: { type: 'ext2', blockSize: 2048, size: '6M', args: ['-g', 1024, '-I', 128] },
};

const text = (label, length) => Buffer.alloc(length, `${label} `);

export const FILES = {
  tiny: text('tiny', 20),
  small: text('small', 100),
  one: text('one', 3000),
  two: text('two', 3000),
  large: text('large', 300_000),
  empty: Buffer.alloc(0),
  'a/top': text('top', 5000),
  'a/b/middle': text('middle', 5000),
  'a/b/c/bottom': text('bottom', 5000),
  'other/kept': text('kept', 700),
  sparse: Buffer.concat(
    Array.from({ length: 24 }, (_, index) => (index % 2 ? text(`run ${index}`, 4096) : Buffer.alloc(4096))),
  ),
  ...Object.fromEntries(
    Array.from({ length: 70 }, (_, index) => [
      `many/${'n'.repeat(60)}${index}`,
      text(`${index}`, index % 4 ? 0 : 200),
    ]),
  ),
};

function makeTree(t) {
  const tree = scratch(t);
  for (const [name, contents] of Object.entries(FILES)) {
    fs.mkdirSync(path.dirname(path.join(tree, name)), { recursive: true });
    fs.writeFileSync(path.join(tree, name), contents);
  }
  fs.linkSync(path.join(tree, 'small'), path.join(tree, 'other/link'));
  fs.symlinkSync('small', path.join(tree, 'short-link'));
  fs.symlinkSync('x'.repeat(200), path.join(tree, 'long-link'));
  return tree;
}

/** Returns the path of a sound image that holds FILES. */
export function populated(t, { args = [], ...options }) {
  const identity = '0f0e0d0c-0b0a-4908-8706-050403020100';
  const fixed = ['-U', identity, '-E', `hash_seed=${identity}`];
  const image = mke2fs(t, { ...options, args: ['-N', 256, ...fixed, '-d', makeTree(t), ...args] });
  const attributes = [
    'ea_set tiny user.a b',
    `ea_set one user.first ${'v'.repeat(200)}`,
    `ea_set one user.second ${'w'.repeat(200)}`,
  ];
  for (const file of options.features?.includes('ea_inode') ? ['one', 'two', 'large', 'a'] : []) {
    attributes.push(
      `ea_set ${file} user.large ${'x'.repeat(3000)}`,
      `ea_set ${file} user.more ${'y'.repeat(1000)}`,
    );
  }
  debugfs(image, ['mknod pipe p', 'mknod null c 1 3', ...(args.includes('-r') ? [] : attributes)], {
    write: true,
  });
  attempt('e2fsck', ['-fyD', image]);
  run('e2fsck', ['-fn', image]);
  return image;
}

export function check(image, options = {}) {
  const device = openImageDevice(image, { offset: options.offset, readOnly: !options.repair, damaged: true });
  try {
    return checkDevice(device, options);
  } finally {
    device.close();
  }
}

/** A digest of each file and symlink by path, as debugfs reads them. */
export function readTree(image) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'inodefs-test-'));
  try {
    debugfs(image, `rdump / ${directory}`);
    const digests = {};
    for (const name of fs.readdirSync(directory, { recursive: true })) {
      const file = path.join(directory, name);
      const status = fs.lstatSync(file);
      if (status.isDirectory()) continue;
      const contents = status.isSymbolicLink() ? `-> ${fs.readlinkSync(file)}` : fs.readFileSync(file);
      digests[name] = createHash('md5').update(contents).digest('hex');
    }
    return digests;
  } finally {
    fs.rmSync(directory, { recursive: true });
  }
}

/** Damages an image with debugfs or byte by byte. The places that it finds are byte positions. */
export class Editor {
  constructor(image) {
    this.image = image;
  }

  get blockSize() {
    return 1024 << fs.readFileSync(this.image)[1024 + 0x18];
  }

  run(...commands) {
    debugfs(this.image, commands, { write: true });
  }

  write(position, bytes) {
    const descriptor = fs.openSync(this.image, 'r+');
    fs.writeSync(descriptor, Buffer.from(bytes), 0, bytes.length, position);
    fs.closeSync(descriptor);
  }

  ask(command, pattern) {
    return Number(pattern.exec(debugfs(this.image, command))[1]);
  }

  number = (name) => this.ask(`stat ${name}`, /Inode: (\d+)/);
  block = (name, logical = 0) => this.ask(`bmap ${name} ${logical}`, /^(\d+)$/m);
  start = (name, logical) => this.block(name, logical) * this.blockSize;
  node = (name) => this.ask(`stat ${name}`, /\(ETB0\):(\d+)/) * this.blockSize;
  attributes = (name) => this.ask(`stat ${name}`, /File ACL: (\d+)/) * this.blockSize;
  inode = (name) =>
    this.ask(`imap ${name}`, /at block (\d+)/) * this.blockSize + this.ask(`imap ${name}`, /offset (\w+)/);
  entry = (directory, name) => fs.readFileSync(this.image).indexOf(name, this.start(directory)) - 8;
}

/** Most of an image is zeros, and every repair flushes what was written. */
export function writeSparse(image, bytes) {
  const zeros = Buffer.alloc(64 * 1024);
  fs.rmSync(image, { force: true });
  const descriptor = fs.openSync(image, 'w');
  fs.ftruncateSync(descriptor, bytes.length);
  for (let at = 0; at < bytes.length; at += zeros.length) {
    const part = bytes.subarray(at, at + zeros.length);
    if (!part.equals(zeros)) fs.writeSync(descriptor, part, 0, part.length, at);
  }
  fs.closeSync(descriptor);
}
