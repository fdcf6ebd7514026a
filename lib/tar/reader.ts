/**
 * Lists the members of a tar in a seekable file: V7, ustar, GNU or pax, with all four kinds of sparse
 * file. It reads headers only. Every member that it yields lies wholly within the file.
 */
import type { Device } from '../device/device.js';
import { InodefsError } from '../errors.js';
import { FILE_TYPE, FILE_TYPE_MASK, type Timestamp } from '../layout/inodes/inode.js';
import { isZero } from '../layout/struct.js';
import { isWhole } from '../size.js';
import { FILE_TYPE_OF_MEMBER, MEMBER, readSparseSlots } from './header.js';
import { TAR_BLOCK, TarHeader, tarPadding } from './header.js';
import { parseRecords, parseTime, type PaxRecord, xattrsIn } from './pax.js';
import { clear, type Contents, FileNode, isWholeRange, quoted, wholeRange } from '../tree.js';
import type { Range, Reader, TreeNode } from '../tree.js';

/** A long name or a pax header is held in memory. */
const LARGEST_EXTENSION = 64 * 2 ** 20;
const TRAILER_CHUNK = 2 ** 16;
const MAJOR_LIMIT = 2 ** 12;
const MINOR_LIMIT = 2 ** 20;

export type ArchiveFile = Pick<Device, 'name' | 'size' | 'read'>;
type Records = ReadonlyMap<string, string>;

export type Member = { readonly path: string } & (
  { readonly linkTo: string } | { readonly node: TreeNode; readonly records: Records }
);

const decimal = (text: string): number => (/^\d+$/.test(text) ? Number(text) : NaN);

export class TarReader {
  /** The last member met, to say where damage lies. */
  private path: string | undefined;

  constructor(
    private readonly file: ArchiveFile,
    /** How far it has got, with the data of the last member. */
    public position = 0,
  ) {}

  /** Through all the archives that the file holds in a row. Unless `needsMarker`, the last may lack its end. */
  *allMembers(warn: (message: string) => void, needsMarker: boolean): Generator<Member> {
    const { name } = this.file;
    do {
      if (!(yield* this.members())) {
        if (needsMarker) throw this.truncated();
        return warn(`${name} has no end marker, so it may be truncated${this.near}`);
      }
    } while (this.findNextArchive(warn));
  }

  /** Up to a block of zeros. Returns false if the file ends between two members instead. */
  *members(): Generator<Member, boolean> {
    const global = new Map<string, string>();
    for (let local: PaxRecord[] = []; ;) {
      if (this.position === this.file.size && local.length === 0) return false;
      const header = new TarHeader(this.take(TAR_BLOCK));
      if (!header.intact) {
        if (!isZero(header.bytes) || local.length > 0) throw this.damaged('a header fails its checksum');
        return true;
      }
      const { type } = header;
      if (type === MEMBER.globalPax) {
        for (const [key, value] of this.records(header)) global.set(key, value);
      } else if (type === MEMBER.pax || type === MEMBER.solarisPax) {
        local = local.concat(this.records(header));
      } else if (type === MEMBER.longName || type === MEMBER.longTarget) {
        local.unshift([
          type === MEMBER.longName ? 'path' : 'linkpath',
          this.extension(header).split('\0')[0],
        ]);
      } else {
        if (type === MEMBER.volumeLabel) this.extension(header);
        else yield this.member(header, new Map([...global, ...local]), local);
        local = [];
      }
    }
  }

  private member(header: TarHeader, records: Records, local: PaxRecord[]): Member {
    const path = (this.path = records.get('GNU.sparse.name') || records.get('path') || header.path);
    const target = records.get('linkpath') || header.target;
    const number = (key: 'uid' | 'gid' | 'size', limit?: number): number =>
      this.checked(key, records.get(key) ? decimal(records.get(key)!) : header[key], limit);
    const kind = header.type || MEMBER.file;
    if (kind === MEMBER.hardLink) {
      if (records.has('size')) this.skip(number('size'));
      return { path, linkTo: target };
    }
    const type =
      kind === MEMBER.file && path.endsWith('/') ? FILE_TYPE.directory : FILE_TYPE_OF_MEMBER.get(kind);
    if (!type) {
      const what = `${quoted(path)} has the unknown type ${quoted(kind)}`;
      throw new InodefsError('ENOTSUP', `${this.file.name} cannot be used: ${what}`);
    }
    const node: TreeNode = {
      mode: type | (this.checked('mode', header.mode) & 0xffff & ~FILE_TYPE_MASK),
      uid: number('uid', 2 ** 32),
      gid: number('gid', 2 ** 32),
      mtime: this.time(records.get('mtime') || String(header.mtime)),
      atime: records.get('atime') ? this.time(records.get('atime')!) : undefined,
    };
    const xattrs = xattrsIn(records);
    if (xattrs.size > 0) node.xattrs = xattrs;
    if (type === FILE_TYPE.file) {
      return {
        path,
        node: new FileNode(node, this.contents(header, number('size'), records, local)),
        records,
      };
    }
    if (kind === MEMBER.file || kind === MEMBER.listedDirectory) this.skip(number('size'));
    if (type === FILE_TYPE.directory) node.children = new Map();
    if (type === FILE_TYPE.symlink) {
      node.target = target;
      node.mode = type | 0o777; // As on Linux, whatever the system that wrote the tar allows.
    }
    if (type === FILE_TYPE.block || type === FILE_TYPE.character) {
      const part = (key: 'major' | 'minor', limit: number): number =>
        this.checked(`${key} number`, Number(records.get(`SCHILY.dev${key}`) ?? header[key]), limit);
      node.device = { major: part('major', MAJOR_LIMIT), minor: part('minor', MINOR_LIMIT) };
    }
    return { path, node, records };
  }

  private contents(header: TarHeader, stored: number, records: Records, local: PaxRecord[]): Contents {
    const expandedSize = records.get('GNU.sparse.realsize') ?? records.get('GNU.sparse.size');
    let size = expandedSize === undefined ? stored : decimal(expandedSize);
    let map = [0, stored];
    if (header.type === MEMBER.sparse) {
      size = header.expandedSize;
      map = this.mapInHeaders(header);
    } else if (records.has('GNU.sparse.major')) {
      if (records.get('GNU.sparse.major') !== '1') throw this.damaged('its sparse format is unknown');
      const start = this.position;
      map = this.mapInData();
      stored -= this.position - start;
    } else if (expandedSize !== undefined) {
      const listed = local.filter(([key]) => /^GNU\.sparse\.(map|offset|numbytes)$/.test(key));
      map = listed.flatMap(([, value]) => value.split(',').map(decimal));
    }
    const ranges: Range[] = [];
    let [end, total] = [0, 0];
    for (let index = 0; index < map.length; index += 2) {
      const [start, length] = [map[index], map[index + 1]];
      if (!isWhole(start, end) || !isWhole(length, 0)) throw this.damaged('its sparse map is malformed');
      if (length > 0) ranges.push({ start, length });
      end = start + length;
      total += length;
    }
    if (total !== stored || end > this.checked('size', size))
      throw this.damaged('its sparse map does not add up');
    return new MemberContents(
      this.file,
      this.skip(stored),
      size,
      isWholeRange(ranges, size) ? undefined : ranges,
    );
  }

  private mapInHeaders(header: TarHeader): number[] {
    const blocks = [readSparseSlots(header.bytes, 'header')];
    while (blocks.at(-1)!.continues) blocks.push(readSparseSlots(this.take(TAR_BLOCK), 'extension'));
    return blocks.flatMap(({ numbers }) => numbers);
  }

  /** A count of ranges, then each one's start and length, a number a line. */
  private mapInData(): number[] {
    const numbers: number[] = [];
    for (let rest = ''; numbers.length === 0 || numbers.length <= 2 * numbers[0];) {
      if (rest.length > TAR_BLOCK) throw this.damaged('its sparse map is malformed');
      const lines = (rest + this.take(TAR_BLOCK).toString('latin1')).split('\n');
      rest = lines.pop()!;
      numbers.push(...lines.map(decimal));
    }
    return numbers.slice(1, 1 + 2 * this.checked('sparse map', numbers[0]));
  }

  private records(header: TarHeader): PaxRecord[] {
    const records = parseRecords(this.extension(header));
    if (!records) throw this.damaged('a pax header is malformed');
    return records;
  }

  private extension({ size }: TarHeader): string {
    return this.take(this.checked('header size', size, LARGEST_EXTENSION)).toString('latin1');
  }

  private time(text: string): Timestamp {
    const time = parseTime(text);
    if (Number.isNaN(time.seconds)) throw this.damaged('its time is malformed');
    return time;
  }

  private checked(field: string, value: number, limit?: number): number {
    if (!isWhole(value, 0, limit)) throw this.damaged(`its ${field} is malformed or out of range`);
    return value;
  }

  /** Two blocks of zeros end an archive. One, with more after it, is a header that was wiped. */
  private findNextArchive(warn: (message: string) => void): boolean {
    const { file, position: start } = this;
    this.skipZeros();
    if (this.position === file.size) return false;
    if (this.position === start || this.path === undefined) throw this.damaged('a header is all zeros');
    const next = Buffer.alloc(TAR_BLOCK);
    file.read(next.subarray(0, file.size - this.position), this.position);
    if (new TarHeader(next).intact) return true;
    warn(`ignored what follows the end of the archive in ${file.name}`);
    return false;
  }

  /** To the first block that holds anything, or the end of the file. */
  private skipZeros(): void {
    const { file } = this;
    const buffer = Buffer.allocUnsafe(TRAILER_CHUNK);
    while (this.position < file.size) {
      const chunk = buffer.subarray(0, file.size - this.position);
      file.read(chunk, this.position);
      if (!isZero(chunk)) {
        this.position += TAR_BLOCK * Math.floor(chunk.findIndex((byte) => byte !== 0) / TAR_BLOCK);
        return;
      }
      this.position += chunk.length;
    }
  }

  private take(length: number): Buffer {
    const position = this.skip(length);
    const bytes = Buffer.allocUnsafe(length);
    this.file.read(bytes, position);
    return bytes;
  }

  /** Returns where the skipped bytes start. */
  private skip(length: number): number {
    const { position, file } = this;
    this.position += length + tarPadding(length);
    if (this.position <= file.size) return position;
    throw this.truncated();
  }

  private truncated(): InodefsError {
    const { name, size } = this.file;
    return new InodefsError('EINVAL', `${name} is truncated: it ends at byte ${size}${this.near}`);
  }

  private damaged(fault: string): InodefsError {
    return new InodefsError(
      'EINVAL',
      `${this.file.name} is damaged before byte ${this.position}${this.near}: ${fault}`,
    );
  }

  private get near(): string {
    return this.path === undefined ? '' : `, in or after ${quoted(this.path)}`;
  }
}

/** The ranges lie one after the other in the archive, from `offset`. */
class MemberContents implements Contents {
  constructor(
    private readonly file: ArchiveFile,
    private readonly offset: number,
    readonly size: number,
    private readonly sparseRanges: readonly Range[] | undefined,
  ) {}

  get ranges(): readonly Range[] {
    return this.sparseRanges ?? wholeRange(this.size);
  }

  open(): Reader {
    const { file, ranges } = this;
    let { offset } = this;
    let index = 0;
    const read = (target: Buffer, position: number): void => {
      clear(target);
      for (; index < ranges.length; offset += ranges[index++].length) {
        const { start, length } = ranges[index];
        const [from, to] = [Math.max(start, position), Math.min(start + length, position + target.length)];
        if (from < to) file.read(target.subarray(from - position, to - position), offset + from - start);
        if (to < start + length) return;
      }
    };
    return { read, close() {} };
  }
}
