/** `inodefs mkfs`. */
import fs from 'node:fs';
import { type Command, Option } from 'commander';
import { InodefsError } from '../../errors.js';
import { formatImage } from '../../tools/mkfs.js';
import { formatSize } from '../../tools/size.js';
import { countArgument, sizeArgument } from '../arguments.js';
import { say } from '../messages.js';

type FormatOptions = NonNullable<Parameters<typeof formatImage>[1]>;

export function formatAndReport(image: string, options: FormatOptions): void {
  if (options.size === undefined && !fs.existsSync(image)) {
    throw new InodefsError('ENOENT', `${image} does not exist; give a size to create it, such as 600MB`);
  }
  const { type, size, blockSize, inodes } = formatImage(image, options);
  say(`${image}: ${type}, ${formatSize(size)}, ${blockSize}-byte blocks, ${inodes} inodes`);
}

export function define(program: Command): void {
  program
    .command('mkfs')
    .description('create an empty filesystem')
    .argument('<image>', 'image file or block device')
    .argument('[size]', 'such as 600MB or 1.5G (default: the present size)', sizeArgument)
    .addOption(
      new Option('--type <type>', 'filesystem type').choices(['ext2', 'ext3', 'ext4']).default('ext4'),
    )
    .option('--block-size <bytes>', '1024, 2048 or 4096', sizeArgument)
    .option('--inodes <count>', 'least number of inodes', countArgument)
    .option('--label <label>', 'volume label, up to 16 bytes')
    .option('--force', 'overwrite an image that holds data')
    .action((image: string, size: number | undefined, options: FormatOptions) =>
      formatAndReport(image, { ...options, size }),
    );
}
