/**
 * Matches the attributes whose values lie in inodes of their own with those inodes. An entry is believed
 * if the value has the hash that the entry or the inode records, and the rest is then made to agree.
 * Any other entry goes. A value that nothing points to becomes a file, which the tree pass finds a name.
 */
import { FILE_TYPE, INODE_FLAG, type Inode } from '../../../layout/inodes/inode.js';
import { hashOfValue, ValueInode } from '../../../layout/inodes/value-inode.js';
import { externalXattr, InodeXattrs, matchesValueHash, XattrBlock } from '../../../layout/inodes/xattr.js';
import type { ExternalValue, Xattr } from '../../../layout/inodes/xattr.js';
import { counted } from '../findings.js';
import { readMap, sectorsFor } from '../readers/map.js';
import { VALUE_ROLE, type Census } from '../scan/census.js';
import type { Subject } from '../subject.js';

/** What a value's inode should say. */
interface Usage {
  readonly size: number;
  readonly hash: number;
  references: number;
  /** Of the older form, which says neither of the two. */
  isUncounted?: boolean;
}

/** Turns ea_inode on if a sound value shows it to be in use. Returns whether it did. */
export function restoreValueFeature(subject: Subject, census: Census): boolean {
  if (subject.has('ea_inode') || !new ValuePass(subject, census).findsSoundValue()) return false;
  subject.findings.add('superblock', 'ea_inode is in use, but the superblock lacks it', 'ea_inode turned on');
  subject.superblock.enable('ea_inode');
  return true;
}

export class ValuePass {
  private readonly usages = new Map<number, Usage>();

  constructor(
    private readonly subject: Subject,
    private readonly census: Census,
  ) {}

  findsSoundValue(): boolean {
    return this.withRole(VALUE_ROLE.owner).some((number) => {
      const owner = this.subject.inode(number);
      const xattrs = [...new InodeXattrs(owner).salvage(), ...(this.blockOf(owner)?.salvage() ?? [])];
      return xattrs.some((xattr) => xattr.external && this.accept(owner, xattr, xattr.external));
    });
  }

  run(): void {
    const { subject, usages } = this;
    /** For each attribute block that has been seen, whether it has changed. */
    const blocks = new Map<number, boolean>();
    for (const number of this.withRole(VALUE_ROLE.owner)) {
      const owner = subject.inode(number);
      const block = blocks.has(owner.attributeBlock) ? undefined : this.blockOf(owner);
      if (block) blocks.set(owner.attributeBlock, this.mendEntries(owner, block));
      if (block && blocks.get(owner.attributeBlock)) {
        block.seal();
        subject.draft.write(owner.attributeBlock, block.bytes);
      }
      if (!this.mendEntries(owner, new InodeXattrs(owner)) && !blocks.get(owner.attributeBlock)) continue;
      owner.sectors = sectorsFor(subject, owner, owner.hasBlockMap ? readMap(subject, owner).blockCount : 0);
      subject.store(owner);
    }
    for (const number of new Set([...this.withRole(VALUE_ROLE.value), ...usages.keys()])) {
      const usage = usages.get(number);
      if (usage?.references) this.mendValue(subject.inode(number), usage);
      else if (this.census.linkCounts[number] > 0) this.makeOrdinary(subject.inode(number));
    }
  }

  private withRole(role: number): number[] {
    return this.census.where((number) => (this.census.valueRoles[number] & role) !== 0);
  }

  private blockOf({ attributeBlock: number }: Inode): XattrBlock | undefined {
    const { subject } = this;
    if (!subject.isData(number)) return undefined;
    return new XattrBlock(subject.draft.read(number), number, subject.geometry.checksumSeed);
  }

  /** Returns whether the place has changed. */
  private mendEntries(owner: Inode, place: InodeXattrs | XattrBlock): boolean {
    const report = this.subject.findings.about(owner.number);
    const { count } = this.subject.findings;
    const kept = place.salvage().flatMap((xattr) => {
      const { external } = xattr;
      if (!external) return xattr;
      const mended = this.accept(owner, xattr, external);
      const problem = `an extended attribute disagrees with its value in inode ${external.inode}`;
      if (mended !== xattr) report('attributes', problem, mended ? 'its hash corrected' : 'removed');
      return mended ?? [];
    });
    if (this.subject.findings.count === count) return false;
    while (!place.fits(kept)) kept.pop();
    place.write(kept);
    return true;
  }

  /** Counts the entry, and returns it as it should be. Undefined if its value is lost. */
  private accept(owner: Inode, xattr: Xattr, external: ExternalValue): Xattr | undefined {
    const { subject, census, usages } = this;
    const { inode: number, size } = external;
    const isFile = number >= subject.geometry.firstInode && census.typeOf(number) === FILE_TYPE.file;
    if (!isFile || census.linkCounts[number] === 0 || subject.hiddenFiles.includes(number)) return undefined;
    const holder = new ValueInode(subject.inode(number));
    const isMarked = holder.inode.hasFlag(INODE_FLAG.attributeValue);
    if (!isMarked && census.names[number] > 0) return undefined;
    const usage = usages.get(number) ?? this.measure(holder.inode, size);
    if (usage?.size !== size) return undefined;
    const matches = matchesValueHash(xattr, usage.hash);
    const isUncounted = !matches && isMarked && holder.pointsBackTo(owner);
    if (!matches && !isUncounted && holder.hash !== usage.hash) return undefined;
    usages.set(number, { ...usage, isUncounted, references: usage.references + 1 });
    return matches || isUncounted ? xattr : externalXattr(xattr, number, size, usage.hash);
  }

  /** Undefined unless the inode holds that many bytes, and nothing else that a driver would refuse. */
  private measure(inode: Inode, size: number): Usage | undefined {
    const { subject } = this;
    const { blockSize } = subject;
    const hasAttributes = inode.attributeBlock !== 0 || new InodeXattrs(inode).salvage().length > 0;
    if (!inode.hasBlockMap || hasAttributes) return undefined;
    const count = Math.ceil(size / blockSize);
    const value = Buffer.alloc(count * blockSize);
    let done = 0;
    for (const { logical, physical, length, unwritten } of readMap(subject, inode).extents) {
      if (logical !== done || unwritten || done + length > count) return undefined;
      subject.draft.readInto(value.subarray(done * blockSize, (done += length) * blockSize), physical);
    }
    if (done < count) return undefined;
    return { size, hash: hashOfValue(subject.superblock, value.subarray(0, size)), references: 0 };
  }

  private mendValue(inode: Inode, { size, hash, references, isUncounted }: Usage): void {
    const holder = new ValueInode(inode);
    const report = this.subject.findings.about(inode.number);
    const { count } = this.subject.findings;
    if (!isUncounted && holder.references !== references) {
      const problem = `it holds a value, and counts ${counted(holder.references, 'attribute')}`;
      report('attributes', problem, `set to ${references}`);
      holder.references = references;
    }
    const isSound = inode.hasFlag(INODE_FLAG.attributeValue) && inode.linkCount === 1 && inode.size === size;
    if (!isSound || (!isUncounted && holder.hash !== hash)) {
      report('attributes', 'it holds a value, with a wrong flag, size, hash or count of links', 'corrected');
      Object.assign(inode, { flags: (inode.flags | INODE_FLAG.attributeValue) >>> 0, linkCount: 1, size });
      if (!isUncounted) holder.hash = hash;
    }
    if (this.subject.findings.count > count) this.subject.store(inode);
  }

  private makeOrdinary(inode: Inode): void {
    const { subject } = this;
    const { number } = inode;
    subject.findings.add('attributes', 'it is the value of no attribute', 'made an ordinary file', number);
    inode.flags = (inode.flags & ~INODE_FLAG.attributeValue) >>> 0;
    if (this.census.names[number] === 0) inode.atime = inode.ctime = subject.now;
    subject.store(inode);
  }
}
