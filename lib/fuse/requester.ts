/** Who has sent the request in hand, and the few rights that the kernel leaves to the driver to judge. */
import { unprivilegedMode } from '../core/files/status.js';
import { InodefsError } from '../errors.js';
import { CAPABILITY, hasCapability, hasGroup, sharesUserNamespace } from '../host/credentials.js';
import { INODE_FLAG, SET_GID, SET_UID, type Inode } from '../layout/inodes/inode.js';
import type { Owners } from './owners.js';

export class Requester {
  uid = 0;
  gid = 0;
  process = 0;

  /** Under `fakeroot`, everybody has every right. */
  constructor(
    private readonly owners: Owners,
    private readonly fakeroot: boolean,
  ) {}

  may(capability: bigint): boolean {
    if (this.fakeroot) return true;
    const held = hasCapability(this.process, capability);
    return this.uid === 0 ? held !== false : held === true && sharesUserNamespace(this.process);
  }

  /** The mode that the requester's write or chown leaves. Undefined if that is the present one. */
  modeWithoutSetIds(inode: Inode): number | undefined {
    if (!(inode.mode & (SET_UID | SET_GID)) || inode.isDirectory) return undefined;
    const mode = unprivilegedMode(inode.mode, this.sharesGroup(inode));
    return mode === inode.mode ? undefined : mode;
  }

  /** For a kernel that does not check this itself. */
  assertMaySetFlags(inode: Inode, flags: number): void {
    const owns = this.uid === this.owners.shown('uid', inode.uid) || this.may(CAPABILITY.anyOwner);
    const guarded = (inode.flags ^ flags) & (INODE_FLAG.immutable | INODE_FLAG.appendOnly);
    if (owns && (!guarded || this.may(CAPABILITY.immutable))) return;
    throw new InodefsError('EPERM', `the caller may not change the flags of inode ${inode.number}`);
  }

  private sharesGroup(inode: Inode): boolean {
    const gid = this.owners.shown('gid', inode.gid);
    return this.gid === gid || hasGroup(this.process, gid) || this.may(CAPABILITY.keepSetIds);
  }
}
