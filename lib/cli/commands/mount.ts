/** `inodefs mount`. The options and the mount point are checked before `--create` formats anything. */
import fs from 'node:fs';
import { type Command, Option } from 'commander';
import { hasCode, InodefsError } from '../../errors.js';
import { parseMountOptions } from '../../fuse/mount-options.js';
import type { MountRequest } from '../../fuse/mount.js';
import { isBlankImage } from '../../tools/mkfs.js';
import { countArgument, durationArgument, sizeArgument } from '../arguments.js';
import { mountInBackground } from '../background.js';
import { warn } from '../messages.js';
import { formatAndReport } from './mkfs.js';
import { serve } from '../serve.js';

interface MountFlags extends Pick<MountRequest, 'transport' | 'writebackInterval' | 'cacheEntries'> {
  foreground?: boolean;
  options?: string[];
  create?: number;
  cacheSize?: number;
}

function resolveMountPoint(directory: string): string {
  try {
    if (fs.statSync(directory).isDirectory()) return fs.realpathSync(directory);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) {
      throw new InodefsError('ENOENT', `mount point ${directory} does not exist; create it with mkdir`);
    }
    if (hasCode(error, 'ENOTCONN')) {
      throw new InodefsError('EBUSY', `${directory} is a mount whose driver has died; unmount it first`);
    }
    throw error;
  }
  throw new InodefsError('ENOTDIR', `mount point ${directory} is not a directory`);
}

function resolveImage(image: string): string {
  try {
    return fs.realpathSync(image);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    throw new InodefsError('ENOENT', `image ${image} does not exist; --create SIZE makes one`);
  }
}

async function mount(image: string, directory: string, flags: MountFlags): Promise<void> {
  const options = parseMountOptions(flags.options ?? []);
  const mountPoint = resolveMountPoint(directory);
  if (flags.create !== undefined && isBlankImage(image)) formatAndReport(image, { size: flags.create });
  const request = {
    image: resolveImage(image),
    directory: mountPoint,
    options,
    transport: flags.transport,
    writebackInterval: flags.writebackInterval,
    cacheEntries: flags.cacheEntries,
    cacheBytes: flags.cacheSize,
  };
  await (flags.foreground ? serve({ ...request, warn }) : mountInBackground(request));
}

export function define(program: Command): void {
  program
    .command('mount')
    .description('mount an image on a directory')
    .argument('<image>', 'image file or block device')
    .argument('<directory>', 'mount point')
    .option('-f, --foreground', 'stay in the foreground until unmounted')
    .option('-o, --options <list>', 'mount options, such as ro,allow_other', (list, earlier?: string[]) => [
      ...(earlier ?? []),
      list,
    ])
    .addOption(new Option('--transport <name>', 'how to reach FUSE').choices(['kernel', 'fuse-native']))
    .option('--create <size>', 'first format the image if it is missing or blank', sizeArgument)
    .addOption(
      new Option('--writeback-interval <time>', 'how often changes are written, such as 5s or 250ms')
        .argParser(durationArgument)
        .default(1000, '1s'),
    )
    .option('--cache-entries <count>', 'most entries in the cache (default: 131072)', countArgument)
    .option('--cache-size <size>', 'most memory in the cache (default: 128MiB)', sizeArgument)
    .action(mount);
}
