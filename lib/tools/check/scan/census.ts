/** What one scan of the inode tables and directories has counted. Threads fill it in together. */
import type { Geometry } from '../../../layout/geometry.js';
import { FILE_TYPE, type Inode } from '../../../layout/inodes/inode.js';
import { BlockSet } from './block-set.js';
import type { FileMap } from '../readers/map.js';

export const SUSPECT = { inode: 1, directory: 2 } as const;
/** With ea_inode: has attributes whose values lie in other inodes, or is marked as such an inode. */
export const VALUE_ROLE = { owner: 1, value: 2 } as const;

/** A FILE_TYPE value as a number below 16. */
export const typeNumber = (type: number): number => type >> 12;
export const typeOfNumber = (number: number): number => number << 12;

interface ArrayKind<T> {
  new (memory: SharedArrayBuffer): T;
  readonly BYTES_PER_ELEMENT: number;
}

/** The arrays are indexed by inode number. The host gives them memory only where they are written. */
export class Census {
  /** The `typeNumber` of each inode in use, and 0 for a free one. */
  readonly types: Uint8Array;
  readonly linkCounts: Uint16Array;
  /** SUSPECT flags: what a later pass must look at again. */
  readonly suspects: Uint8Array;
  /** 1 where the first step of the scan leaves an inode to the second. */
  readonly unsifted: Uint8Array;
  /** How many entries name the inode, "." and ".." aside. */
  readonly names: Uint32Array;
  /** One bit for each `typeNumber` that those entries give it. */
  readonly namedAs: Uint16Array;
  /** The directory that holds one of those entries. */
  readonly namedIn: Uint32Array;
  /** What a directory's ".." says. */
  readonly parents: Uint32Array;
  readonly attributeBlocks: Float64Array;
  /** VALUE_ROLE flags. */
  readonly valueRoles: Uint8Array;
  readonly claimed: BlockSet;
  /** The blocks that were claimed more than once. */
  readonly contested: BlockSet;
  private readonly contests: Int32Array;
  private readonly firstInode: number;
  private notable: number[] | undefined;

  constructor(
    geometry: Geometry,
    readonly memory: SharedArrayBuffer[] = [],
  ) {
    let next = 0;
    const array = <T>(Kind: ArrayKind<T>, length = geometry.inodeCount + 1): T =>
      new Kind((memory[next++] ??= new SharedArrayBuffer(length * Kind.BYTES_PER_ELEMENT)));
    const blockSet = (): BlockSet => {
      const set = new BlockSet(geometry, memory[next]);
      memory[next++] = set.memory;
      return set;
    };
    this.firstInode = geometry.firstInode;
    this.types = array(Uint8Array);
    this.linkCounts = array(Uint16Array);
    this.suspects = array(Uint8Array);
    this.unsifted = array(Uint8Array);
    this.names = array(Uint32Array);
    this.namedAs = array(Uint16Array);
    this.namedIn = array(Uint32Array);
    this.parents = array(Uint32Array);
    this.attributeBlocks = array(Float64Array);
    this.valueRoles = array(Uint8Array);
    this.contests = array(Int32Array, 1);
    this.claimed = blockSet();
    this.contested = blockSet();
  }

  get hasContests(): boolean {
    return this.contests[0] !== 0;
  }

  record(inode: Inode): void {
    const { number, attributeBlock } = inode;
    this.types[number] = typeNumber(inode.type);
    this.linkCounts[number] = inode.linkCount;
    if (attributeBlock !== 0) this.attributeBlocks[number] = attributeBlock;
  }

  recordName(directory: number, inode: number, type: number): void {
    Atomics.add(this.names, inode, 1);
    if (type !== 0) Atomics.or(this.namedAs, inode, 1 << typeNumber(type));
    this.namedIn[inode] = directory;
  }

  claim(start: number, length = 1): void {
    if (this.claimed.add(start, length, this.contested)) this.contests[0] = 1;
  }

  claimMap({ extents, nodes }: FileMap): void {
    for (const { physical, length } of extents) this.claim(physical, length);
    for (const block of nodes) this.claim(block);
  }

  typeOf(inode: number): number {
    return typeOfNumber(this.types[inode]);
  }

  /**
   * The numbers of the inodes for which `holds`, among the notable ones. That leaves out the bulk:
   * free inodes without a name, and files on which inode and entries agree. Call it after the scan.
   */
  where(holds: (inode: number) => boolean): number[] {
    return (this.notable ??= this.findNotable()).filter(holds);
  }

  private findNotable(): number[] {
    const { types, linkCounts, suspects, names, namedAs, attributeBlocks, valueRoles } = this;
    const directory = typeNumber(FILE_TYPE.directory);
    const notable = [];
    for (let inode = 1; inode < types.length; inode++) {
      const type = types[inode];
      const agrees = names[inode] === linkCounts[inode] && (namedAs[inode] & ~(1 << type)) === 0;
      const isSettled = agrees && type !== directory && suspects[inode] === 0 && attributeBlocks[inode] === 0;
      if (!isSettled || valueRoles[inode] !== 0 || inode < this.firstInode) notable.push(inode);
    }
    return notable;
  }

  /** The inodes that point to each block of extended attributes. */
  attributeOwners(): Map<number, number[]> {
    const owners = new Map<number, number[]>();
    for (const inode of this.where((number) => this.attributeBlocks[number] !== 0)) {
      const block = this.attributeBlocks[inode];
      if (!owners.get(block)?.push(inode)) owners.set(block, [inode]);
    }
    return owners;
  }
}
