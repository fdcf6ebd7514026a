/** `inodefs mkfs`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { NO_ID } from '../../layout/inodes/inode.js';
import { demand, type FormatOptions, parseUuid } from '../../tools/mkfs/options.js';
import { formatImage, type FormatResult } from '../../tools/mkfs/mkfs.js';
import type { ImageChoice } from '../../tools/populate/oci/choice.js';
import { formatSize } from '../../size.js';
import { argumentBy, countArgument, percentArgument, sizeArgument } from '../arguments.js';
import { imageCommand } from '../location.js';
import { say, warn } from '../../terminal/messages.js';
import { progressBar } from '../../terminal/progress.js';
import { STOP_SIGNALS } from '../../host/signals.js';

function ownerArgument(text: string): FormatOptions['owner'] {
  const [uid, gid] = /^\d+:\d+$/.test(text) ? text.split(':').map(Number) : [];
  if (uid < NO_ID && gid < NO_ID) return { uid, gid };
  throw new InvalidArgumentError('Expected two numbers, such as 0:0.');
}

function report(image: string, { type, size, blockSize, inodes }: FormatResult): void {
  say(`${image}: ${type}, ${formatSize(size)}, ${blockSize}-byte blocks, ${inodes} inodes`);
}

export function formatAndReport(image: string, options: FormatOptions): void {
  report(image, formatImage(image, { warn, ...options }));
}

type MkfsOptions = FormatOptions & ImageChoice & { from?: string[]; fromOci?: string };

function onlyLayout(path: string, previous: string | undefined): string {
  if (previous === undefined) return path;
  throw new InvalidArgumentError('It can be given only once.');
}

const LARGE_HEAP = 64 * 2 ** 20;

/** Left alone, V8 lets garbage pile up in proportion to a large tree. A small one is faster without this. */
function limitGarbageOnceLarge(): void {
  const timer = setInterval(() => {
    if (process.memoryUsage().heapUsed < LARGE_HEAP) return;
    clearInterval(timer);
    void import('node:v8').then((v8) => v8.setFlagsFromString('--heap-growing-percent=20'));
  }, 100).unref();
}

async function buildAndReport(image: string, { from = [], fromOci, ...options }: MkfsOptions): Promise<void> {
  const { buildImage } = await import('../../tools/populate/build.js');
  const input = [...from, fromOci].includes('-') ? process.stdin : undefined;
  const sourceOf = (name: string) => (name === '-' ? input! : name);
  demand(!input?.isTTY, 'will not read a tar from a terminal; pipe one in, or name a file');
  limitGarbageOnceLarge();
  const bar = progressBar(image);
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => {
    bar.stop();
    controller.abort();
    process.kill(process.pid, signal);
  };
  for (const signal of STOP_SIGNALS) process.once(signal, interrupt);
  const result = await buildImage(image, {
    ...options,
    from: from.map(sourceOf),
    fromOci: fromOci && sourceOf(fromOci),
    warn,
    signal: controller.signal,
    progress: (done, total) => bar.update(done, total),
  }).finally(() => {
    bar.stop();
    input?.destroy();
  });
  report(image, result);
}

export function define(program: Command): void {
  imageCommand(program, 'mkfs', 'create a filesystem, empty or filled from files or a container image')
    .argument(
      '[size]',
      'such as 600MB or 1.5G (default: the present size, or what --from needs)',
      sizeArgument,
    )
    .option(
      '--from <source>',
      'a directory, a tar (plain, gzip, xz or zstd), or - for standard input; several are layers',
      (source, earlier: string[] = []) => [...earlier, source],
    )
    .option(
      '--from-oci <path>',
      'an OCI layout, as a folder or a tar, or the output of docker save',
      onlyLayout,
    )
    .option('--ref <name>', 'which image of --from-oci: its name, tag or digest')
    .option('--platform <os/arch>', 'which platform of --from-oci, such as linux/arm64')
    .option('--owner <uid:gid>', 'owner of every file (default: as in the source, else you)', ownerArgument)
    .addOption(
      new Option('--type <type>', 'filesystem type').choices(['ext2', 'ext3', 'ext4']).default('ext4'),
    )
    .option(
      '-O, --features <list>',
      'as for mke2fs, such as ^64bit,inline_data; may be repeated',
      (list, earlier: string[] = []) => [...earlier, list],
    )
    .option(
      '--block-size <bytes>',
      'a power of two from 1K to 64K (default: 4K, or 1K below 32M)',
      sizeArgument,
    )
    .option('--inodes <count>', 'least number of inodes', countArgument)
    .option('--bytes-per-inode <bytes>', 'one inode for so many bytes (default: mostly 16K)', sizeArgument)
    .option('--inode-size <bytes>', 'a power of two from 128 (default: 256)', sizeArgument)
    .option(
      '--reserved <percent>',
      'share of the blocks that only root may use (default: 0)',
      percentArgument,
    )
    .option('--label <label>', 'volume label, up to 16 bytes')
    .option('--uuid <uuid>', 'volume UUID (default: random)', argumentBy(parseUuid))
    .option('--force', 'overwrite an image that holds data')
    .addHelpText(
      'after',
      `
Examples:
  inodefs mkfs disk.img 2G --label data
  inodefs mkfs root.img --from rootfs.tar.gz
  inodefs mkfs root.img --from-oci saved.tar --from ./extra
  inodefs mkfs site.img --from ./public --owner 0:0
  inodefs mkfs boot.img 256M -O ^64bit,^metadata_csum
  inodefs mkfs sdcard.img --partition 2 --force`,
    )
    .action((image: string, size: number | undefined, options: MkfsOptions) => {
      const { from, fromOci, ref, platform } = options;
      demand(
        fromOci !== undefined || (ref ?? platform) === undefined,
        '--ref and --platform need --from-oci',
      );
      return (from ?? fromOci) === undefined
        ? formatAndReport(image, { ...options, size })
        : buildAndReport(image, { ...options, size });
    });
}
