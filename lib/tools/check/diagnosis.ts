/**
 * Chooses the superblock to go by, and runs the passes. Damage to a superblock or descriptor that no
 * checksum covers makes the whole volume look broken, so where the backups tell another story, both
 * are tried, and the one that finds less wrong is believed.
 */
import type { Device } from '../../device/device.js';
import { CorruptionError, InodefsError, NotExtError, UnsupportedError } from '../../errors.js';
import { FEATURES } from '../../layout/features.js';
import { SUPERBLOCK_MAGIC, type Superblock } from '../../layout/superblock.js';
import { backupsDisagree } from './descriptors.js';
import { runPasses, type Outcome } from './passes/passes.js';
import type { ScanOptions } from './scan/threads.js';
import { describeAlike, findBackup, mayStandIn, obstacle, readPrimary, unknownFlags } from './superblock.js';

/** The incompatible features that can be turned on after mkfs. */
const LATER_FEATURES = [
  'filetype',
  'needs_recovery',
  'extent',
  'mmp',
  'flex_bg',
  'ea_inode',
  'large_dir',
  'encrypt',
  'casefold',
] as const;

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

  const found = findBackup(device, primary);
  const backup = found && mayStandIn(found, primary) ? found : undefined;
  if (failed && !backup && primary.magic !== SUPERBLOCK_MAGIC) {
    // Sizes and counts that agree, and an inode table where they say, do not come about by chance.
    primary.magic = SUPERBLOCK_MAGIC;
    const last = attempt(primary, false);
    if (!(last instanceof InodefsError)) return blaming(last, first.message, 'corrected');
    throw new NotExtError(device.name, 'it has no superblock, nor a backup of one');
  }
  if (first instanceof UnsupportedError && isDeliberate(primary, backup)) throw first;
  const differs =
    backup &&
    (failed || !primary.intact || !describeAlike(primary, backup) || backupsDisagree(first.subject));
  const second = backup && differs ? attempt(backup, true) : undefined;
  if (!second || second instanceof InodefsError) {
    if (failed) throw first;
    return first;
  }
  const problem = failed ? first.message : 'the superblock or the descriptors are damaged';
  blaming(second, problem, 'restored from the backup');
  return failed || second.subject.findings.list.length <= first.subject.findings.list.length ? second : first;
}

function blaming(outcome: Outcome, problem: string, repair: string): Outcome {
  outcome.subject.findings.list.unshift({ kind: 'superblock', problem, repair });
  return outcome;
}

/** Whether a superblock that asks for what we lack is to be believed. Tuning tools leave backups behind. */
function isDeliberate(primary: Superblock, backup: Superblock | undefined): boolean {
  if (!backup || primary.has('metadata_csum')) return !backup || primary.intact;
  const added = primary.incompatible & ~backup.incompatible;
  const laterFeatures = LATER_FEATURES.reduce((mask, feature) => mask | FEATURES[feature][1], 0);
  const isOnlyTuned = (added & ~laterFeatures) === 0 && unknownFlags(primary).length === 0;
  return isOnlyTuned && primary.logBlockSize === backup.logBlockSize;
}
