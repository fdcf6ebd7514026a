/** `inodefs mkfs`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { formatImage, type FormatOptions } from '../../tools/mkfs.js';
import { formatSize } from '../../tools/size.js';
import { countArgument, sizeArgument } from '../arguments.js';
import { addLocationOptions } from '../location.js';
import { say, warn } from '../messages.js';

function uuidArgument(text: string): Buffer {
  if (!/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)) {
    throw new InvalidArgumentError('Expected a UUID, such as 01234567-89ab-4def-8123-456789abcdef.');
  }
  return Buffer.from(text.replaceAll('-', ''), 'hex');
}

export function formatAndReport(image: string, options: FormatOptions): void {
  const { type, size, blockSize, inodes } = formatImage(image, { warn, ...options });
  say(`${image}: ${type}, ${formatSize(size)}, ${blockSize}-byte blocks, ${inodes} inodes`);
}

export function define(program: Command): void {
  addLocationOptions(program.command('mkfs'))
    .description('create an empty filesystem')
    .argument('<image>', 'image file or block device')
    .argument('[size]', 'such as 600MB or 1.5G (default: the present size)', sizeArgument)
    .addOption(
      new Option('--type <type>', 'filesystem type').choices(['ext2', 'ext3', 'ext4']).default('ext4'),
    )
    .option('--block-size <bytes>', '1024, 2048 or 4096', sizeArgument)
    .option('--inodes <count>', 'least number of inodes', countArgument)
    .option('--label <label>', 'volume label, up to 16 bytes')
    .option('--uuid <uuid>', 'volume UUID (default: random)', uuidArgument)
    .option('--force', 'overwrite an image that holds data')
    .addHelpText(
      'after',
      `
Examples:
  inodefs mkfs disk.img 2G --label data
  inodefs mkfs sdcard.img --partition 2 --force`,
    )
    .action((image: string, size: number | undefined, options: FormatOptions) =>
      formatAndReport(image, { ...options, size }),
    );
}
