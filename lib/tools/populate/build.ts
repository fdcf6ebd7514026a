/**
 * Builds an image from directories or tars: reads the sources into a tree, sizes a volume, formats
 * and fills it. A file is built aside and then takes the old one's place. What cannot be replaced is
 * built in place, after a rehearsal if there is anything to lose, and is erased if that fails.
 */
import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { VolumeFullError } from '../../core/space/block-allocator.js';
import { Volume } from '../../core/volume/volume.js';
import { type Device, closing } from '../../device/device.js';
import { hostFailure } from '../../device/file-device.js';
import { InodefsError } from '../../errors.js';
import { imageExists } from '../../image/address.js';
import { demand, type FormatOptions, sourceDateEpoch } from '../mkfs/options.js';
import {
  abandon,
  assertMayFormat,
  formatDevice,
  type FormatResult,
  isBlank,
  openToFormat,
} from '../mkfs/mkfs.js';
import { admit } from './admission.js';
import { DataWriter } from './filling/data-writer.js';
import { normalize } from './fingerprint.js';
import { populate } from './filling/populate.js';
import { Helper } from './host/helper.js';
import { chooseGeometry, LARGE_BLOCK, LARGER_SIZE, type Sizing } from './sizing.js';
import { type Sources, withTree } from './sources/source.js';
import { mayCreateIn, Replacement, scratchDevice } from './temporary.js';
import type { Observer, TreeNode } from '../../tree.js';
import { UnfinishedDevice } from './filling/unfinished-device.js';

export interface BuildOptions extends FormatOptions, Sources {
  /** Of every file. By default, as in the source. */
  owner?: FormatOptions['owner'];
  /** What has been built is taken back at once, within the call that aborts. */
  signal?: AbortSignal;
  progress?: (done: number, total: number) => void;
}

const BUSY_MILLISECONDS = 50;
/** Nothing is read twice, so the cache need only hold what waits to be written. */
const CACHE = { cacheBytes: 8 * 2 ** 20, cacheEntries: 8192 };

export async function buildImage(path: string, options: BuildOptions): Promise<FormatResult> {
  const isWhole = options.partition === undefined && options.offset === undefined;
  const old = fs.statSync(path, { throwIfNoEntry: false });
  // Held to the end, for its lock.
  const present = imageExists(path) || !isWhole ? openToFormat(path, options) : undefined;
  try {
    const finalPath = followSymlinks(path);
    if (present && !(present.resize && isReplaceable(finalPath, old!)))
      return await buildDevice(present, options, path);
    const size = present ? sizeToFill(present, options) : options.size;
    assertMayCreate(path, dirname(finalPath));
    return await withContents({ ...options, size }, path, async (write) => {
      // Not before the source has been listed, since the image may lie inside it.
      const replacement = new Replacement(path, finalPath, old);
      const build = async (): Promise<FormatResult> => {
        const result = await write(replacement.device);
        // An image that has appeared meanwhile gets the same care as one that was there.
        if (!present && fs.existsSync(path)) {
          closing(openToFormat(path, options), (device) => assertMayFormat(device, 0, options));
        }
        replacement.install(old);
        return result;
      };
      const close = (): void => replacement.close();
      return undoing(options, close, build).finally(close);
    });
  } finally {
    present?.close();
  }
}

/** Builds in place, and leaves the device open. `path` is where the device is on the host, if anywhere. */
export async function buildDevice(
  device: Device,
  options: BuildOptions,
  path?: string,
): Promise<FormatResult> {
  const size = sizeToFill(device, options);
  return withContents({ ...options, size }, path, async (write) => {
    if (options.force) {
      const stage = scratchDevice(device.name, path);
      await write(stage, true).finally(() => stage.close());
    }
    return write(device);
  });
}

/** Refuses a device that holds data. Undefined where the size is to follow from the contents. */
function sizeToFill(device: Device, options: BuildOptions): number | undefined {
  assertMayFormat(device, options.size ?? 0, options);
  if (options.size !== undefined || options.blocks !== undefined) return options.size;
  const isPrepared = (): boolean => device.size > 0 && (!options.force || isBlank(device));
  return !device.resize || isPrepared() ? device.size : undefined;
}

function assertMayCreate(path: string, directory: string): void {
  demand(path !== '' && !path.endsWith('/'), `${JSON.stringify(path)} cannot be the name of a file`);
  try {
    fs.accessSync(directory, fs.constants.W_OK);
  } catch (error) {
    throw hostFailure(`cannot create ${path}`, error);
  }
}

/** Whether a new file could be all that the old one is: not so with other names, a mount or a stranger's. */
function isReplaceable(path: string, old: fs.Stats): boolean {
  const [uid, groups] = [process.geteuid?.(), process.getgroups?.()];
  return (
    old.isFile() &&
    old.nlink === 1 &&
    (uid === 0 || (old.uid === uid && groups?.includes(old.gid) === true)) &&
    mayCreateIn(dirname(path)) &&
    fs.statSync(dirname(path)).dev === old.dev
  );
}

/** Also where the last one dangles. A loop has been refused before this. */
function followSymlinks(path: string): string {
  while (fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) {
    path = resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path));
  }
  return path;
}

type Write = (device: Device, rehearsal?: boolean) => Promise<FormatResult>;

function withContents(
  options: BuildOptions,
  path: string | undefined,
  use: (write: Write) => Promise<FormatResult>,
) {
  const observer = observerOf(options);
  const { time = sourceDateEpoch() } = options;
  const size = options.size ?? (options.blocks && options.blocks * (options.blockSize ?? LARGE_BLOCK));
  const room = size ? { size, zerosBecomeHoles: time !== undefined } : undefined;
  const helper = new Helper();
  return withTree(options, { image: path, room, helper }, observer, async (root) => {
    const nodes = admit(root, options);
    const fingerprint = time === undefined ? undefined : await normalize(root, time, observer);
    const sizing = chooseGeometry(nodes, { ...options, time, fingerprint });
    return use((device, rehearsal = false) =>
      writeVolume(device, root, sizing, { options, observer, helper, rehearsal }),
    );
  }).finally(() => helper.stop());
}

async function writeVolume(
  device: Device,
  root: TreeNode,
  sizing: Sizing,
  {
    options,
    observer,
    helper,
    rehearsal,
  }: { options: BuildOptions; observer: Observer; helper: Helper; rehearsal: boolean },
): Promise<FormatResult> {
  const oldSize = device.size;
  const unfinished = new UnfinishedDevice(device);
  const warn = rehearsal ? undefined : options.warn;
  const result = formatDevice(unfinished, {
    ...sizing.options,
    warn,
    knownBlank: !options.force || oldSize === 0,
  });
  if (oldSize > 0) device.flush(); // The old superblock must be gone before files overwrite what it describes.
  return undoing(
    options,
    () => abandon(device, result.size, oldSize),
    async () => {
      const volume = Volume.open(unfinished, CACHE);
      const { time } = sizing.options;
      const now = time === undefined ? volume.now() : { seconds: time, nanoseconds: 0 };
      volume.now = () => now;
      volume.committer.journal = undefined; // There is nothing to recover from a build that fails.
      const data = new DataWriter(rehearsal ? undefined : device, helper);
      const pause = (): Promise<void> => {
        options.progress?.(data.bytesDone, sizing.dataBlocks * volume.blockSize);
        return observer.pause();
      };
      await populate(volume, root, data, pause).catch((error: unknown) => {
        if (!(error instanceof VolumeFullError)) throw error;
        throw new InodefsError('ENOSPC', `${device.name} is too small; ${LARGER_SIZE}`);
      });
      volume.close();
      if (!rehearsal) unfinished.finish();
      return result;
    },
  );
}

/** Calls `undo`, which must bear repeating, if `work` fails or is called off. */
async function undoing<T>({ signal }: BuildOptions, undo: () => void, work: () => Promise<T>): Promise<T> {
  signal?.addEventListener('abort', undo);
  try {
    signal?.throwIfAborted();
    return await work();
  } catch (error) {
    undo();
    throw error;
  } finally {
    signal?.removeEventListener('abort', undo);
  }
}

function observerOf({ warn = () => {}, signal }: BuildOptions): Observer {
  let lastPause = performance.now();
  return {
    warn,
    async pause() {
      if (performance.now() - lastPause > BUSY_MILLISECONDS) {
        await setImmediate();
        lastPause = performance.now();
      }
      signal?.throwIfAborted();
    },
  };
}
