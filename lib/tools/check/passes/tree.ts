/**
 * Makes one tree of the directories: every entry names an inode in use, every directory has one name
 * and knows its parent, and everything can be reached from the root. Changes gather in listings, and
 * each directory that they touch is written once, at the end.
 */
import { type DirectoryEntry, quote } from '../../../layout/directories/entry.js';
import { FILE_TYPE, INODE_FLAG, ROOT_INODE, type Inode } from '../../../layout/inodes/inode.js';
import { writeDirectory } from '../rewrite.js';
import { SUSPECT, VALUE_ROLE, type Census } from '../scan/census.js';
import { readDirectory, type Listing } from '../readers/directory.js';
import type { Report } from '../findings.js';
import { examineInode } from '../readers/inode.js';
import { FileMap } from '../readers/map.js';
import { TakenNames } from '../readers/names.js';
import type { Space } from '../space.js';
import type { Subject } from '../subject.js';

const LOST_AND_FOUND = Buffer.from('lost+found');

interface Directory extends Listing {
  readonly inode: Inode;
  readonly map: FileMap | undefined;
}

export function loadDirectory(subject: Subject, number: number, report: Report = () => {}): Directory {
  const inode = subject.inode(number);
  const { map } = examineInode(subject, inode, () => {});
  return { inode, map, ...readDirectory(subject, inode, map, report) };
}

export class TreePass {
  private readonly subject: Subject;
  private readonly census: Census;
  private readonly hiddenFiles: number[];
  private readonly changed = new Map<number, Directory>();

  constructor(private readonly space: Space) {
    this.subject = space.subject;
    this.census = space.census;
    this.hiddenFiles = space.subject.hiddenFiles;
  }

  run(): void {
    const { census, subject, space } = this;
    const { findings } = subject;
    for (const number of census.where((number) => (census.suspects[number] & SUSPECT.directory) !== 0)) {
      this.changed.set(number, loadDirectory(subject, number, findings.about(number)));
    }
    if (!this.isDirectory(ROOT_INODE)) {
      findings.add('directory', 'the root directory is missing', 'made anew', ROOT_INODE);
      this.create(space.newInode(FILE_TYPE.directory | 0o755, ROOT_INODE), ROOT_INODE);
    }
    const directories = census.where((number) => this.isDirectory(number));
    const candidates = [...census.where((number) => census.names[number] > 0), ...this.hiddenFiles];
    if (candidates.some((number) => this.isBadlyNamed(number))) this.dropBadEntries(directories);
    findings.attempt(() => this.reconnect(this.findCycles(directories)));
    this.mendParents(directories);
    for (const directory of this.changed.values()) findings.attempt(() => this.write(directory));
  }

  private isDirectory(number: number): boolean {
    return this.census.typeOf(number) === FILE_TYPE.directory && this.census.linkCounts[number] > 0;
  }

  private canHaveName(number: number): boolean {
    const { census, subject, hiddenFiles } = this;
    if (census.valueRoles[number] & VALUE_ROLE.value) return false;
    return (
      census.linkCounts[number] > 0 && number >= subject.geometry.firstInode && !hiddenFiles.includes(number)
    );
  }

  private isBadlyNamed(number: number): boolean {
    const { names, namedAs, types } = this.census;
    if (names[number] === 0) return false;
    const isMistyped = (namedAs[number] & ~(1 << types[number])) !== 0;
    return isMistyped || !this.canHaveName(number) || (names[number] > 1 && this.isDirectory(number));
  }

  private peek(number: number): Directory {
    return this.changed.get(number) ?? loadDirectory(this.subject, number);
  }

  private change(number: number): Directory {
    const directory = this.peek(number);
    this.changed.set(number, directory);
    return directory;
  }

  private create(inode: Inode, parent: number): Directory {
    const directory = { inode, map: undefined, parent, entries: [] };
    inode.linkCount = 2;
    this.changed.set(inode.number, directory);
    return directory;
  }

  /** The census knows which inodes are badly named, but not where, so this reads every directory. */
  private dropBadEntries(directories: number[]): void {
    const { census, subject } = this;
    const homes = new Map<number, number>();
    const homeOf = (child: number, holder: number): number => {
      const parent = census.parents[child];
      const agrees =
        this.isDirectory(parent) &&
        parent !== child &&
        this.peek(parent).entries.some(({ inode }) => inode === child);
      return agrees ? parent : holder;
    };
    const placed = new Set<number>();
    for (const number of directories) {
      const directory = this.peek(number);
      const isKept = ({ inode, name, type }: DirectoryEntry): boolean => {
        if (!this.isBadlyNamed(inode)) return true;
        const fault = (problem: string, keep = false): boolean => {
          subject.findings.add(
            'entry',
            `the entry ${quote(name)} ${problem}`,
            keep ? 'corrected' : 'removed',
            number,
          );
          this.changed.set(number, directory);
          return keep;
        };
        if (!this.canHaveName(inode)) return fault(`names inode ${inode}, which is free or reserved`);
        if (this.isDirectory(inode)) {
          if (!homes.has(inode)) homes.set(inode, homeOf(inode, number));
          if (homes.get(inode) !== number || placed.has(inode))
            return fault(`is a second name for directory inode ${inode}`);
          placed.add(inode);
          census.namedIn[inode] = number;
        }
        return type === 0 || type === census.typeOf(inode) || fault('has the wrong type', true);
      };
      directory.entries = directory.entries.filter(isKept);
    }
  }

  /** A volume can do without lost+found, so one is made only when it `isNeeded`. */
  private findLostAndFound(isNeeded: boolean): number | undefined {
    const { census, subject } = this;
    const entry = this.peek(ROOT_INODE).entries.find(({ name }) => name.equals(LOST_AND_FOUND));
    const isDirectory = entry !== undefined && this.isDirectory(entry.inode);
    if (isDirectory && !subject.inode(entry.inode).hasFlag(INODE_FLAG.encrypted)) return entry.inode;
    const problem = entry
      ? `its lost+found is ${isDirectory ? 'encrypted' : 'not a directory'}`
      : 'it has no lost+found';
    subject.findings.about(ROOT_INODE)('directory', problem, isNeeded ? 'made anew' : undefined, !isNeeded);
    if (!isNeeded) return undefined;
    this.space.demand(1);
    const inode = this.space.newInode(FILE_TYPE.directory | 0o700);
    const root = this.change(ROOT_INODE);
    Object.assign(inode, { uid: root.inode.uid, gid: root.inode.gid });
    const taken = new TakenNames(root.inode, root.entries);
    root.entries = root.entries.map((other) =>
      taken.keyOf(other.name) === taken.keyOf(LOST_AND_FOUND)
        ? { ...other, name: taken.takeLike(other.name) }
        : other,
    );
    root.entries.push({ inode: inode.number, name: LOST_AND_FOUND, type: inode.type });
    census.recordName(ROOT_INODE, inode.number, inode.type);
    return this.create(inode, ROOT_INODE).inode.number;
  }

  /**
   * Returns one directory of each cycle. Each has one name at most by now, so going up ends at the root,
   * at no name, or in a cycle.
   */
  private findCycles(directories: number[]): number[] {
    const { names, namedIn } = this.census;
    const reachedFrom = new Map<number, number>();
    const cycles = [];
    for (const start of directories) {
      let number = start;
      for (
        ;
        number !== ROOT_INODE && names[number] > 0 && !reachedFrom.has(number);
        number = namedIn[number]
      ) {
        reachedFrom.set(number, start);
      }
      if (reachedFrom.get(number) === start) cycles.push(number);
    }
    return cycles;
  }

  private breakCycle(number: number): void {
    const { names, namedIn } = this.census;
    this.subject.findings.add('unreachable', 'it is its own ancestor', 'taken out of the cycle', number);
    const holder = this.change(namedIn[number]);
    holder.entries = holder.entries.filter(({ inode }) => inode !== number);
    names[number] = 0;
  }

  private reconnect(cycles: number[]): void {
    const { census, subject } = this;
    const lost = census
      .where((number) => census.names[number] === 0 && this.canHaveName(number))
      .concat(cycles);
    const lostAndFound = this.findLostAndFound(lost.length > 0);
    if (lost.length === 0 || !lostAndFound) return;
    for (const number of cycles) this.breakCycle(number);
    const shelter = this.change(lostAndFound);
    const taken = new TakenNames(shelter.inode, shelter.entries);
    for (const inode of lost) {
      const name = taken.takeLike(Buffer.from(`#${inode}`));
      subject.findings.add('unreachable', 'no directory names it', 'reconnected in lost+found', inode);
      shelter.entries.push({ inode, name, type: census.typeOf(inode) });
      census.recordName(lostAndFound, inode, 0);
      if (this.isDirectory(inode)) this.change(inode).parent = lostAndFound;
    }
  }

  private mendParents(directories: number[]): void {
    const { census, subject } = this;
    for (const number of directories) {
      const parent = number === ROOT_INODE ? ROOT_INODE : census.namedIn[number];
      const stated = this.changed.get(number)?.parent ?? census.parents[number];
      if (stated === parent || parent === 0) continue;
      if (stated !== 0 || !this.changed.has(number))
        subject.findings.add('directory', `its ".." names inode ${stated}`, `set to ${parent}`, number);
      this.change(number).parent = parent;
    }
  }

  private write({ inode, map, parent, entries }: Directory): void {
    this.space.replacing(map ?? new FileMap(), () => writeDirectory(this.space, inode, { parent, entries }));
    this.subject.store(inode);
  }
}
