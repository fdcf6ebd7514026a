/**
 * `inodefs umount`. The kernel does not wait for a FUSE driver, but the driver gives up its lock on
 * the image last of all: once the lock can be had, the flush is over.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Device } from '../../device/device.js';
import { openFileDevice } from '../../device/file-device.js';
import { hasCode, InodefsError } from '../../errors.js';
import { unmountDirectory } from '../../fuse/fusermount.js';
import { STATE, Superblock, SUPERBLOCK_OFFSET, SUPERBLOCK_SIZE } from '../../layout/superblock.js';
import { warn } from '../messages.js';
import { findMount } from '../mount-table.js';

const POLL_INTERVAL = 10;
const WRITER_NOTICE_DELAY = 5000;
const READER_PATIENCE = 1000;

async function openWhenFree(image: string, readOnly: boolean, patience = Infinity): Promise<Device> {
  const deadline = performance.now() + patience;
  for (;;) {
    try {
      return openFileDevice(image, { readOnly });
    } catch (error) {
      if (!hasCode(error, 'EBUSY') || performance.now() > deadline) throw error;
    }
    await sleep(POLL_INTERVAL);
  }
}

/** A reader has nothing to flush, and other readers may keep the lock, so this wait may give up. */
async function waitForReader(image: string): Promise<void> {
  await openWhenFree(image, false, READER_PATIENCE).then(
    (device) => device.close(),
    () => undefined,
  );
}

async function waitForWriter(image: string): Promise<void> {
  const notice = setTimeout(
    () => warn(`waiting for ${image}: it is still being flushed, or is also mounted elsewhere`),
    WRITER_NOTICE_DELAY,
  );
  const device = await openWhenFree(image, true).finally(() => clearTimeout(notice));
  const bytes = Buffer.alloc(SUPERBLOCK_SIZE);
  try {
    device.read(bytes, SUPERBLOCK_OFFSET);
  } finally {
    device.close();
  }
  const superblock = new Superblock(bytes);
  const { state } = superblock;
  if (superblock.has('needs_recovery') || !(state & STATE.clean) || state & STATE.errors) {
    throw new InodefsError('EUCLEAN', `${image} is unmounted but not clean; check it with e2fsck`);
  }
}

async function umount(directory: string): Promise<void> {
  const mount = findMount(directory);
  if (!mount) throw new InodefsError('EINVAL', `${directory} is not an inodefs mount`);
  await unmountDirectory(mount.directory);
  await (mount.readOnly ? waitForReader(mount.image) : waitForWriter(mount.image));
}

export function define(program: Command): void {
  program
    .command('umount')
    .alias('unmount')
    .description('unmount, and wait until the image is flushed and free')
    .argument('<directory>', 'mount point')
    .action(umount);
}
