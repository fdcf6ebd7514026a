/** `inodefs run`. */
import fs from 'node:fs';
import type { Command } from 'commander';
import { bytesOf } from '../../shell/text.js';
import { warn } from '../../terminal/messages.js';
import { collectArgument } from '../arguments.js';
import { growOption } from '../grow-option.js';
import { linkedFilesOption, partitionOption } from '../location.js';

interface RunFlags {
  chroot?: boolean;
  options?: string[];
  partition?: number;
  allowLinkedFiles?: boolean;
  grow?: number;
}

const HELP = `
The command runs as root, in the image's root directory and in namespaces of its own. Without
--chroot it is a program of the host, and "/" is the host's. The mount options are those of "mount".

The exit status is the command's: 128 plus the number of a signal that ends it, 126 if it cannot be
run, and 127 if it is not found. If the image cannot be mounted or saved, it is not 0.

Examples:
  inodefs run raspios.img -- sed -i s/raspberrypi/kitchen/ etc/hosts
  inodefs run debian.img --chroot -- apt-get install -y openssh-server
  inodefs run debian.img --chroot -o ro`;

async function run(image: string, words: string[], flags: RunFlags): Promise<void> {
  const { runInImage } = await import('../../mount/run/run.js');
  const { chroot = false, options = [], partition, grow } = flags;
  if (partition !== undefined) options.push(`partition=${partition}`);
  if (flags.allowLinkedFiles) options.push('allow_linked_files');
  const plan = {
    image,
    options,
    grow,
    chroot,
    command: words.map((word) => bytesOf(word).toString('latin1')),
    // Unlike process.env, this has the bytes that are not UTF-8.
    environment: fs.readFileSync('/proc/self/environ', 'latin1').split('\0'),
  };
  process.exitCode = await runInImage(plan, warn);
}

export function define(program: Command): void {
  program
    .command('run')
    .description('run a command as root in an image, then unmount it')
    .usage('[options] <image> [-- command...]')
    .argument('<image>', 'image file, block device or NBD address')
    .argument('[command...]', 'a program and its arguments (default: a shell)')
    .option('--chroot', 'make the image the root, with /proc, /dev and name resolution')
    .option('-o, --options <list>', 'mount options, such as ro,noatime', collectArgument)
    .addOption(partitionOption())
    .addOption(linkedFilesOption())
    .addOption(growOption())
    .addHelpText('after', HELP)
    .action(run);
}
