/**
 * Copies a file or a tree between any source and any destination, all of it or nothing.
 *
 * The copy is first built under a temporary name, where every name is made exclusively and no symlink
 * is followed, so the source cannot lead it elsewhere. Only when it is whole, and nothing stands in
 * its way, does it take its place, by renames. A directory merges with one that is already there.
 */
import { InodefsError } from '../../errors.js';
import { quote } from '../../layout/directories/entry.js';
import {
  FILE_TYPE,
  FILE_TYPE_MASK,
  SET_GID,
  SET_UID,
  type DeviceNumber,
  type Timestamp,
} from '../../layout/inodes/inode.js';

const OWNER_MAY_ALL = 0o700;
export const CHUNK_SIZE = 2 ** 20;

/** Part of a file. What lies between two chunks is a hole. `data` is valid until the next chunk. */
export interface Chunk {
  readonly position: number;
  readonly data: Buffer;
}

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

export interface Attributes {
  readonly mode: number;
  readonly atime: Timestamp;
  readonly mtime: Timestamp;
}

/** One file, directory or other thing to copy. `mode` includes its type. */
export interface Original extends Attributes, Owner {
  readonly name: Buffer;
  /** 0 for the top. A source lists each directory directly before its contents. */
  readonly depth: number;
  readonly size: number;
  readonly device?: DeviceNumber;
  readonly target?: Buffer;
  /** The same for all the names of one file; undefined if it has only one. */
  readonly identity?: string;
  /** The last chunk ends where the file does, and may be empty. */
  chunks(): Iterable<Chunk> | AsyncIterable<Chunk>;
}

export interface Slot<Directory> {
  readonly directory: Directory;
  readonly name: Buffer;
}

/** No call follows a symlink. */
export interface Destination<Directory> {
  status(slot: Slot<Directory>): (Owner & { readonly isDirectory: boolean }) | undefined;
  enter(slot: Slot<Directory>): Directory;
  names(directory: Directory): Buffer[];
  /** Makes an empty, private one of the original's type. Returns false for a type that it cannot make. */
  create(slot: Slot<Directory>, original: Original): boolean;
  fill(slot: Slot<Directory>, chunks: AsyncIterable<Chunk>): Promise<void>;
  link(existing: Slot<Directory>, slot: Slot<Directory>): void;
  setAttributes(slot: Slot<Directory>, attributes: Attributes): void;
  assertWritable(slot: Slot<Directory>): void;
  /** Gives the copy at `from` what it is to keep of the file at `to`, which it will replace. */
  inherit(from: Slot<Directory>, to: Slot<Directory>): void;
  move(from: Slot<Directory>, to: Slot<Directory>): void;
  /** Removes whatever is there, with its contents. */
  discard(slot: Slot<Directory>): void;
}

export interface CopyObserver {
  /** Called between steps. It may throw, to call the copy off. */
  pause(): Promise<void>;
  /** Gives up the wait, by throwing, if the copy is called off. */
  wait<T>(work: Promise<T>): Promise<T>;
  progress(done: number, total: number): void;
  warn(message: string): void;
}

export interface CopyRequest<Directory> {
  /** Called twice: to measure, then to copy. */
  readonly source: () => Iterable<Original>;
  readonly destination: Destination<Directory>;
  readonly slot: Slot<Directory>;
  readonly observer: CopyObserver;
}

/** A directory of the copy, and the names that lead to it from the top. */
interface Level<Directory> {
  readonly original: Original;
  readonly slot: Slot<Directory>;
  readonly directory: Directory;
  readonly above: Level<Directory> | undefined;
}

type Move<Directory> = [from: Slot<Directory>, to: Slot<Directory>];

export const typeOf = ({ mode }: Attributes): number => mode & FILE_TYPE_MASK;

export async function copy<Directory>(request: CopyRequest<Directory>): Promise<void> {
  await new Copy(request).run();
}

class Copy<Directory> {
  private readonly destination: Destination<Directory>;
  private readonly firstNames = new Map<string, Slot<Directory>>();
  /** Directories whose true mode would keep us from moving or discarding them, innermost first. */
  private readonly restricted: Level<Directory>[] = [];
  /** The staged directories that found one in their place, which keeps its own attributes. */
  private readonly merged = new Set<string>();
  private done = 0;
  private total = 0;

  constructor(private readonly request: CopyRequest<Directory>) {
    this.destination = request.destination;
  }

  async run(): Promise<void> {
    const { destination } = this;
    const { slot } = this.request;
    const top = await this.measure();
    const merging = this.admit(slot, typeOf(top) === FILE_TYPE.directory);
    const staged = {
      directory: merging ? destination.enter(slot) : slot.directory,
      // No shorter than the final name, so that a path too long for the host shows while it can be undone.
      name: Buffer.from(
        `.inodefs-${crypto.randomUUID().slice(0, 8)}`.padEnd(merging ? 0 : slot.name.length, '-'),
      ),
    };
    try {
      await this.stage(staged);
      if (!destination.status(staged)) throw new InodefsError('ENOTSUP', `cannot copy ${quote(top.name)}`);
      this.place([...this.plan(staged, slot)]);
    } finally {
      destination.discard(staged);
    }
    for (const level of this.restricted) {
      if (!this.merged.has(String(level.directory))) this.finish(this.finalSlot(level), level.original);
    }
  }

  /** Returns the top of the source. */
  private async measure(): Promise<Original> {
    let top: Original | undefined;
    for (const original of this.request.source()) {
      top ??= original;
      if (typeOf(original) === FILE_TYPE.file) this.total += original.size;
      await this.request.observer.pause();
    }
    return top!;
  }

  /** Throws if the slot cannot take the copy. Returns whether it holds a directory to merge with. */
  private admit(slot: Slot<Directory>, isDirectory: boolean): boolean {
    const present = this.destination.status(slot);
    if (present?.isDirectory) {
      if (isDirectory) return true;
      throw new InodefsError('EISDIR', `${quote(slot.name)} is a directory`);
    }
    if (present && isDirectory) throw new InodefsError('ENOTDIR', `${quote(slot.name)} is not a directory`);
    this.destination.assertWritable(slot);
    return false;
  }

  private async stage(top: Slot<Directory>): Promise<void> {
    let level: Level<Directory> | undefined;
    for (const original of this.request.source()) {
      while (level && level.original.depth >= original.depth) level = this.leave(level);
      const slot = level ? { directory: level.directory, name: original.name } : top;
      await this.make(slot, original);
      if (typeOf(original) === FILE_TYPE.directory) {
        level = { original, slot, directory: this.destination.enter(slot), above: level };
      }
      await this.request.observer.pause();
    }
    while (level) level = this.leave(level);
  }

  private leave(level: Level<Directory>): Level<Directory> | undefined {
    const { slot, original } = level;
    if ((original.mode & OWNER_MAY_ALL) === OWNER_MAY_ALL) this.finish(slot, original);
    else this.restricted.push(level);
    return level.above;
  }

  private async make(slot: Slot<Directory>, original: Original): Promise<void> {
    const { destination } = this;
    const { identity } = original;
    const firstName = identity === undefined ? undefined : this.firstNames.get(identity);
    if (firstName) return destination.link(firstName, slot);
    if (!destination.create(slot, original)) {
      return this.request.observer.warn(`skipped ${quote(original.name)}: a device, pipe or socket`);
    }
    if (typeOf(original) === FILE_TYPE.directory) return;
    if (typeOf(original) === FILE_TYPE.file) await destination.fill(slot, this.observe(original));
    this.finish(slot, original);
    if (identity !== undefined) this.firstNames.set(identity, slot);
  }

  private async *observe(original: Original): AsyncGenerator<Chunk> {
    yield* observed(original, this.request.observer, this.done, this.total);
    this.done += original.size;
  }

  /** A program that ran as its owner must not come to run as whoever copied it. */
  private finish(slot: Slot<Directory>, original: Original): void {
    let { mode } = original;
    if (typeOf(original) === FILE_TYPE.file && mode & (SET_UID | SET_GID)) {
      const owner = this.destination.status(slot);
      if (owner?.uid !== original.uid) mode &= ~SET_UID;
      if (owner?.gid !== original.gid) mode &= ~SET_GID;
    }
    this.destination.setAttributes(slot, { mode, atime: original.atime, mtime: original.mtime });
  }

  private *plan(staged: Slot<Directory>, final: Slot<Directory>): Generator<Move<Directory>> {
    const { destination } = this;
    const pending: Move<Directory>[] = [[staged, final]];
    for (let move; (move = pending.pop());) {
      const [from, to] = move;
      if (!this.admit(to, destination.status(from)!.isDirectory)) {
        yield move;
        continue;
      }
      const [source, target] = [destination.enter(from), destination.enter(to)];
      this.merged.add(String(source));
      for (const name of destination.names(source).reverse()) {
        pending.push([
          { directory: source, name },
          { directory: target, name },
        ]);
      }
    }
  }

  /** What may need room goes first, since it can be taken back. Replacing needs none, and cannot. */
  private place(moves: Move<Directory>[]): void {
    const { destination } = this;
    const additions = new Set(moves.filter(([, to]) => !destination.status(to)));
    const replacements = moves.filter((move) => !additions.has(move));
    for (const move of replacements) destination.inherit(...move);
    try {
      for (const move of additions) destination.move(...move);
    } catch (error) {
      for (const [from, to] of additions) if (!destination.status(from)) destination.discard(to);
      throw error;
    }
    for (const move of replacements) destination.move(...move);
  }

  private finalSlot(last: Level<Directory>): Slot<Directory> {
    const names: Buffer[] = [];
    for (let level = last; level.above; level = level.above) names.push(level.original.name);
    return names.reduceRight(
      (slot, name) => ({ directory: this.destination.enter(slot), name }),
      this.request.slot,
    );
  }
}

/** A file's chunks, with progress and a pause after each. `before` bytes of `total` are already done. */
export async function* observed(
  original: Original,
  observer: CopyObserver,
  before = 0,
  total = original.size,
): AsyncGenerator<Chunk> {
  for await (const chunk of original.chunks()) {
    yield chunk;
    observer.progress(before + chunk.position + chunk.data.length, total);
    await observer.pause();
  }
}
