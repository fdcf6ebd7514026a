/** `inodefs resize`. */
import type { Command } from 'commander';
import { InodefsError } from '../../errors.js';
import type { ImageLocation } from '../../image/image.js';
import { resize } from '../../tools/resize/resize.js';
import { formatSize } from '../../size.js';
import { sizeArgument } from '../arguments.js';
import { imageCommand } from '../location.js';
import { maintain } from '../maintenance.js';

const EXAMPLES = `
Examples:
  inodefs resize disk.img 20G
  inodefs resize disk.img --min
  inodefs resize sdcard.img 1G --partition 2`;

export function define(program: Command): void {
  imageCommand(program, 'resize', 'grow or shrink an unmounted filesystem and its image file')
    .argument('[size]', 'such as 600MB or 1.5G', sizeArgument)
    .option('--min', 'shrink as far as the contents allow')
    .addHelpText('after', EXAMPLES)
    .action((image: string, size: number | undefined, options: ImageLocation & { min?: true }) => {
      if ((size === undefined) === (options.min === undefined)) {
        throw new InodefsError('EINVAL', 'give either a size, such as 2G, or --min');
      }
      return maintain(image, options, 'resizing', function* (volume) {
        const { device, blockSize } = volume;
        const before = formatSize(volume.geometry.blockCount * blockSize);
        yield* resize(volume, size ?? 'minimum');
        const after = formatSize(volume.geometry.blockCount * blockSize);
        const { freeBlocks, inodes } = volume.statfs();
        return [
          `${device.name}: ${before} -> ${after}, ${formatSize(freeBlocks * blockSize)} free, ${inodes} inodes`,
          ...(device.resize
            ? []
            : [`the partition or device around it still has ${formatSize(device.size)}`]),
        ];
      });
    });
}
