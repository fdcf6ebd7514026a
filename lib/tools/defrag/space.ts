/** The runs that a plan may fill, in disk order, under a tree of maxima that finds the first long enough. */
import type { Run } from '../../core/space/runs.js';

export class Space {
  private readonly starts: number[];
  private readonly leaves: number;
  /** Node 1 is the root, node n has the children 2n and 2n + 1, and the leaves are what is left of each run. */
  private readonly longest: Float64Array;

  constructor(runs: readonly Run[]) {
    this.starts = runs.map(({ start }) => start);
    this.leaves = 2 ** Math.ceil(Math.log2(runs.length + 1));
    this.longest = new Float64Array(2 * this.leaves);
    runs.forEach(({ length }, index) => this.setLength(index, length));
  }

  /** The fewest runs that hold `count` blocks, which must be there. */
  fewest(count: number): number {
    if (count <= this.longest[1]) return Math.min(count, 1);
    const taken: [number, number][] = [];
    while (count > 0) {
      const length = this.longest[1];
      const index = this.firstOfLength(length);
      taken.push([index, length]);
      this.setLength(index, 0);
      count -= length;
    }
    for (const [index, length] of taken) this.setLength(index, length);
    return taken.length;
  }

  /** Takes `count` blocks in the fewest runs, and the earliest that allow it. */
  take(count: number): Run[] {
    const runs: Run[] = [];
    // After any run that holds its even share, the longest others still hold the rest.
    for (let left = this.fewest(count); count > 0; left--) {
      const index = this.firstOfLength(Math.ceil(count / left));
      const room = this.longest[this.leaves + index];
      const length = Math.min(room, count);
      runs.push({ start: this.starts[index], length });
      this.starts[index] += length;
      this.setLength(index, room - length);
      count -= length;
    }
    return runs.sort((a, b) => a.start - b.start);
  }

  private firstOfLength(length: number): number {
    let node = 1;
    while (node < this.leaves) node = 2 * node + (this.longest[2 * node] >= length ? 0 : 1);
    return node - this.leaves;
  }

  private setLength(index: number, length: number): void {
    const { longest } = this;
    longest[this.leaves + index] = length;
    for (let node = (this.leaves + index) >> 1; node > 0; node >>= 1) {
      longest[node] = Math.max(longest[2 * node], longest[2 * node + 1]);
    }
  }
}
