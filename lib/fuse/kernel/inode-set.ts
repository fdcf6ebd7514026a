/** A set of inode numbers. It may hold millions, which lie close together, so each takes one bit. */
const GROUP_LENGTH = 32;

export class InodeSet {
  private readonly groups = new Map<number, number>();

  has(number: number): boolean {
    return ((this.groups.get(groupOf(number)) ?? 0) & bitOf(number)) !== 0;
  }

  add(number: number): void {
    this.groups.set(groupOf(number), (this.groups.get(groupOf(number)) ?? 0) | bitOf(number));
  }

  delete(number: number): void {
    if (this.has(number)) this.groups.set(groupOf(number), this.groups.get(groupOf(number))! ^ bitOf(number));
  }
}

const groupOf = (number: number): number => Math.floor(number / GROUP_LENGTH);
const bitOf = (number: number): number => 1 << (number % GROUP_LENGTH);
