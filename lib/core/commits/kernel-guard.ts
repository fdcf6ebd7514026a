/**
 * A kernel that replays a change of size goes on with the old number of groups, and must not write
 * then. So around that commit, the superblock in its own place has the read-only feature. The copies
 * in the journal do not, so any replay ends it, as does the checkpoint.
 */
import type { Device } from '../../device/device.js';
import { Superblock, SUPERBLOCK_OFFSET } from '../../layout/superblock.js';
import { readSuperblock, reasonNotToWrite } from './admission.js';
import type { Committing } from './committer.js';

/** Follows a write-back. The next commit's flush makes it durable in time. */
export function setKernelGuard(volume: Committing): void {
  volume.transact(() => volume.modifySuperblock());
  volume.sync();
  const copy = new Superblock(Buffer.from(volume.superblock.bytes));
  copy.enable('read-only');
  copy.seal();
  volume.committer.writeData([copy.bytes], SUPERBLOCK_OFFSET);
}

/** We count the groups after the replay, so we need no guard. A truly read-only volume has nothing to replay. */
export function liftKernelGuard(device: Device, allowSharing?: boolean): void {
  const superblock = readSuperblock(device);
  if (!superblock.has('read-only') || !superblock.has('needs_recovery')) return;
  const { intact } = superblock;
  superblock.enable('read-only', false);
  if (reasonNotToWrite(superblock, allowSharing)) return;
  if (intact) superblock.seal();
  device.write([superblock.bytes], SUPERBLOCK_OFFSET);
}
