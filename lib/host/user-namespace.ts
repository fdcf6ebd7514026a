/** The user and group ids that this process's user namespace can name. */
import fs from 'node:fs';

export type IdKind = 'uid' | 'gid';

const ALL_IDS = 2 ** 32 - 1;

export interface NamespaceIds {
  /** True outside any user namespace. */
  readonly all: boolean;
  readonly count: number;
  has(id: number): boolean;
  /** What the namespace above calls an id. */
  outside(id: number): number | undefined;
}

export function namespaceIds(kind: IdKind): NamespaceIds {
  const file = `/proc/self/${kind}_map`;
  const lines = fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : `0 0 ${ALL_IDS}`;
  const ranges = [...lines.matchAll(/(\d+) +(\d+) +(\d+)/g)].map((match) => match.slice(1).map(Number));
  const count = ranges.reduce((sum, [, , length]) => sum + length, 0);
  const outside = (id: number): number | undefined => {
    for (const [start, outer, length] of ranges)
      if (id >= start && id < start + length) return outer + id - start;
    return undefined;
  };
  return {
    all: count === ALL_IDS,
    count,
    has: (id) => count === ALL_IDS || outside(id) !== undefined,
    outside,
  };
}
