/**
 * Loop devices take no lock and keep a cache of their own, so a writer must look for them. An attached
 * one counts as in use: it may be mounted in a namespace that we cannot see, or opened by a guest.
 */
import fs from 'node:fs';
import { InodefsError } from '../errors.js';
import type { Window } from './window-device.js';

const BLOCK_DEVICES = '/sys/block';

/** Throws if a loop device covers any of `window`, or else of the whole image. */
export function assertNotLooped(path: string, window?: Window): void {
  if (!fs.existsSync(BLOCK_DEVICES)) return;
  const realPath = fs.realpathSync(path);
  const image = fs.statSync(path, { bigint: true });
  const isImage = (file: string): boolean => {
    // Touching a stranger's backing file could hang, so that is done only for an image with several names.
    if (file === realPath || image.nlink <= 1n) return file === realPath;
    const other = fs.statSync(file, { bigint: true });
    return other.dev === image.dev && other.ino === image.ino;
  };
  const covers = (name: string): boolean => {
    const setting = (key: string) =>
      fs.readFileSync(`${BLOCK_DEVICES}/${name}/loop/${key}`, 'utf8').slice(0, -1);
    try {
      if (!isImage(setting('backing_file'))) return false;
      const start = Number(setting('offset'));
      const end = start + (Number(setting('sizelimit')) || Infinity);
      return !window || (start < window.start + window.size && window.start < end);
    } catch {
      return false; // It is detached, or its file is gone.
    }
  };
  const loop = fs.readdirSync(BLOCK_DEVICES).find((name) => name.startsWith('loop') && covers(name));
  if (loop) throw new InodefsError('EBUSY', `${path} is in use by /dev/${loop}; unmount or detach it first`);
}
