/** `inodefs defrag`. */
import type { Command } from 'commander';
import { drawBlockMap } from '../../terminal/block-picture.js';
import { defragment, type DefragOptions, inodesAt } from '../../tools/defrag/defragment.js';
import { describeDefrag } from '../../tools/defrag/report.js';
import type { ImageLocation } from '../../image/image.js';
import { imageCommand } from '../location.js';
import { maintain } from '../maintenance.js';
import { bytesOf } from '../../shell/text.js';

const EXAMPLES = `
Examples:
  inodefs defrag disk.img
  inodefs defrag disk.img /var/lib/data.db
  inodefs defrag disk.img --compact --dry-run`;

export function define(program: Command): void {
  imageCommand(program, 'defrag', 'put each file in as few extents as possible')
    .argument('[path]', 'a file or directory in it (default: everything)')
    .option('--compact', 'also pack all data toward the start')
    .option('--dry-run', 'report what would change, and write nothing')
    .addHelpText('after', EXAMPLES)
    .action((image: string, path: string | undefined, options: DefragOptions & ImageLocation) =>
      maintain(image, { ...options, readOnly: options.dryRun }, 'defragmenting', function* (volume) {
        const inodes = path === undefined ? undefined : inodesAt(volume, bytesOf(path));
        const picture = drawBlockMap(volume);
        const result = yield* defragment(volume, { ...options, inodes });
        const [before, ...after] = describeDefrag(result);
        if (result.dryRun || result.movedBlocks === 0) return [...picture, before, ...after];
        return [before, ...picture.slice(0, -1), after[0], ...drawBlockMap(volume), ...after.slice(1)];
      }),
    );
}
