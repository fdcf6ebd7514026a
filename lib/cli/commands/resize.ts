/** `inodefs resize`. */
import fs from 'node:fs';
import type { Command } from 'commander';
import type { Steps } from '../../core/steps.js';
import type { Volume } from '../../core/volume/volume.js';
import type { Device } from '../../device/device.js';
import { InodefsError } from '../../errors.js';
import type { ImageLocation } from '../../image/image.js';
import { LastPartition, openLastPartition } from '../../image/editing/last-partition.js';
import { openVolume, openVolumeOn } from '../../open-volume.js';
import { resizeDisk } from '../../tools/resize/disk.js';
import { parseTarget, resize, sizeOf, type Target } from '../../tools/resize/resize.js';
import { formatSize } from '../../size.js';
import { argumentBy } from '../arguments.js';
import { imageCommand } from '../location.js';
import { maintain } from '../maintenance.js';

const EXAMPLES = `
Examples:
  inodefs resize disk.img 20G
  inodefs resize disk.img --min
  inodefs resize sdcard.img 1G --partition 2
  inodefs resize sdcard.img +2G --disk
  inodefs resize sdcard.img --min --disk`;

const openDisk: typeof openVolume = (image, options = {}) =>
  openVolumeOn(openLastPartition(image, options), options);

function describeSurroundings(device: Device): string[] {
  if (device.resize) return [];
  const size = formatSize(device.size);
  if (!(device instanceof LastPartition)) return [`the partition or device around it still has ${size}`];
  const { name, size: diskSize, host } = device.whole;
  const keeps = device.whole.resize ? 'has' : 'keeps its';
  const isBlockDevice = host && fs.fstatSync(host.descriptor).isBlockDevice();
  return [
    `the partition has ${size}, and ${name} ${keeps} ${formatSize(diskSize)}`,
    ...(isBlockDevice ? ['"blockdev --rereadpt" makes the kernel read the new partition table'] : []),
  ];
}

export function define(program: Command): void {
  imageCommand(program, 'resize', 'grow or shrink an unmounted filesystem and its image file')
    .argument(
      '[size]',
      'such as 1.5G, or +600M for so much more (default: fill the partition or file)',
      argumentBy(parseTarget),
    )
    .option('--min', 'shrink as far as the contents allow')
    .option('--disk', 'resize its partition, which must be the last, and the disk image too')
    .addHelpText('after', EXAMPLES)
    .action(
      (image: string, size: Target | undefined, options: ImageLocation & { min?: true; disk?: true }) => {
        if (size !== undefined && options.min) {
          throw new InodefsError('EINVAL', 'give either a size, such as 2G, or --min');
        }
        const target = size ?? (options.min ? 'minimum' : 'fill');
        function* work(volume: Volume): Steps<string[]> {
          const { device, blockSize } = volume;
          const before = formatSize(sizeOf(volume));
          yield* (options.disk ? resizeDisk : resize)(volume, target);
          const after = formatSize(sizeOf(volume));
          const { freeBlocks, inodes } = volume.statfs();
          return [
            `${device.name}: ${before} -> ${after}, ${formatSize(freeBlocks * blockSize)} free, ${inodes} inodes`,
            ...describeSurroundings(device),
          ];
        }
        return maintain(image, options, 'resizing', work, options.disk ? openDisk : openVolume);
      },
    );
}
