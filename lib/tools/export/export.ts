/**
 * Writes a tree of a volume as a tar. Whatever the image holds, every name starts with "./", has no
 * ".." in it and appears once, and every directory above it has appeared as a directory. So unpacking
 * cannot be led outside its target, not even through a symlink that the archive itself holds.
 */
import { readFile } from '../../core/files/file.js';
import { resolvePath, splitPath } from '../../core/paths/paths.js';
import { ATTRIBUTES_LOST, isTruncated, PARTLY_LOST, remainsOf } from '../../core/files/remains.js';
import { seek } from '../../core/files/sparse.js';
import { readlink } from '../../core/files/symlink.js';
import type { Volume } from '../../core/volume/volume.js';
import { isUnencrypted, walk } from '../../core/paths/walk.js';
import { getXattr, listXattrs } from '../../core/attributes/xattrs.js';
import { CorruptionError, unlessTruncated } from '../../errors.js';
import { FILE_TYPE, type Inode } from '../../layout/inodes/inode.js';
import { FILE_TYPE_OF_MEMBER, MEMBER, TAR_BLOCK, tarPadding } from '../../tar/header.js';
import { concerning, quoted, type Range } from '../../tree.js';
import { encodeMember } from '../../tar/writer.js';

const BUFFER_SIZE = 2 ** 20;
const END_OF_ARCHIVE = Buffer.alloc(2 * TAR_BLOCK);

/** Each chunk is good until the next is asked for. */
type Chunks = Generator<Buffer, void>;
/** Hears of what a truncated image no longer holds. */
type Loss = (name: string, problem: string) => void;

/** A directory's contents, or a single file under its last name. `omit` hears of data that is left out. */
export function* exportTar(
  volume: Volume,
  path: Buffer,
  warn: (message: string) => void,
  omit = warn,
): Chunks {
  const lost: Loss = (name, problem) => omit(`${quoted(name)}: ${problem}`);
  const archive = new Archive(volume, warn, lost);
  for (const [name, inode] of namesFrom(volume, path, lost)) {
    try {
      if (isUnencrypted({ inode })) yield* archive.add(name, inode);
      else omit(`skipped ${quoted(name)}: it is encrypted`);
    } catch (error) {
      throw concerning(quoted(name), error);
    }
  }
  yield* archive.end();
}

function* namesFrom(volume: Volume, path: Buffer, lost: Loss): Generator<[string, Inode], void, void> {
  const top = resolvePath(volume, path);
  if (!top.isDirectory) return yield [`./${splitPath(path).at(-1)!.toString('latin1')}`, top];
  yield ['./', top];
  if (!isUnencrypted({ inode: top })) return;
  const levels = [{ prefix: './', names: new Set<string>() }];
  const entries = walk(volume, top.number, {
    descend: isUnencrypted,
    lost: (below, problem) => lost(`./${below.toString('latin1')}`, problem),
  });
  for (const { name: bytes, inode, depth, parent } of entries) {
    levels.length = depth;
    const { prefix, names } = levels[depth - 1];
    const name = bytes.toString('latin1');
    if (names.has(name)) throw new CorruptionError(`directory inode ${parent} holds ${quoted(name)} twice`);
    names.add(name);
    if (inode.isDirectory) levels.push({ prefix: `${prefix}${name}/`, names: new Set() });
    yield [inode.isDirectory ? levels[depth].prefix : prefix + name, inode];
  }
}

class Archive {
  private readonly buffer = Buffer.allocUnsafe(BUFFER_SIZE);
  private length = 0;
  /** For the files that have names still to come. */
  private readonly links = new Map<number, { readonly path: string; left: number }>();

  constructor(
    private readonly volume: Volume,
    private readonly warn: (message: string) => void,
    private readonly lost: Loss,
  ) {}

  *add(path: string, inode: Inode): Chunks {
    const { volume } = this;
    const { number, mode, uid, gid, mtime, atime } = inode;
    if (inode.type === FILE_TYPE.socket)
      return this.warn(`skipped ${quoted(path)}: a tar cannot hold a socket`);
    const [type] = [...FILE_TYPE_OF_MEMBER].find(([, fileType]) => fileType === inode.type) ?? [];
    if (!type) throw new CorruptionError(`inode ${number} is of no known type`);
    const remains = isTruncated(volume) && !inode.isDirectory ? remainsOf(volume, inode) : undefined;
    if (remains && !remains.isWhole) {
      this.lost(path, PARTLY_LOST);
      if (!inode.isFile) return;
    }
    const common = { path, mode, uid, gid, mtime, atime, xattrs: this.xattrsOf(path, number) };
    const target = this.earlierName(path, inode);
    if (target) return yield* this.append(encodeMember({ ...common, type: MEMBER.hardLink, target }));

    const ranges = inode.isFile ? (remains?.ranges ?? this.rangesOf(number)) : [];
    yield* this.append(
      encodeMember({
        ...common,
        type,
        ranges,
        size: inode.isFile ? inode.size : 0,
        target: inode.isSymlink ? readlink(volume, number).toString('latin1') : undefined,
        device: inode.isDevice ? inode.device : undefined,
      }),
    );
    for (const { start, length } of ranges) {
      yield* this.produce(length, (room, done) => readFile(volume, number, room, start + done));
    }
    yield* this.produce(tarPadding(this.length), (room) => room.fill(0));
  }

  *end(): Chunks {
    yield* this.append(END_OF_ARCHIVE);
    yield this.buffer.subarray(0, this.length);
  }

  private earlierName(path: string, { number, linkCount, isDirectory }: Inode): string | undefined {
    if (isDirectory || linkCount === 1) return undefined;
    const first = this.links.get(number);
    if (!first) this.links.set(number, { path, left: linkCount - 1 });
    else if (--first.left === 0) this.links.delete(number);
    return first?.path;
  }

  private xattrsOf(path: string, number: number): Map<string, Buffer> {
    const xattrs = new Map<string, Buffer>();
    const lost = () => this.lost(path, ATTRIBUTES_LOST);
    const names = unlessTruncated(() => listXattrs(this.volume, number), lost) ?? [];
    for (const name of names.sort((left, right) => left.compare(right))) {
      const value = unlessTruncated(() => getXattr(this.volume, number, name), lost);
      if (value) xattrs.set(name.toString('latin1'), value);
    }
    return xattrs;
  }

  private rangesOf(number: number): Range[] {
    const ranges: Range[] = [];
    for (let start, end = 0; (start = seek(this.volume, number, end, 'data')) !== undefined;) {
      end = seek(this.volume, number, start, 'hole')!;
      ranges.push({ start, length: end - start });
    }
    return ranges;
  }

  private append(bytes: Buffer): Chunks {
    return this.produce(bytes.length, (room, done) => bytes.copy(room, 0, done));
  }

  /** Adds `total` bytes, which `fill` puts straight into the buffer. */
  private *produce(total: number, fill: (room: Buffer, done: number) => void): Chunks {
    for (let done = 0; done < total;) {
      const room = this.buffer.subarray(this.length, Math.min(BUFFER_SIZE, this.length + total - done));
      fill(room, done);
      done += room.length;
      this.length = (this.length + room.length) % BUFFER_SIZE;
      if (this.length === 0) yield this.buffer;
    }
  }
}
