/**
 * How many users each inode has. A kernel may hold millions, and those in use lie close together, so
 * pages of counts take far less memory than a map would.
 */
const PAGE_LENGTH = 256;

export class ReferenceCounts {
  private readonly pages = new Map<number, Float64Array>();

  has(inode: number): boolean {
    return (this.pages.get(Math.floor(inode / PAGE_LENGTH))?.[inode % PAGE_LENGTH] ?? 0) > 0;
  }

  /** Returns the new count, which is never below 0. */
  add(inode: number, change: number): number {
    const index = Math.floor(inode / PAGE_LENGTH);
    let page = this.pages.get(index);
    if (!page) this.pages.set(index, (page = new Float64Array(PAGE_LENGTH)));
    return (page[inode % PAGE_LENGTH] = Math.max(0, page[inode % PAGE_LENGTH] + change));
  }

  *inodes(): Generator<number> {
    for (const [index, page] of this.pages) {
      for (let slot = 0; slot < PAGE_LENGTH; slot++) if (page[slot] > 0) yield index * PAGE_LENGTH + slot;
    }
  }

  clear(): void {
    this.pages.clear();
  }
}
