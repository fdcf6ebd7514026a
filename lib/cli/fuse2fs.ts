/**
 * The command line of e2fsprogs' fuse2fs, for a link of that name: container runtimes start it by name.
 * Its own options and libfuse's are turned into ours here. Like it, this exits with 1 for a wrong command
 * line and with 2 for an image that cannot be served.
 */
import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import { InodefsError } from '../errors.js';
import { pathOfDescriptor } from '../mount/descriptors.js';
import { parseMountOptions, splitOptions, unescapeOption } from '../mount/options.js';
import type { MountRequest } from '../mount/request.js';
import { parseSize } from '../size.js';
import { print, printable, reportFailure } from '../terminal/messages.js';
import { collectArgument } from './arguments.js';
import { version } from './version.js';

const FAILED_TO_SERVE = 2;

/** These tune libfuse or libext2fs, and change nothing that a program could rely on. */
const WITHOUT_EFFECT = `
  direct no_default_opts noblock_validity nodelalloc nonempty use_ino readdir_ino hard_remove nopath
  kernel_cache auto_cache noauto_cache noforget remember= entry_timeout= negative_timeout= attr_timeout=
  ac_attr_timeout= intr intr_signal= large_read big_writes max_read= max_write= max_readahead= max_background=
  congestion_threshold= async_read sync_read atomic_o_trunc no_remote_lock no_remote_flock no_remote_posix_lock
  splice_read splice_write splice_move no_splice_read no_splice_write no_splice_move clone_fd max_threads=
  max_idle_threads=`.split(/\s+/);

const REFUSED = new Map([
  ['subtype=', 'inodefs finds its mounts by their type; fsname= names a mount'],
  ['umask=', 'files show the modes that are stored; fakeroot gives access to all of them'],
  ['direct_io', "the kernel's cache is always used, unless a program opens a file with O_DIRECT"],
  ['blkdev', 'the driver opens a block device by itself'],
  ...['modules=', 'subdir=', 'rellinks', 'norellinks', 'from_code=', 'to_code='].map(
    (name) => [name, "inodefs does not use libfuse's modules"] as const,
  ),
]);

const HELP = `
This is inodefs, standing in for fuse2fs. Mount options:
  ro, rw               read-only, or read-write (the default)
  fakeroot             check no permissions
  norecovery           skip the journal's replay; implies ro
  offset=BYTES         where in the image the filesystem is
  errors=panic         unmount and exit at the first corruption
  minixdf, bsddf       whether df counts the volume's own structures
  kernel               the same as allow_other,suid,dev
  cache_size=SIZE      most memory in the cache
  lockfile=PATH        a file that exists until the image is flushed and free
  fuse2fs_debug        trace each request
"inodefs mount --help" lists more.`;

interface Flags {
  f?: boolean;
  d?: boolean;
  o?: string[];
}

function translate(image: string, directory: string, { f = false, d, o = [] }: Flags) {
  const words: string[] = [];
  let cacheBytes: number | undefined;
  let lockFile: string | undefined;
  let foreground = f;
  for (const word of splitOptions(d ? [...o, 'debug'] : o)) {
    const [, name, value] = /^([^=]*=?)(.*)$/s.exec(word)!;
    if (REFUSED.has(name)) {
      throw new InodefsError('ENOTSUP', `the option ${name} is not supported: ${REFUSED.get(name)}`);
    }
    if (name === 'debug' || name === 'fuse2fs_debug') process.env['DEBUG'] = 'inodefs:*';
    else if (name === 'kernel') words.push('allow_other', 'suid', 'dev');
    else if (name === 'cache_size=') cacheBytes = parseSize(value);
    else if (name === 'lockfile=') lockFile = path.resolve(unescapeOption(value));
    else if (!WITHOUT_EFFECT.includes(name)) words.push(word);
    foreground ||= name === 'debug';
  }
  return {
    request: { image, directory, options: parseMountOptions(words), cacheBytes, lockFile },
    foreground,
  };
}

/**
 * For a filesystem inside a larger file, Apptainer preloads a library that shifts some calls on whatever is
 * opened by the image's name. It would shift our reads but not our writes. So the image gets another name,
 * and the offset becomes ours.
 */
function withoutOffsetPreload(request: MountRequest): MountRequest {
  const { OFFSETPRELOAD_FILE: shifted, OFFSETPRELOAD_OFFSET: shift = '0' } = process.env;
  if (shifted !== request.image) return request;
  delete process.env['LD_PRELOAD'];
  const image = pathOfDescriptor(fs.openSync(`/.${path.resolve(shifted)}`, 'r'));
  const offset = parseSize(shift) + (request.options.offset ?? 0);
  return { ...request, image, options: { ...request.options, offset } };
}

async function mount(image: string, directory: string, flags: Flags): Promise<void> {
  const { request, foreground } = translate(image, directory, flags);
  try {
    const { startMount } = await import('./commands/mount.js'); // Only now: a trace is chosen as it loads.
    await startMount(withoutOffsetPreload(request), foreground);
  } catch (error) {
    reportFailure(error);
    process.exitCode = FAILED_TO_SERVE;
  }
}

export async function main(argv: string[]): Promise<void> {
  process.stderr.on('error', () => undefined);
  const program: Command = new Command('fuse2fs')
    .usage('device/image mountpoint [options]')
    .argument('<image>')
    .argument('<mountpoint>')
    .option('-o <list>', 'mount options', collectArgument)
    .option('-f', 'stay in the foreground until unmounted')
    .option('-d', 'trace each request; implies -f')
    .option('-s', 'use one thread, as always')
    .option('--helpfull', 'the same as --help')
    .on('option:helpfull', () => program.help())
    .version(`fuse2fs (inodefs ${version()})`)
    .addHelpText('after', HELP)
    .configureOutput({ writeOut: print, outputError: (text, write) => write(`${printable(text.trim())}\n`) })
    .action(mount);
  await program.parseAsync(argv.slice(2), { from: 'user' }).catch(reportFailure);
}
