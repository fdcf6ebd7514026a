// Volumes that look used, for the tools that move things, and ways to tell that nothing changed.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { readFile, writeFile } from '../../dist/core/files/file.js';
import { create, link, symlink } from '../../dist/core/directories/namespace.js';
import { finishSteps } from '../../dist/core/steps.js';
import { readlink } from '../../dist/core/files/symlink.js';
import { Volume } from '../../dist/core/volume/volume.js';
import { removeTree, walk } from '../../dist/core/paths/walk.js';
import { getXattr, listXattrs, setXattr } from '../../dist/core/attributes/xattrs.js';
import { MemoryDevice } from '../../dist/device/memory-device.js';
import { openVolume } from '../../dist/open-volume.js';
import { formatImage } from '../../dist/tools/mkfs/mkfs.js';
import { parseSize } from '../../dist/size.js';
import { withKernelMount } from './disks.js';
import { mke2fs, run, scratch } from './images.js';
import { describeTree } from './mounts.js';

export const ROOT = 2;
const name = (text) => Buffer.from(text);
export const newFile = (volume, parent, text) => create(volume, parent, name(text), 0o100644).number;
const newDirectory = (volume, parent, text) => create(volume, parent, name(text), 0o40755).number;

/** Takes the options of `mke2fs`; with `ours`, our own mkfs makes the image. */
export function makeImage(t, { ours, ...options }) {
  if (!ours) return mke2fs(t, options);
  const image = path.join(scratch(t), 'image');
  formatImage(image, { ...options, size: parseSize(options.size), inodes: 1024 });
  return image;
}

export function withVolume(image, action, options) {
  const volume = openVolume(image, options);
  try {
    return action(volume);
  } finally {
    volume.close();
  }
}

/** Runs one of the tools to its end. */
export const apply = (image, tool, ...args) =>
  withVolume(image, (volume) => finishSteps(tool(volume, ...args)));

/** Appends blocks that differ from every other block of the volume. Returns whether all fitted. */
export function append(volume, file, blocks) {
  const { blockSize } = volume;
  const { size } = volume.inode(file);
  const data = Buffer.alloc(blocks * blockSize);
  for (let at = 0; at < data.length; at += blockSize) data.fill(`${file}:${size + at} `, at, at + blockSize);
  return writeFile(volume, file, data, size) === data.length;
}

/** Files that grow in turns, `stride` blocks at a time, so that each stride is an extent. */
export function interleave(volume, files, rounds, stride = 1) {
  volume.blocks.lowestFirst = true;
  for (let round = 0; round < rounds; round++) for (const file of files) append(volume, file, stride);
  volume.blocks.lowestFirst = false;
}

/** Every kind of file, fragmented, with most of its blocks and inodes in the second half of the volume. */
export function populate(image) {
  withVolume(image, (volume) => {
    const early = newDirectory(volume, ROOT, 'early');
    const filler = newDirectory(volume, ROOT, 'filler');
    const { freeBlocks, freeInodes } = volume.statfs();
    volume.blocks.lowestFirst = true;
    append(volume, newFile(volume, filler, 'blocks'), Math.floor(freeBlocks * 0.55));
    for (let index = 0; index < freeInodes * 0.6; index++) newFile(volume, filler, `${index}`);

    const late = newDirectory(volume, early, 'late');
    const wide = newDirectory(volume, late, 'wide');
    for (let index = 0; index < 60; index++) {
      const text = `${index}`.padEnd(100, '-');
      if (index % 10 === 0) newFile(volume, newDirectory(volume, wide, text), 'inside');
      else append(volume, newFile(volume, wide, text), index % 4);
    }
    const files = ['a', 'b', 'c'].map((text) => newFile(volume, late, text));
    interleave(volume, files, 100 * (volume.blockSize === 1024 ? 3 : 1));
    volume.blocks.lowestFirst = true;
    link(volume, files[0], ROOT, name('a again'));
    link(volume, files[0], wide, name('a once more'));
    symlink(volume, late, name('short'), name('a'));
    symlink(volume, late, name('long'), name('x'.repeat(300)));
    create(volume, late, name('pipe'), 0o10644);
    const sparse = newFile(volume, late, 'sparse');
    for (const position of [5000, 300_000, 2_000_000]) writeFile(volume, sparse, name('island'), position);
    for (const holder of volume.superblock.revision > 0 ? [files[1], wide, early] : []) {
      setXattr(volume, holder, name('user.note'), Buffer.alloc(500, `of ${holder}`));
    }
    removeTree(volume, ROOT, name('filler'));
  });
  return image;
}

/** Every name with its attributes and contents, as we read them. `source` is a path or an image's bytes. */
export function contents(source) {
  const describe = (volume) =>
    Array.from(walk(volume, ROOT), ({ path, inode }) => {
      const { number, mode, linkCount, mtime, ctime } = inode;
      const hash = createHash('sha1');
      const data = Buffer.alloc(inode.isFile ? inode.size : 0);
      if (inode.isFile) readFile(volume, number, data, 0);
      hash.update(inode.isSymlink ? readlink(volume, number) : data);
      for (const key of listXattrs(volume, number)) hash.update(key).update(getXattr(volume, number, key));
      return [path(), mode, linkCount, JSON.stringify([mtime, ctime]), hash.digest('hex')].join(' ');
    })
      .sort()
      .join('\n');
  if (Buffer.isBuffer(source)) return describe(Volume.open(new MemoryDevice(source), { readOnly: true }));
  return withVolume(source, describe, { readOnly: true });
}

/** It mounts a copy, because a loop device lets go of its file only some time after the unmount. */
export function kernelTree(t, image) {
  const copy = path.join(scratch(t), 'copy');
  run('cp', [image, copy]);
  return withKernelMount(t, copy, (root) => describeTree(root, 1n), 'ro');
}

export const fileHash = (file) => createHash('sha1').update(fs.readFileSync(file)).digest('hex');
