// What the crash tests share: their scale, used-looking images, and a volume addressed by path.
import fs from 'node:fs';
import path from 'node:path';
import { setAttributes } from '../../dist/core/files/status.js';
import { listDirectory } from '../../dist/core/directories/listing.js';
import { readFile, writeFile } from '../../dist/core/files/file.js';
import { create, link, lookup, rmdir, symlink, unlink } from '../../dist/core/directories/namespace.js';
import { rename } from '../../dist/core/directories/rename.js';
import { readlink } from '../../dist/core/files/symlink.js';
import { Volume } from '../../dist/core/volume/volume.js';
import { InodefsError } from '../../dist/errors.js';
import { FILE_TYPE, ROOT_INODE } from '../../dist/layout/inodes/inode.js';
import { attempt, run, scratch } from '../support/images.js';

/** The first figure in the ordinary suite, the second under `make crashtest`. */
export const scaled = (sample, full) => (process.env.CRASHTEST === 'full' ? full : sample);

/** An image whose free blocks are not zeros, so that a file which exposes one is caught. */
export function usedImage(t, { type = 'ext4', blockSize = 1024, megabytes = 4, features, args = [] } = {}) {
  const image = path.join(scratch(t), 'image');
  fs.writeFileSync(image, Buffer.alloc(megabytes * 2 ** 20, 'stale'));
  const options = ['-t', type, '-b', blockSize, '-E', 'nodiscard', ...(features ? ['-O', features] : [])];
  run('mke2fs', ['-qF', ...options, ...args, image]);
  return image;
}

/** Has e2fsck replay the journal and release the orphans, and check nothing. */
export function replayWithE2fsck(image) {
  const { status, stdout, stderr } = attempt('e2fsck', ['-p', '-E', 'journal_only', image]);
  if (status > 1 || /checksum|corrupt/i.test(stdout + stderr)) throw new Error(stdout + stderr);
}

export class Files {
  constructor(device, options) {
    this.volume = Volume.open(device, options);
  }

  number(name) {
    if (name === '.') return ROOT_INODE;
    const inode = lookup(this.volume, ...this.#entry(name));
    if (!inode) throw new InodefsError('ENOENT', `there is no ${name}`);
    return inode.number;
  }

  create(name) {
    create(this.volume, ...this.#entry(name), FILE_TYPE.file | 0o644);
  }

  mkdir(name) {
    create(this.volume, ...this.#entry(name), FILE_TYPE.directory | 0o755);
  }

  symlink(name, target) {
    symlink(this.volume, ...this.#entry(name), target);
  }

  write(name, data, position = 0) {
    const number = this.number(name);
    for (let done = 0; done < data.length;)
      done += writeFile(this.volume, number, data.subarray(done), position + done);
  }

  put(name, content) {
    this.create(name);
    this.write(name, Buffer.from(content));
  }

  truncate(name, size) {
    setAttributes(this.volume, this.number(name), { size });
  }

  link(name, newName) {
    link(this.volume, this.number(name), ...this.#entry(newName));
  }

  rename(name, newName) {
    rename(this.volume, ...this.#entry(name), ...this.#entry(newName));
  }

  unlink(name) {
    unlink(this.volume, ...this.#entry(name));
  }

  rmdir(name) {
    rmdir(this.volume, ...this.#entry(name));
  }

  list(name) {
    const names = [];
    listDirectory(this.volume, this.number(name), 0, (entry) => names.push(entry.toString()) > 0);
    return names.filter((entry) => !['.', '..', 'lost+found'].includes(entry));
  }

  /** The content of a file or the target of a symbolic link, up to `limit` bytes. */
  read(name, limit = Infinity) {
    const number = this.number(name);
    const inode = this.volume.inode(number);
    if (inode.isSymlink) return readlink(this.volume, number);
    const data = Buffer.alloc(Math.min(inode.size, limit), 'unread');
    return data.subarray(0, readFile(this.volume, number, data, 0));
  }

  /** A map from each path to `{ links, data }`, or to `{}` for a directory. */
  tree(directory = '.', found = new Map()) {
    for (const name of this.list(directory).map((entry) => path.join(directory, entry))) {
      const { isDirectory, linkCount: links } = this.volume.inode(this.number(name));
      found.set(name, isDirectory ? {} : { links, data: this.read(name) });
      if (isDirectory) this.tree(name, found);
    }
    return found;
  }

  #entry(name) {
    return [this.number(path.dirname(name)), Buffer.from(path.basename(name))];
  }
}

/** Opens `device`, which recovers it, and closes it again. Returns what `action` does in between. */
export function recover(device, action = (files) => files.tree(), options = {}) {
  const files = new Files(device, options);
  try {
    return action(files);
  } finally {
    files.volume.close();
  }
}
