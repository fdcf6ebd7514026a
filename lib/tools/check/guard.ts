/**
 * Keeps writers off a volume that may be damaged. Every open passes through here, so the checker is
 * loaded only for a volume that needs it.
 */
import { readSuperblock, reasonNotToWrite } from '../../core/admission.js';
import { Volume } from '../../core/volume.js';
import type { Device } from '../../device/device.js';
import { CorruptionError } from '../../errors.js';
import { STATE } from '../../layout/superblock.js';
import { importNow } from './late-import.js';

/** Checks a volume that is marked as not clean or as having errors: throws, or marks it as clean. */
export function guardWriting(device: Device): void {
  let superblock = readSuperblock(device);
  if (reasonNotToWrite(superblock)) return;
  // The mark may have got no further than the journal.
  if (superblock.state === STATE.clean && superblock.has('needs_recovery')) {
    superblock = Volume.open(device, { readOnly: true }).superblock;
  }
  if (superblock.state === STATE.clean) return;
  const checker = importNow<typeof import('./index.js')>('./index.js');
  if (!checker) throw new CorruptionError(`${device.name} is not marked as clean`);
  checker.vouchFor(device);
}
