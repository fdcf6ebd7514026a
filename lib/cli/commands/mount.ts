/** `inodefs mount`. What only `--create` or `-f` needs is loaded on demand, to keep the start short. */
import fs from 'node:fs';
import { type Command, Option } from 'commander';
import { InodefsError } from '../../errors.js';
import { imageExists } from '../../image/address.js';
import { parseMountOptions, splitOptions } from '../../mount/options.js';
import { prepareMountPoint } from '../../mount/mount-point.js';
import { type MountRequest, TRANSPORTS } from '../../mount/request.js';
import { mountImage, prepareRequest } from '../../mount/mount.js';
import { assertMayMount } from '../../mount/requirements.js';
import { collectArgument, countArgument, durationArgument, sizeArgument } from '../arguments.js';
import { backgroundDriver } from '../background-driver.js';
import { growOption } from '../grow-option.js';
import { linkedFilesOption, partitionOption } from '../location.js';
import { warn } from '../../terminal/messages.js';

interface MountFlags extends Pick<MountRequest, 'transport' | 'writebackInterval' | 'cacheEntries' | 'grow'> {
  foreground?: boolean;
  edit?: boolean;
  options?: string[];
  partition?: number;
  allowLinkedFiles?: boolean;
  create?: number;
  cacheSize?: number;
}

const HELP = `
Mount options:
  ro, rw                      read-only, or read-write (the default)
  edit                        the same as --edit
  fakeroot                    check no permissions, and show the stored owners
  uid=N, gid=N                show every file as this user's or group's
  allow_other, allow_root     let other users in, or only root
  suid, dev, noexec           the default is nosuid,nodev,exec
  noatime, strictatime        the default is relatime
  sync, dirsync               commit every change at once, or every change of a name
  discard                     give freed space back to the host
  norecovery                  skip the journal's replay; implies ro
  errors=panic                unmount at the first corruption; by default only writing ends
  auto_unmount                unmount even if the driver is killed
  fsname=NAME                 what the table of mounts shows in place of the image
  offset=BYTES, partition=N   where in the image the filesystem is
  allow_linked_files          the same as --allow-linked-files

Examples:
  inodefs mount disk.img mnt --create 600MB
  inodefs mount raspios.img mnt --partition 2 --edit
  inodefs mount /dev/sdb1 mnt -o ro`;

/** Formats nothing for a mount that is bound to be refused. */
async function createIfBlank({ image, directory, options }: MountRequest, size: number): Promise<void> {
  assertMayMount(options, await prepareMountPoint(directory, warn));
  const [{ isBlankImage }, { formatAndReport }] = await Promise.all([
    import('../../tools/mkfs/mkfs.js'),
    import('./mkfs.js'),
  ]);
  const { partition, offset, allowLinkedFiles } = options;
  const location = { partition, offset, allowLinkedFiles };
  if (isBlankImage(image, location)) formatAndReport(image, { size, ...location });
}

async function mount(image: string, directory: string, flags: MountFlags): Promise<void> {
  const words = splitOptions(flags.options ?? []);
  if (words.includes('remount')) return (await import('../../mount/remounts.js')).remount(directory, words);
  const { transport, writebackInterval, cacheEntries, cacheSize: cacheBytes, grow } = flags;
  const options = parseMountOptions(flags.edit ? [...words, 'edit'] : words);
  options.partition = flags.partition ?? options.partition;
  options.allowLinkedFiles ||= flags.allowLinkedFiles;
  const request = { image, directory, options, transport, writebackInterval, cacheEntries, cacheBytes, grow };
  if (flags.create !== undefined) await createIfBlank(request, flags.create);
  else if (!imageExists(image)) {
    fs.statSync(image, { throwIfNoEntry: false }); // Throws if the cause is another.
    throw new InodefsError('ENOENT', `image ${image} does not exist; --create SIZE makes one`);
  }
  await startMount(request, flags.foreground);
}

export async function startMount(request: MountRequest, foreground = false): Promise<void> {
  if (!foreground) return void (await mountImage(request, warn, backgroundDriver));

  const prepared = await prepareRequest(request, warn);
  process.chdir('/'); // Or the driver would keep its starting directory's filesystem busy.
  const { runDriver } = await import('../../mount/driver/driver.js');
  await runDriver(prepared, warn);
}

export function define(program: Command): void {
  program
    .command('mount')
    .description('mount an image on a directory')
    .argument('<image>', 'image file, block device or NBD address')
    .argument('<directory>', 'mount point, or /dev/fd/N for a FUSE descriptor that is mounted already')
    .option('-f, --foreground', 'stay in the foreground until unmounted')
    .option('-o, --options <list>', 'mount options, such as ro,allow_other', collectArgument)
    .option('--edit', "edit somebody else's tree: every file shows as yours, and keeps its owner")
    .addOption(partitionOption())
    .addOption(linkedFilesOption())
    .addOption(new Option('--transport <name>', 'how to reach FUSE').choices(TRANSPORTS))
    .option('--create <size>', 'first format the image if it is missing or blank', sizeArgument)
    .addOption(growOption())
    .option('--writeback-interval <time>', 'how soon changes are written (default: 1s)', durationArgument)
    .option('--cache-entries <count>', 'most entries in the cache (default: 131072)', countArgument)
    .option('--cache-size <size>', 'most memory in the cache (default: 128MiB)', sizeArgument)
    .addHelpText('after', HELP)
    .action(mount);
}
