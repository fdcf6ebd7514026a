/**
 * Follows a tar while it is unpacked, to refuse one that cannot fit before it has filled the host. The
 * count errs on the low side: what passes here meets the exact test once it is whole.
 */
import type { Device } from '../../../device/device.js';
import { InodefsError } from '../../../errors.js';
import { isZero } from '../../../layout/struct.js';
import { TAR_BLOCK } from '../../../tar/header.js';
import { formatSize } from '../../../size.js';
import { LARGER_SIZE } from '../sizing.js';
import { isWhiteout } from './overlay.js';
import { type Member, TarReader } from '../../../tar/reader.js';

/** A directory entry at its shortest, and an inode at its smallest. */
const LEAST_BYTES = { name: 12, inode: 128 };

export interface Room {
  /** Of the whole volume. */
  readonly size: number;
  readonly zerosBecomeHoles: boolean;
}

export class OverflowGuard {
  /** By path, since a member gives way to a later one of its name. */
  private readonly costs = new Map<string, number>();
  private total = 0;
  private nonzeroBytes = 0;
  /** Where the first member starts that has not been counted. */
  private position = 0;
  private ended = false;

  constructor(
    private readonly file: Device,
    private readonly room: Room,
  ) {}

  /** Call it once `chunk` has become the end of the file. */
  admit(chunk: Buffer): void {
    const { file, room } = this;
    if (this.ended) return;
    if (room.zerosBecomeHoles) this.countNonzero(chunk);
    if (this.position < file.size) this.countMembers();
    // A header tells what its data will take, unless that depends on which of it is zeros.
    const notData = Math.max(this.position, file.size) - this.total;
    const needed = room.zerosBecomeHoles ? this.nonzeroBytes - notData : this.total;
    if (needed <= room.size) return;
    const problem = `${formatSize(room.size)} is too small for the files of ${file.name}`;
    throw new InodefsError('ENOSPC', `${problem}; ${LARGER_SIZE}`);
  }

  private countNonzero(chunk: Buffer): void {
    const intoBlock = (this.file.size - chunk.length) % TAR_BLOCK;
    for (let at = -intoBlock; at < chunk.length; at += TAR_BLOCK) {
      const part = chunk.subarray(Math.max(0, at), at + TAR_BLOCK);
      if (!isZero(part)) this.nonzeroBytes += part.length;
    }
  }

  private countMembers(): void {
    const { file } = this;
    // With no end to the file, a member counts as soon as its header is there.
    const endless = { name: file.name, size: Infinity, read: file.read.bind(file) };
    const reader = new TarReader(endless, this.position);
    try {
      // Another archive may follow the end of one.
      for (; this.position < file.size; this.position = reader.position) {
        for (const member of reader.members()) {
          const cost = costOf(member);
          this.total += cost - (this.costs.get(member.path) ?? 0);
          this.costs.set(member.path, cost);
          this.position = reader.position;
        }
      }
    } catch (error) {
      if (!(error instanceof InodefsError)) throw error;
      // A header that has yet to arrive is read again. Damage is left for the true reading to report.
      this.ended = reader.position <= file.size;
    }
  }
}

function costOf(member: Member): number {
  if (isWhiteout(member.path)) return 0;
  if ('linkTo' in member) return LEAST_BYTES.name;
  const ranges = member.node.contents?.ranges ?? [];
  return ranges.reduce((sum, { length }) => sum + length, LEAST_BYTES.name + LEAST_BYTES.inode);
}
