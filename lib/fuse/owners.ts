/**
 * The owners that a mount shows, against those that the image stores.
 *
 * They differ where an option shows every file as one user's, and where the user namespace cannot name
 * a stored id. Such a stand-in is never stored. Programs copy it back all the time, when they save a file
 * under a new inode, so a new file that takes another's place takes that one's stored owner too.
 */
import { ACCESS_ACL, readAcl, storeAcl } from '../core/attributes/acls.js';
import type { Caller } from '../core/caller.js';
import type { Volume } from '../core/volume/volume.js';
import { type IdKind, namespaceIds } from '../host/user-namespace.js';
import { ACL_TAG, type Acl, type AclEntry } from '../layout/inodes/acl.js';
import type { Inode } from '../layout/inodes/inode.js';

export interface OwnerOptions {
  /** Shown as the owner and group of every file. */
  readonly uid?: number;
  readonly gid?: number;
  /** A new file belongs to whom its directory belongs. */
  readonly edit?: boolean;
}

/** A file that leaves its place, and whose it was there: it may take on another's owner where it goes. */
interface Predecessor {
  readonly inode: Inode;
  readonly uid: number;
  readonly gid: number;
}

export const leaving = (inode: Inode): Predecessor => ({ inode, uid: inode.uid, gid: inode.gid });

const KINDS = ['uid', 'gid'] as const;
/** For a file made on this mount, the bit of each id that nobody has chosen. */
const UNCHOSEN = { uid: 1, gid: 2 };
const KIND_OF_TAG: Partial<Record<number, IdKind>> = { [ACL_TAG.user]: 'uid', [ACL_TAG.group]: 'gid' };

export class Owners {
  /** Whether any id can differ. Otherwise only `shown` needs calling. */
  readonly mapped: boolean;
  private readonly nameable = { uid: namespaceIds('uid'), gid: namespaceIds('gid') };
  private readonly mounter = { uid: process.getuid!(), gid: process.getgid!() };
  private readonly newFiles = new Map<number, number>();
  /** The access ACLs of new files, as programs gave them. */
  private readonly givenAcls = new Map<number, Acl>();
  /** An editor moves the old file aside before it puts the new one there. */
  private vacated: { process: number; parent: number; name: Buffer; old: Predecessor } | undefined;

  constructor(
    private readonly volume: Volume,
    private readonly options: OwnerOptions,
  ) {
    this.mapped = KINDS.some((kind) => options[kind] !== undefined || !this.nameable[kind].all);
  }

  shown(kind: IdKind, stored: number): number {
    return this.options[kind] ?? this.nameOf(kind, stored);
  }

  /** The id that a chown stores, if any. */
  chosen(kind: IdKind, inode: Inode, asked: number | undefined): number | undefined {
    const shown = this.shown(kind, inode[kind]);
    return asked === shown && (shown !== inode[kind] || this.options[kind] !== undefined) ? undefined : asked;
  }

  /** Follows a chown that named an owner, or a group, other than the one shown. */
  choose(number: number, owner: boolean, group: boolean): void {
    const unchosen = this.newFiles.get(number);
    const chosen = (owner ? UNCHOSEN.uid : 0) | (group ? UNCHOSEN.gid : 0);
    if (unchosen) this.newFiles.set(number, unchosen & ~chosen);
  }

  /** Whom a file that `caller` makes in `directory` belongs to. */
  ofNewFile(caller: Caller, directory: Inode): { uid: number; gid: number } {
    const { edit, uid, gid } = this.options;
    return {
      uid: edit || (caller.uid === uid && uid !== 0) ? directory.uid : caller.uid,
      gid: edit || (caller.gid === gid && gid !== 0) ? directory.gid : caller.gid,
    };
  }

  /** Runs in the transaction that made `inode`. */
  created(inode: Inode): void {
    this.newFiles.set(inode.number, UNCHOSEN.uid | UNCHOSEN.gid);
    this.givenAcls.delete(inode.number);
  }

  /** Notes that `process` has renamed a file away from a name. */
  vacate(process: number, parent: number, name: Buffer, old: Predecessor): void {
    this.vacated = { process, parent, name: Buffer.from(name), old };
  }

  /** The file that `process` has just moved away from this name. */
  predecessor(process: number, parent: number, name: Buffer): Predecessor | undefined {
    const { vacated } = this;
    if (vacated?.process !== process || vacated.parent !== parent || !vacated.name.equals(name))
      return undefined;
    const { old } = vacated;
    const inode = this.volume.inode(old.inode.number);
    return inode.generation === old.inode.generation ? { ...old, inode } : undefined;
  }

  /** Runs in the transaction in which `inode` takes the place of `old`. What the mount shows stays the same. */
  succeed(inode: Inode, old: Predecessor | undefined): void {
    const unchosen = this.newFiles.get(inode.number);
    if (unchosen === undefined || !old || old.inode.number === inode.number) return;
    this.volume.modify(inode);
    for (const kind of KINDS) {
      const alike = this.shown(kind, old[kind]) === this.shown(kind, inode[kind]);
      if (unchosen & UNCHOSEN[kind] && alike) inode[kind] = old[kind];
    }
    const given = this.givenAcls.get(inode.number);
    const current = given && readAcl(this.volume, inode, ACCESS_ACL);
    if (!current) return;
    const { mode } = inode; // A chmod may have come since.
    const named = this.storedAcl(given, inode, readAcl(this.volume, old.inode, ACCESS_ACL)).filter(isNamed);
    storeAcl(
      this.volume,
      inode,
      ACCESS_ACL,
      inOrder([...current.filter((entry) => !isNamed(entry)), ...named]),
    );
    inode.mode = mode;
  }

  /** Entries that come to name the same id show as one, with the rights of all. */
  shownAcl(stored: Acl): Acl {
    const entries = new Map<string, AclEntry>();
    for (const entry of stored) {
      const kind = KIND_OF_TAG[entry.tag];
      const id = kind ? this.nameOf(kind, entry.id) : entry.id;
      const permissions = entry.permissions | (entries.get(`${entry.tag} ${id}`)?.permissions ?? 0);
      entries.set(`${entry.tag} ${id}`, { tag: entry.tag, id, permissions });
    }
    return inOrder([...entries.values()]);
  }

  /** An entry stands for those of `before` that show as it. A new one for the shown owner names the stored one. */
  storedAcl(given: Acl, inode: Inode, before: Acl = []): Acl {
    const entries = given.flatMap((entry) => {
      const kind = KIND_OF_TAG[entry.tag];
      if (!kind) return entry;
      const meant = before.filter(({ tag, id }) => tag === entry.tag && this.nameOf(kind, id) === entry.id);
      if (meant.length === 0) return { ...entry, id: this.chosen(kind, inode, entry.id) ?? inode[kind] };
      const unchanged = this.shownAcl(meant)[0].permissions === entry.permissions;
      return unchanged ? meant : meant.map((old) => ({ ...old, permissions: entry.permissions }));
    });
    return inOrder([...new Map(entries.map((entry) => [`${entry.tag} ${entry.id}`, entry])).values()]);
  }

  /** Follows the setting of an access ACL. */
  noteAcl(number: number, given: Acl): void {
    if (this.newFiles.has(number) && given.some(isNamed)) this.givenAcls.set(number, given);
    else this.givenAcls.delete(number);
  }

  private nameOf(kind: IdKind, stored: number): number {
    return this.nameable[kind].has(stored) ? stored : this.mounter[kind];
  }
}

const isNamed = ({ tag }: AclEntry): boolean => tag in KIND_OF_TAG;
const inOrder = (entries: AclEntry[]): Acl => entries.sort((a, b) => a.tag - b.tag || a.id - b.id);
