/**
 * `cp`, with the rules and error codes of Node's. It is made of the volume's other calls and takes
 * turns with them, since its filter may be asynchronous and call the volume itself.
 * Paths are held with one character a byte, so that names need not be UTF-8.
 */
import type { Stats } from 'node:fs';
import { posix } from 'node:path';
import { hasCode } from '../../errors.js';
import { booleanArgument, integerArgument, optionsArgument, pathArgument } from '../arguments.js';
import { withCode, wrongType } from '../errors.js';
import type { Volume } from '../types.js';

const SWITCHES = [
  'dereference',
  'errorOnExist',
  'force',
  'preserveTimestamps',
  'recursive',
  'verbatimSymlinks',
] as const;

type Settings = Record<(typeof SWITCHES)[number], boolean> & {
  readonly mode: number;
  readonly filter: (source: string, destination: string) => unknown;
};

const bytes = (path: string): Buffer => Buffer.from(path, 'latin1');
const text = (path: string): string => bytes(path).toString();
const isWithin = (path: string, top: string): boolean => `${path}/`.startsWith(posix.join(top, '/'));
const childOf = (path: string, name: string): string => `${path.replace(/\/$/, '')}/${name}`;

const refusal = (code: string, path: string, problem: string): Error =>
  Object.assign(withCode(new Error(`cannot copy to '${text(path)}': ${problem}`), code), {
    syscall: 'cp',
    path: text(path),
  });

export async function cp(
  volume: Volume,
  source: unknown,
  destination: unknown,
  given: unknown,
): Promise<void> {
  const [from, to] = [pathArgument(source, 'src'), pathArgument(destination, 'dest')];
  if (typeof given === 'string') throw wrongType('options', 'an object', given);
  const options = optionsArgument(given);
  const { filter = () => true } = options;
  if (typeof filter !== 'function') throw wrongType('filter', 'a function', filter);
  const settings = {
    ...Object.fromEntries(
      SWITCHES.map((name) => [name, booleanArgument(options[name] ?? name === 'force', name)]),
    ),
    mode: integerArgument(options.mode ?? 0, 'mode', 0, 7),
    filter,
  } as Settings;
  if (settings.dereference && settings.verbatimSymlinks) {
    throw withCode(
      new TypeError('"dereference" cannot be combined with "verbatimSymlinks"'),
      'ERR_INCOMPATIBLE_OPTION_PAIR',
    );
  }
  await new TreeCopy(volume, settings).copy(from.toString('latin1'), to.toString('latin1'), true);
}

class TreeCopy {
  /** The directories that are being read or filled. To reach one again would never end. */
  private readonly entered = new Set<number>();

  constructor(
    private readonly volume: Volume,
    private readonly settings: Settings,
  ) {}

  async copy(from: string, to: string, isTop = false): Promise<void> {
    const { volume, settings } = this;
    if (!(await settings.filter(text(from), text(to)))) return;
    const stat = settings.dereference ? volume.stat : volume.lstat;
    const [original, present] = [await stat(bytes(from)), await stat(bytes(to)).catch(ifMissing)];
    if (original.ino === present?.ino) throw refusal('ERR_FS_CP_EINVAL', to, 'it is the source itself');
    if (present && original.isDirectory() !== present.isDirectory()) {
      throw original.isDirectory()
        ? refusal('ERR_FS_CP_DIR_TO_NON_DIR', to, 'a directory cannot replace anything else')
        : refusal('ERR_FS_CP_NON_DIR_TO_DIR', to, 'it is a directory');
    }
    if (original.isDirectory()) await this.admitDirectory(from, to, original, isTop);
    if (original.isSocket()) throw refusal('ERR_FS_CP_SOCKET', to, 'the source is a socket');
    if (original.isFIFO()) throw refusal('ERR_FS_CP_FIFO_PIPE', to, 'the source is a FIFO');
    if (isTop) await volume.mkdir(bytes(posix.dirname(to)), { recursive: true });
    if (original.isDirectory()) return this.copyDirectory(from, to, original, present);
    if (original.isSymbolicLink()) return this.copySymlink(from, to, present);
    return this.copyFile(from, to, original, present);
  }

  private async admitDirectory(from: string, to: string, { ino }: Stats, isTop: boolean): Promise<void> {
    if (this.entered.has(ino) || (isTop && isWithin(await this.realPath(to), await this.realPath(from)))) {
      throw refusal('ERR_FS_CP_EINVAL', to, `'${text(from)}' would be copied into itself`);
    }
    if (!this.settings.recursive) throw refusal('ERR_FS_EISDIR', to, 'a directory needs "recursive"');
  }

  /** Of what exists, or would once it is made. */
  private async realPath(path: string): Promise<string> {
    const real = await this.volume.realpath(bytes(path), 'latin1').catch(ifMissing);
    return real ?? posix.join(await this.realPath(posix.dirname(path)), posix.basename(path));
  }

  private async copyDirectory(from: string, to: string, original: Stats, present?: Stats): Promise<void> {
    const { volume, entered } = this;
    if (!present) await volume.mkdir(bytes(to));
    const pair = [original.ino, (await volume.stat(bytes(to))).ino];
    for (const number of pair) entered.add(number);
    for (const name of await volume.readdir(bytes(from), 'latin1'))
      await this.copy(childOf(from, name), childOf(to, name));
    for (const number of pair) entered.delete(number);
    if (!present) await volume.chmod(bytes(to), original.mode);
  }

  private async copyFile(from: string, to: string, original: Stats, present?: Stats): Promise<void> {
    const { volume, settings } = this;
    if (present && !settings.force) {
      if (settings.errorOnExist) throw refusal('ERR_FS_CP_EEXIST', to, 'it exists');
      return;
    }
    if (present) await volume.unlink(bytes(to));
    if (original.isFile()) await volume.copyFile(bytes(from), bytes(to), settings.mode);
    else
      await volume
        .mknod(bytes(to), original.mode, original.rdev)
        .then(() => volume.chmod(bytes(to), original.mode));
    if (settings.preserveTimestamps)
      await volume.utimes(bytes(to), original.atimeMs / 1000, original.mtimeMs / 1000);
  }

  private async copySymlink(from: string, to: string, present?: Stats): Promise<void> {
    const { volume } = this;
    const absolute = (link: string, target: string): string =>
      posix.resolve('/', posix.dirname(link), target);
    const stored = await volume.readlink(bytes(from), 'latin1');
    const target =
      this.settings.verbatimSymlinks || posix.isAbsolute(stored) ? stored : absolute(from, stored);
    if (present?.isSymbolicLink()) {
      const [next, old] = [absolute(from, stored), absolute(to, await volume.readlink(bytes(to), 'latin1'))];
      if ((await volume.stat(bytes(from)).catch(ifMissing))?.isDirectory()) {
        if (isWithin(old, next)) throw refusal('ERR_FS_CP_EINVAL', to, 'it leads into the source');
        if (isWithin(next, old))
          throw refusal('ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY', to, 'the source leads into it');
      }
      await volume.unlink(bytes(to));
    }
    await volume.symlink(bytes(target), bytes(to));
  }
}

function ifMissing(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error;
}
