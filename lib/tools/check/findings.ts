/**
 * What a check has to say. A finding pairs a fault with its repair, whether or not that gets written.
 * What the kernel and e2fsck both accept is no fault, but at most a blemish, which the user sees as a note.
 */
import { hasCode } from '../../errors.js';

export type FindingKind =
  | 'superblock'
  | 'descriptor'
  | 'journal'
  | 'orphans'
  | 'inode'
  | 'block map'
  | 'attributes'
  | 'shared blocks'
  | 'directory'
  | 'entry'
  | 'unreachable'
  | 'link count'
  | 'allocation';

export interface Finding {
  readonly kind: FindingKind;
  readonly inode?: number;
  /** Where the inode is once the volume is repaired. */
  path?: string;
  readonly problem: string;
  /** Absent where there is no repair. */
  repair?: string;
}

/** Takes the findings about one inode. */
export type Report = (kind: FindingKind, problem: string, repair?: string, isHarmless?: boolean) => void;

export class Findings {
  readonly list: Finding[] = [];
  /** Their repairs take no room, depend on no other, and leave every file reading as it did. */
  readonly blemishes: Finding[] = [];
  /** What is worth knowing, but is not damage. */
  readonly notes: string[] = [];

  add(kind: FindingKind, problem: string, repair?: string, inode?: number): Finding {
    const finding = { kind, inode, problem, repair };
    this.list.push(finding);
    return finding;
  }

  /** Without an inode, about the volume. */
  about(inode?: number): Report {
    return (kind, problem, repair, isHarmless) =>
      (isHarmless ? this.blemishes : this.list).push({ kind, inode, problem, repair });
  }

  get count(): number {
    return this.list.length + this.blemishes.length;
  }

  /** Runs a repair that needs room. If there is none, what it has reported stays unrepaired. */
  attempt(repair: () => void): void {
    const first = this.list.length;
    try {
      repair();
    } catch (error) {
      if (!hasCode(error, 'ENOSPC')) throw error;
      for (const finding of this.list.slice(first)) finding.repair = undefined;
      this.add('allocation', (error as Error).message);
    }
  }
}

export function describeFinding({ inode, path, problem }: Finding): string {
  if (inode === undefined) return problem;
  return path ? `${path} (inode ${inode}): ${problem}` : `inode ${inode}: ${problem}`;
}

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
