/** `inodefs trim`. */
import fs from 'node:fs';
import type { Command } from 'commander';
import type { ImageLocation } from '../../image/image.js';
import { formatSize } from '../../size.js';
import { trim } from '../../tools/trim/trim.js';
import { imageCommand } from '../location.js';
import { maintain } from '../maintenance.js';

const EXAMPLES = `
Examples:
  inodefs trim disk.img
  inodefs trim sdcard.img --partition 2`;

const spaceTaken = (image: string): string => formatSize(fs.statSync(image).blocks * 512);

export function define(program: Command): void {
  imageCommand(program, 'trim', 'give the free blocks of a filesystem back to the host')
    .addHelpText('after', EXAMPLES)
    .action((image: string, options: ImageLocation) =>
      maintain(image, options, 'trimming', function* (volume) {
        const before = fs.statSync(image, { throwIfNoEntry: false })?.isFile() && spaceTaken(image);
        const report = `${volume.device.name}: trimmed ${formatSize(yield* trim(volume))}`;
        if (!before) return [report];
        return [`${report}; on the host it takes ${spaceTaken(image)}, and took ${before}`];
      }),
    );
}
