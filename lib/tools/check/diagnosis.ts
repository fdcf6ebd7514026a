/**
 * Chooses the superblock to go by, and runs the passes. Damage to a superblock or descriptor that no
 * checksum covers makes the whole volume look broken, so where the backups tell another story, both
 * are tried, and the one that finds less wrong is believed.
 */
import type { Device } from '../../device/device.js';
import { CorruptionError, InodefsError, UnsupportedError } from '../../errors.js';
import { SUPERBLOCK_MAGIC, type Superblock } from '../../layout/superblock.js';
import { backupsDisagree } from './descriptors.js';
import { runPasses, type Outcome } from './passes.js';
import type { ScanOptions } from './scan-threads.js';
import { describeAlike, findBackup, obstacle, readPrimary } from './superblock.js';

export function diagnose(device: Device, options: ScanOptions): Outcome {
  const attempt = (superblock: Superblock, isBackup: boolean): Outcome | InodefsError => {
    try {
      return obstacle(superblock, device) ?? runPasses(device, { superblock, isBackup }, options);
    } catch (error) {
      if (error instanceof CorruptionError) return error;
      throw error;
    }
  };
  const primary = readPrimary(device);
  const first = attempt(primary, false);
  const failed = first instanceof InodefsError;
  if (!failed && first.subject.findings.list.length === 0) return first;

  const backup = findBackup(device, primary);
  const hasMagic = primary.magic === SUPERBLOCK_MAGIC;
  if (failed && !backup && !hasMagic) {
    throw new InodefsError('EINVAL', `${device.name} is not an ext2, ext3 or ext4 image: it has no superblock, nor a backup of one`);
  }
  // A superblock that is whole, and asks for what we lack or for more room than there is, means it.
  const isVouchedFor = hasMagic && primary.has('metadata_csum') && primary.intact;
  const isRefused = failed && ((first instanceof UnsupportedError && primary.intact && !/unknown flag|byte blocks/.test(first.message)) || (isVouchedFor && !(first instanceof CorruptionError) && /truncated|unsupported/.test(first.message)));
  const differs = backup && (failed || !primary.intact || !describeAlike(primary, backup) || backupsDisagree(first.subject));
  const second = backup && differs && !isRefused ? attempt(backup, true) : undefined;
  if (!second || second instanceof InodefsError) {
    if (failed) throw first;
    return first;
  }
  const problem = failed ? first.message : 'the superblock or the descriptors are damaged';
  second.subject.findings.list.unshift({ kind: 'superblock', problem, repair: 'restored from the backup' });
  return failed || second.subject.findings.list.length <= first.subject.findings.list.length ? second : first;
}
