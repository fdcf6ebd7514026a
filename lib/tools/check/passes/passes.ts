/**
 * The order of the passes. Each one relies on what those before it have made sound, and on a census
 * that is taken again whenever they have changed something. A sound volume is scanned once.
 */
import type { Device } from '../../../device/device.js';
import type { Journal } from '../../../journal/journal.js';
import { replayInMemory } from '../../../journal/replay.js';
import { STATE, Superblock } from '../../../layout/superblock.js';
import { checkAllocation } from './allocation.js';
import { restoreValueFeature, ValuePass } from './attribute-values.js';
import { checkAttributeReferences } from '../readers/attributes.js';
import { loadDescriptors, storeDescriptors } from '../descriptors.js';
import { counted } from '../findings.js';
import { repairInodes, uncoverInodes } from './inodes.js';
import { checkJournal, makeJournal } from './journal.js';
import { checkLinkCounts } from './links.js';
import { checkOrphanFile, checkOrphanList, makeOrphanFile } from './orphans.js';
import { addPaths } from '../paths.js';
import { takeCensus, type ScanOptions } from '../scan/threads.js';
import { partSharedBlocks } from './shared-blocks.js';
import { Space } from '../space.js';
import { Subject } from '../subject.js';
import { checkSuperblock, obstacle, superblockAt } from '../superblock.js';
import { TreePass } from './tree.js';

/** A superblock to read the volume by. */
export interface Basis {
  readonly superblock: Superblock;
  /** If it is a backup, the descriptors' backups are believed too. */
  readonly isBackup: boolean;
}

export interface Outcome {
  readonly subject: Subject;
  /** As it is on the device. It is to be settled before the draft is saved. */
  readonly journal?: Journal;
}

export function runPasses(device: Device, basis: Basis, options: ScanOptions, replay?: Journal): Outcome {
  const { isBackup } = basis;
  const superblock = new Superblock(Buffer.from(basis.superblock.bytes));
  const subject = new Subject(device, superblock);
  const { findings } = subject;
  const wasClosed =
    !isBackup && superblock.state === STATE.clean && !subject.has('needs_recovery') && !replay;
  const isIntact = isBackup || superblock.intact;
  checkSuperblock(subject);
  const homeless = loadDescriptors(subject, isBackup);
  const { journal, loss } = checkJournal(subject, device, !isBackup && !replay);

  // Replay can change anything, the superblock too, so the check starts again from what it leaves.
  if (journal && !journal.empty && !replay) {
    const replayed = replayInMemory(journal);
    const logged = superblockAt(replayed);
    const isUsable =
      logged.intact && !obstacle(logged, replayed) && !logged.bytes.equals(superblockAt(device).bytes);
    return runPasses(replayed, isUsable ? { superblock: logged, isBackup } : basis, options, journal);
  }
  if (!isIntact)
    findings.add('superblock', 'the superblock fails its checksum', 'checked field by field and resealed');
  if (subject.has('needs_recovery'))
    findings.notes.push('the volume was in use, and was checked as its journal leaves it');
  superblock.enable('needs_recovery', false);

  uncoverInodes(subject);
  checkOrphanList(subject);
  const orphanFileLoss = checkOrphanFile(subject, wasClosed);
  if (subject.orphans.size > 0)
    findings.notes.push(`${counted(subject.orphans.size, 'orphan')} awaiting deletion or truncation`);

  const space = new Space(subject, takeCensus(subject, device.host, options));
  const recount = (): void => {
    do space.census = takeCensus(subject, device.host, options);
    while (uncoverInodes(subject, space.census));
  };
  const pass = (work: () => void): void => {
    const { version } = subject.draft;
    findings.attempt(work);
    if (subject.draft.version !== version) recount();
  };
  if (uncoverInodes(subject, space.census)) recount();
  if (restoreValueFeature(subject, space.census)) recount();

  const versionAtScan = subject.draft.version;
  pass(() => repairInodes(space));
  pass(() => partSharedBlocks(space));
  pass(() => new ValuePass(subject, space.census).run());
  for (const { group, field } of homeless) {
    pass(() => {
      const block = subject.has('flex_bg') ? space.take() : space.take(group, group + 1);
      subject.descriptor(group)[field] = block;
      subject.metadata.add(block);
    });
  }
  if (orphanFileLoss) pass(() => makeOrphanFile(space, orphanFileLoss));
  pass(() => new TreePass(space).run());
  if (loss) pass(() => makeJournal(space, loss));
  checkLinkCounts(subject, space.census);
  checkAttributeReferences(subject, space.census);
  const [wasRepaired, foundSoFar] = [subject.draft.version !== versionAtScan, findings.list.length];
  checkAllocation(subject, space.census, wasClosed && subject.orphans.size === 0);
  if (wasRepaired && findings.list.length > foundSoFar)
    findings.notes.push('bitmaps and counts are compared with the volume as the other repairs leave it');
  storeDescriptors(subject);
  addPaths(subject, space.census);
  return { subject, journal: replay ?? journal };
}
